"""Turns YAML, flags or Python values into validated settings."""

from vidfix.config.loading import ConfigSource, load
from vidfix.config.model import Config, Entry, OutputSettings

__all__ = ["Config", "ConfigSource", "Entry", "OutputSettings", "load"]
