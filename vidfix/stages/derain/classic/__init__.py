"""Lists the published rules for rain and snow, and the earlier methods they were compared with."""

from vidfix.stage import Stage
from vidfix.stages.derain.classic.cluster import Cluster
from vidfix.stages.derain.classic.median import Median
from vidfix.stages.derain.classic.rules import RainRules, SnowRules
from vidfix.stages.derain.classic.spikes import Photometric, Shape

_EARLIER: dict[str, type[Stage]] = {
    "median": Median,
    "photometric": Photometric,
    "shape": Shape,
    "cluster": Cluster,
}

RAIN_METHODS: dict[str, type[Stage]] = {"rules": RainRules, **_EARLIER}
SNOW_METHODS: dict[str, type[Stage]] = {"rules": SnowRules, **_EARLIER}
