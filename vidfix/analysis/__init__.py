"""What several stages need to know of a frame."""
