"""What runs in each camera's own process, and the process that those are forked from."""
