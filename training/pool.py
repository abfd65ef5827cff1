"""Chooses the examples of a batch. Those on which the network has done harm come up more often.

A lost walker is rare, and would otherwise be seen too seldom to be learned from.
"""

from typing import NamedTuple

import numpy as np

from training.rng import Rng
from vidfix.frame import Array

MAX_BOOST = 10  # further chances, for an example that has one
FORGETTING = 0.6  # of an example's boost, which is left after a crop of it has gone well


class Choice(NamedTuple):
    shard: int
    rows: Array


class Pool:
    def __init__(self, shards: list[Array]) -> None:
        self.shards = shards
        self.boosts = [np.zeros(len(shard)) for shard in shards]

    def choose_shard(self, rng: Rng) -> int:
        return rng.weighted({n: len(each) + each.sum() for n, each in enumerate(self.boosts)})

    def choose_rows(self, shard: int, count: int, rng: Rng) -> Choice:
        odds = 1 + self.boosts[shard]
        return Choice(shard, rng.choice(len(odds), count, p=odds / odds.sum()))

    def report(self, choice: Choice, harms: Array) -> None:
        """Note how much harm the network did to each chosen example, where 1 is plain harm."""
        boosts = self.boosts[choice.shard]
        boosts[choice.rows] = np.maximum(FORGETTING * boosts[choice.rows], harms.clip(0, MAX_BOOST))

    def state_dict(self) -> list[list[float]]:
        return [each.tolist() for each in self.boosts]

    def load_state_dict(self, boosts: list[list[float]]) -> None:
        self.boosts = [np.array(each) for each in boosts]
