"""Scores weights as they would ship, guards and all, on examples that training never sees."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from training.examples import WEATHER_UNITS, Shard, as_seen
from training.loss import FLOOR, VISIBLE
from vidfix.frame import resize
from vidfix.stages.derain.adaptive import features, guards, mix, network

DAMAGE = 20  # levels added to a pixel's error
ALARM_CELLS = 3
# What a percent of each fault is worth in decibels of gain.
PRICES = {
    "movers_damaged": 2.0,
    "false_alarms": 0.1,
    "false_detections": 0.1,
    "missed_detections": 0.02,
}


class Scores(NamedTuple):
    """In percent, but for the gain."""

    movers_damaged: float  # of their pixels, in weather
    weather_left: float  # of its squared error, as a median over the examples
    gain_db: float
    false_alarms: float  # of the wet examples: those with a patch left that a detector would see
    false_detections: float  # of the tiles of dry examples
    missed_detections: float  # of the tiles of clearly wet ones

    @property
    def merit(self) -> float:
        return self.gain_db - sum(price * getattr(self, name) for name, price in PRICES.items())


def validate(weights: Path, shards: list[Shard]) -> Scores:
    network.load.cache_clear()  # the file may have been written anew
    damaged, moving, left, alarms, false, missed = 0, 0, [], [], [], []
    for scale, examples in shards:
        for example in examples:
            scene, background = as_seen(example, scale)
            seen = features.gather(scene, background)
            prediction = network.predict(seen, weights)
            added = example["weather"].mean() / WEATHER_UNITS
            found = np.mean(prediction.weather > 0.5)
            if not added:
                false.append(found)
            if added < VISIBLE[1]:
                continue
            missed.append(1 - found)
            plan = guards.limited(prediction, seen, scene.widest / scale)
            result = mix.clean_luma((*scene.luma, background.luma), plan, scale)
            before, after = (
                np.abs(np.float32(each) - example["truth"]) for each in (scene.luma[2], result)
            )
            movers = resize(example["movers"], result.shape) > 0
            damaged += np.sum((after > before + DAMAGE)[movers])
            moving += movers.sum()
            patches = resize(after * ~movers, example["weather"].shape)
            alarms.append(np.sum(patches > DAMAGE) >= ALARM_CELLS)
            left.append((np.mean(after**2) + FLOOR) / (np.mean(before**2) + FLOOR))
    figures = (
        100 * damaged / max(moving, 1),
        100 * np.median(left),
        -10 * np.mean(np.log10(left)),
        100 * np.mean(alarms),
        100 * np.mean(false or [0]),
        100 * np.mean(missed),
    )
    return Scores(*(round(float(each), 3) for each in figures))
