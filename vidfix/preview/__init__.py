"""Shows a chain running on a live source, in a window or a browser, so that it can be tuned."""
