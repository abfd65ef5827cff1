"""Removes falling snow, and leaves people and traffic as they are."""

from vidfix.stages.derain.adaptive import AdaptiveSnow
from vidfix.stages.derain.classic import SNOW_METHODS

STAGE = {"adaptive": AdaptiveSnow, **SNOW_METHODS}
