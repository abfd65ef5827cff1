"""Changes levels and colours by tone curves, and measures what the curves are made from."""
