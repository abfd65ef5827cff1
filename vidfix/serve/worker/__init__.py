"""Holds the code of each camera's worker process, and of the fork server that starts them."""
