"""A historian's export as a run file."""
