"""Scores 8-bit weights through the stage's own kernels, on clips that training never draws."""

import itertools
from collections.abc import Iterator

import cv2
import numpy as np

from training import clips
from training.clips import ADDED_STEPS, FORMATS, Format, Sample
from training.examples import HEIGHTS
from training.loss import ALARM_SIDE, FLOOR, MIN_OBJECT, VISIBLE
from training.material import Material
from training.rng import Rng
from training.weather import Climate
from vidfix.analysis import networks
from vidfix.frame import Array
from vidfix.stages.derain.adaptive import network
from vidfix.stages.derain.adaptive.levels import DETECTOR, Level

SEED = 0  # the same for every run, so that runs can be compared; training never uses it
CLIMATE = Climate(dry_share=0.25)
DAMAGE = 20  # levels added to a pixel's error
# These say what one unit of each score is worth, in decibels of gain.
PRICES = {
    "gain_db": 1.0,
    "damaged_percent": -4.0,
    "objects_lost_percent": -1.0,
    "false_alarms_percent": -0.05,
    "false_detections_percent": -0.3,
    "missed_detections_percent": -0.05,
}

Scores = dict[str, float]
Case = tuple[Format, Sample]


def draw_cases(material: Material, count: int) -> list[Case]:
    """Return two frames from each of so many clips."""

    def cases() -> Iterator[Case]:
        for number, height in zip(range(count), itertools.cycle(HEIGHTS)):
            drawn = list(clips.samples(material, Rng(SEED, number), FORMATS[height], CLIMATE))
            yield from ((FORMATS[height], sample) for sample in drawn[::-3])

    return list(cases())


def validate(level: Level, cases: list[Case]) -> Scores:
    networks.load.cache_clear()  # the file may have been written anew
    scores = _detection(level, cases) if level.name == DETECTOR.name else _cleaning(level, cases)
    return {name: round(float(value), 3) for name, value in scores.items()}


def merit(scores: Scores) -> float:
    """Weigh the scores into one number, in which higher is better and damage counts most."""
    return sum(PRICES[name] * value for name, value in scores.items())


def _cleaning(level: Level, cases: list[Case]) -> Scores:
    damaged, lost, alarms, gains = [], [], [], []
    for video, (stack, truth, moving, added, widest, is_outlined) in cases:
        if not added.any():
            continue
        result = network.clean_luma(stack, level, level.caution, widest, video.pixels)
        before, after = (np.abs(np.float32(each) - truth) for each in (stack.current, result))
        is_damaged, zoom = after > before + DAMAGE, video.height / 360
        if is_outlined and moving.any():
            damaged.append(is_damaged[moving > 0].mean())
            lost += _are_lost(moving, is_damaged, MIN_OBJECT * zoom**2)
        patches = cv2.blur(after * (moving == 0), (round(2 * ALARM_SIDE * zoom),) * 2)
        alarms.append(patches.max() > DAMAGE)
        gains.append(10 * np.log10((np.mean(before**2) + FLOOR) / (np.mean(after**2) + FLOOR)))
    return {
        "gain_db": np.mean(gains),
        "damaged_percent": 100 * np.mean(damaged),
        "objects_lost_percent": 100 * np.mean(lost),
        "false_alarms_percent": 100 * np.mean(alarms),
    }


def _are_lost(moving: Array, is_damaged: Array, least_area: float) -> list[bool]:
    """Say of each moving object of some size whether over half of it is damaged."""
    count, labels, statistics, _ = cv2.connectedComponentsWithStats(moving)
    areas = statistics[1:, cv2.CC_STAT_AREA]
    damaged = np.bincount(labels[is_damaged], minlength=count)[1:]
    return list((damaged > areas / 2)[areas >= least_area])


def _detection(level: Level, cases: list[Case]) -> Scores:
    """Count the tiles of dry frames that seem wet, and those of plainly wet frames that do not."""
    false, missed = [], []
    for video, sample in cases:
        found = np.mean(network.detect(sample.stack, level, sample.widest, video.pixels) > 0.5)
        if not sample.added.any():
            false.append(found)
        elif sample.added.mean() / ADDED_STEPS > VISIBLE[1]:
            missed.append(1 - found)
    return {
        "false_detections_percent": 100 * np.mean(false),
        "missed_detections_percent": 100 * np.mean(missed),
    }
