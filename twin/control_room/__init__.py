"""The control room in the browser: a web server for a board, and its page."""
