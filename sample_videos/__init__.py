"""Holds the sample clips, and the code that draws them."""
