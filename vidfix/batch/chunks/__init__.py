"""One long file in chunks: planned once, encoded side by side, and joined with its audio."""
