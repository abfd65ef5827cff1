"""Pieces that several stages are built from."""
