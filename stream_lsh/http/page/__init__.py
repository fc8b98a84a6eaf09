"""What the live page asks the server. These routes are the page's own, and may change with it."""
