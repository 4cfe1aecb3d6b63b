"""What builds the manual from docs/: the hooks of MkDocs, and the tutorials' pictures. It is not installed."""
