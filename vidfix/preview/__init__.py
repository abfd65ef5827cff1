"""Watching and tuning a chain on a live source, in a window or a browser."""
