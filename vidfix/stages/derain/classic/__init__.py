"""The published rules for rain and snow, and the earlier methods that they were compared with."""

from vidfix.stage import Stage
from vidfix.stages.derain.classic.rules import RainRules, SnowRules

RAIN_METHODS: dict[str, type[Stage]] = {"rules": RainRules}
SNOW_METHODS: dict[str, type[Stage]] = {"rules": SnowRules}
