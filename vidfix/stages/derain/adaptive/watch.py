"""Where weather has been falling in the last second or so."""

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array

MEMORY = 5  # surveys
INTERVAL = 6  # frames between surveys, once the memory is full


class Watch:
    """The network judges single frames, and a glint or a ball can fool it. Weather lasts."""

    def __init__(self) -> None:
        self.chances: Array = np.zeros((1, 1), np.float32)  # of weather, for each tile
        self.surveys = 0
        self._mean: Smoothed[Array] = Smoothed(MEMORY)
        self._wait = 0  # frames

    def share_above(self, chance: float) -> float:
        """The share of the tiles that are at least so likely to be wet."""
        return float(np.mean(self.chances > chance))

    def is_due(self) -> bool:
        """Asked once a frame."""
        self._wait -= 1
        return self._wait <= 0

    def note(self, chances: Array) -> None:
        self.chances = self._mean.update(chances)
        self.surveys += 1
        self._wait = 1 if self.surveys < MEMORY else INTERVAL
