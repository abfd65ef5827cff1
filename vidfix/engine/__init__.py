"""Moves frames from a source, through a chain of stages, to a sink."""
