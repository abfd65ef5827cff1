"""Removes fog and haze."""

from vidfix.stages.dehaze.adaptive import Adaptive
from vidfix.stages.dehaze.classic import DarkChannel, Local, Optimized

STAGE = {"adaptive": Adaptive, "local": Local, "dark_channel": DarkChannel, "optimized": Optimized}
