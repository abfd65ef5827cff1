"""The published rules for rain and snow, and the earlier methods that they were compared with."""

from vidfix.stage import Stage

RAIN_METHODS: dict[str, type[Stage]] = {}
SNOW_METHODS: dict[str, type[Stage]] = {}
