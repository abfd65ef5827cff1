"""Remembers the crisp edges that each place has shown. Fog lets none through.

So a dark car or a white line that crosses a place proves that the air there is clear. A fixed
camera can keep that proof after the thing has gone.
"""

import math
from typing import NamedTuple

import numpy as np

from vidfix.analysis.sampling import quantile
from vidfix.frame import Array

SECONDS = 20.0  # in which a proof fades to a third: fog can roll in
STILL = 0.01  # the median change of the cells' brightness, below which the camera has not moved


class Edges(NamedTuple):
    """The strongest in each cell."""

    steps: Array  # as a share of white
    shades: Array  # how much darker than its ground a small thing is, as a share of that


class EdgeMemory:
    def __init__(self) -> None:
        self._known: tuple[Edges, Array] | None = None

    def update(self, edges: Edges, brightness: Array, seconds: float) -> Edges:
        """`seconds` have passed since the last look."""
        if self._known and quantile(np.abs(brightness - self._known[1]), 0.5) < STILL:
            kept = math.exp(-seconds / SECONDS)
            edges = Edges._make(map(np.maximum, edges, (kept * each for each in self._known[0])))
        self._known = edges, brightness
        return edges
