"""Changes levels and colours by curves, and measures what the curves are made from."""
