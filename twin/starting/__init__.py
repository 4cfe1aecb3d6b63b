"""`twin new`: a folder to start from. The files in `template` are copied, and never imported."""
