"""Makes the random choices that drawing a scene needs."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")


class Rng(np.random.Generator):
    def __init__(self, *seed: int) -> None:
        super().__init__(np.random.PCG64(seed))

    def happens(self, probability: float) -> bool:
        return bool(self.random() < probability)

    def between(self, low: float, high: float) -> float:
        """Draw log-uniformly, so that small values are as well covered as large ones."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def sign(self) -> int:
        return 1 if self.happens(0.5) else -1

    def one_of(self, items: Sequence[Item]) -> Item:
        return items[self.integers(len(items))]

    def weighted(self, odds: Mapping[Item, float]) -> Item:
        """Choose a key, with a chance in proportion to its value."""
        weights = np.array(list(odds.values()))
        return list(odds)[self.choice(len(odds), p=weights / weights.sum())]
