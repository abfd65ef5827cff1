"""Removes fog and haze."""

from vidfix.stages.dehaze.adaptive import Adaptive
from vidfix.stages.dehaze.local import Local
from vidfix.stages.dehaze.transmission import DarkChannel, Optimized

STAGE = {"adaptive": Adaptive, "local": Local, "dark_channel": DarkChannel, "optimized": Optimized}
