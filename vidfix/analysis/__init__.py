"""Measures the properties of a frame that several stages need."""
