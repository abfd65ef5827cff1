"""Defines the tone curves that the grader chooses among. Brightness runs from 0 to 1.

Whatever its parameters, a curve rises from black to white, with a slope of at least that of its toe
or its shoulder. So nothing is clipped, and an object that the curve was not made for keeps detail.
"""

from typing import NamedTuple

import torch
from torch import Tensor

SOFTNESS = 0.15  # relative width of each rounded corner
KNEE = 0.015  # of white; so close to the pivot a pixel may be sky, and gets less gain
SAFE_SLOPE = 0.65  # the share of its contrast that a passer-by keeps in fog; every shoulder's slope


class Curve(NamedTuple):
    """Holds the parameters, as maps or as single values."""

    floor: Tensor  # the level of the haze, which becomes black
    toe: Tensor  # the slope at black, which holds for all that is much darker than the background
    airlight: Tensor  # the level that stays when the haze is removed
    pivot: Tensor  # the local background, around which contrast is then raised
    below: Tensor  # the gain of what is a little darker than the pivot
    above: Tensor  # and of what is a little brighter

    @property
    def gain(self) -> Tensor:
        """Return the gain of contrast that removing the haze gives."""
        return 1 / (1 - self.floor / self.airlight)


def cleared(levels: Tensor, curve: Curve) -> Tensor:
    """Return what the levels become."""
    line = _without_haze(levels, curve)
    offset = line - _without_haze(curve.pivot, curve)
    gain = torch.where(offset < 0, curve.below, curve.above)
    wanted = line - levels + (gain - 1) * offset * offset.abs() / (offset.abs() + KNEE)
    allowed = torch.where(wanted < 0, (1 - curve.toe) * levels, (1 - SAFE_SLOPE) * (1 - levels))
    width = SOFTNESS * torch.minimum(wanted.abs(), allowed)
    return levels + wanted.sign() * _soft_min(wanted.abs(), allowed, width)


def _without_haze(levels: Tensor, curve: Curve) -> Tensor:
    """Map levels along a line that takes the floor to black, and leaves the airlight and above."""
    floor, gain = curve.floor, curve.gain
    return _soft_min((levels - floor) * gain, levels, SOFTNESS * ((1 - floor) * gain - 1))


def _soft_min(first: Tensor, second: Tensor, width: Tensor) -> Tensor:
    """Return the lesser of two curves, with the corner rounded where they are within `width`."""
    closeness = (width - (first - second).abs()).relu()
    return torch.minimum(first, second) - closeness * closeness / (4 * width).clamp(1e-6)
