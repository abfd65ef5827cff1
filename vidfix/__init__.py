"""Makes bad-weather video usable, in real time, on an ordinary CPU."""

__version__ = "0.1.0"
