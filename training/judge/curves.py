"""Defines the tone curves that the grader chooses among. Brightness runs from 0 to 1.

Whatever its parameters, a curve rises from black to white. So light and dark never swap, nothing is
clipped, and no edge is invented.
"""

from typing import NamedTuple

import torch
from torch import Tensor

SOFTNESS = 0.2  # relative width of the toe and the shoulder
KNEE = 0.015  # of white; so close to the pivot a pixel may be sky, and gets less gain
MAX_CHANGE = 0.6  # of a level's distance from black or white; beyond 2/3 a curve would fall


class Curve(NamedTuple):
    """Holds the parameters, as maps or as single values."""

    floor: Tensor  # the level of the haze, which becomes black
    toe: Tensor  # the share of the range that darker levels keep, since they lie before the haze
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
    levels, pivot = _without_haze(levels, curve), _without_haze(curve.pivot, curve)
    # Brighter levels are treated as darker ones are, mirrored.
    is_below = levels < pivot
    room, pivot = (torch.where(is_below, each, 1 - each).clamp(1e-6) for each in (levels, pivot))
    distance, gain = pivot - room, torch.where(is_below, curve.below, curve.above)
    wanted = (gain - 1) * distance * distance / (distance + KNEE)
    allowed = MAX_CHANGE * room * (room / (pivot + KNEE)).sqrt()  # Far darker things are near.
    change = _soft_min(wanted, allowed, torch.minimum(wanted, allowed))
    return levels - torch.where(is_below, change, -change)


def _without_haze(levels: Tensor, curve: Curve) -> Tensor:
    """Map levels along a line from the floor, bent so that black and white stay in place."""
    floor, gain = curve.floor, curve.gain
    toe = levels / (1 + levels * ((1 / curve.toe - 1) / floor))
    line = _soft_min((levels - floor) * gain, levels, SOFTNESS * ((1 - floor) * gain - 1))
    return -_soft_min(-line, -toe, SOFTNESS * floor * gain)


def _soft_min(first: Tensor, second: Tensor, width: Tensor) -> Tensor:
    """Return the lesser of two curves, with the corner rounded where they are within `width`."""
    closeness = (width - (first - second).abs()).relu()
    return torch.minimum(first, second) - closeness * closeness / (4 * width).clamp(1e-6)
