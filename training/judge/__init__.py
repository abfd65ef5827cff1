"""Trains the network that judges fog and darkness: `python -m training.judge`."""
