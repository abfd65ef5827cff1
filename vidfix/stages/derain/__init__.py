"""Removes falling rain, and leaves people and traffic as they are."""

from vidfix.stages.derain.adaptive import AdaptiveRain
from vidfix.stages.derain.classic import RAIN_METHODS

STAGE = {"adaptive": AdaptiveRain, **RAIN_METHODS}
