"""Holds a scene's settings still while things pass through it, by medians over time.

A fixed camera's settings are made for its background, however long things take to cross it.
Otherwise they are the median of the recent settings, which ignores only what passes quickly.
"""

from collections import deque
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from vidfix.analysis.exposure import common_change, exposure_blocks
from vidfix.analysis.grid import block_means
from vidfix.analysis.sampling import reduced_luma
from vidfix.analysis.smoothing import Fields, SmoothedFields
from vidfix.frame import Array, Frame
from vidfix.lazy import cv2

# This is shorter than a chunk's run-in, so that a chunk starts as an unsplit run would go on. It
# is no multiple of an interval between samples, so that rounding never decides how many it holds.
MEMORY_SECONDS = 8.25
NEW_LIGHT = 0.2  # natural logarithm of a gain over the whole image, from which it is a new scene
QUICK_SECONDS = 0.06  # the lag of the settings when the light has just risen
GRID = 18, 32  # rows and columns of the pattern by which a view is known again
SAME = 0.4  # of a feature's contrast, within which it counts as unchanged
MIN_SAME = 0.25  # the share of a view's features that must be unchanged, or the camera has moved

BACKGROUND_INTERVAL = 0.9  # seconds, at least, between the samples of a background
MIN_SAMPLES = 4
BACKGROUND_GRID = 72, 96  # rows and columns of the cells in which a background is sought
AGREEING = 0.02  # in the square root of brightness, between a sample and the median
# This share of the cells must have most samples agreeing. From a moving camera, a median is a blur.
MIN_SETTLED = 0.95
ROUNDING = 1e-6  # seconds

Measured = TypeVar("Measured", bound=NamedTuple)


class View(NamedTuple):
    """Describes what the camera sees, closely enough to tell later whether it still does."""

    blocks: Array  # from `exposure_blocks`
    pattern: Array  # the local contrast of each cell, which no exposure changes
    features: Array  # the indices of the quarter of the cells that have the most contrast
    lightness: Array  # the square root of the brightness, on the background's grid

    @classmethod
    def of(cls, frame: Frame) -> "View":
        luma = reduced_luma(frame)
        pattern = cv2.Laplacian(np.log(block_means(luma, GRID) + 0.01), -1).ravel()
        features = np.argsort(np.abs(pattern))[-len(pattern) // 4 :]
        lightness = np.sqrt(block_means(luma, BACKGROUND_GRID))
        return cls(exposure_blocks(luma), pattern, features, lightness)

    def holds_for(self, later: "View") -> bool:
        """Return whether a part of this view is still there, in the same light."""
        before, after = self.pattern[self.features], later.pattern[self.features]
        same = np.count_nonzero(np.abs(after - before) <= SAME * np.abs(before))
        is_relit = abs(common_change(self.blocks, later.blocks)) > NEW_LIGHT
        return bool(same >= MIN_SAME * len(before)) and not is_relit


class Background(Generic[Measured]):
    """Finds what a fixed camera's maps would hold if nothing were passing."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, View, Measured]] = deque()
        self._found: tuple[View, Measured] | None = None

    def of(self, view: View, measured: Measured, now: float) -> Measured | None:
        """Take a measurement at `now` seconds. Return the background's, or None if it has none."""
        samples = self._samples
        if not samples or now >= samples[-1][0] + BACKGROUND_INTERVAL:
            samples.append((now, view, measured))
            while now - samples[0][0] > MEMORY_SECONDS:
                samples.popleft()
            self._found = self._settled([each[1:] for each in samples if each[1].holds_for(view)])
        return self._found[1] if self._found and self._found[0].holds_for(view) else None

    @staticmethod
    def _settled(samples: list[tuple[View, Measured]]) -> tuple[View, Measured] | None:
        if len(samples) < MIN_SAMPLES:
            return None
        views, measured = zip(*samples, strict=True)
        maps = tuple(view.lightness for view in views)
        agreeing = (np.abs(np.array(maps) - _median(maps)) <= AGREEING).sum(0, np.uint8)
        is_settled = np.mean(agreeing > len(maps) // 2) >= MIN_SETTLED
        return (views[-1], medians(measured)) if is_settled else None


class Steady(Generic[Measured, Fields]):
    """Follows the settings for the background, or else each field's recent median.

    Only settings that still fit the view count. So when the camera moves or the whole scene is lit
    anew, none lags.
    """

    def __init__(self) -> None:
        self._background: Background[Measured] = Background()
        self._history: deque[tuple[float, View, Fields]] = deque()
        self._smoothed: SmoothedFields[Fields] = SmoothedFields()
        self._now, self._is_brighter = 0.0, False
        self._aim: Fields

    def add(self, view: View, measured: Measured, decide: Callable[[Measured], Fields]) -> None:
        """Take a measurement of the next frame. `decide` turns such measurements into settings."""
        history = self._history
        while history and self._now - history[0][0] > MEMORY_SECONDS:
            history.popleft()
        if background := self._background.of(view, measured, self._now):
            self._aim = values = decide(background)
        else:
            values = decide(measured)
            fitting = (old for _, seen, old in history if seen.holds_for(view))
            self._aim = medians([values, *fitting])
        self._is_brighter = any(
            common_change(seen.blocks, view.blocks) > NEW_LIGHT for _, seen, _ in list(history)[-2:]
        )
        history.append((self._now, view, values))

    def update(self, seconds: float) -> Fields:
        """Return the settings of the next frame, which comes `seconds` after the previous one."""
        self._now += seconds
        lag = QUICK_SECONDS if self._is_brighter else None
        return self._smoothed.update(self._aim, seconds, lag)


def has_ticked(time: Fraction, seconds: float, interval: float) -> bool:
    """Return whether a multiple of `interval` lies in the `seconds` that end at a timestamp.

    What is timed so happens at the same frames in a chunk as in an unsplit run.
    """
    return float(time) % interval < seconds - ROUNDING


def medians(samples: Sequence[Fields]) -> Fields:
    """Return each field's median, which for a map is taken in each cell."""
    return samples[0]._make(map(_median, zip(*samples, strict=True)))


def _median(values: tuple[Any, ...]) -> Any:
    """Return the lower median, which is always a value that was measured."""
    middle = (len(values) - 1) // 2
    if isinstance(values[0], tuple):
        return medians(values)
    if isinstance(values[0], np.ndarray):
        # An insertion sort of whole maps is four times as fast as sorting each cell's values.
        lowest: list[Array] = []
        for value in values:
            for rank, other in enumerate(lowest):
                lowest[rank], value = np.minimum(other, value), np.maximum(other, value)
            lowest = [*lowest, value][: middle + 1]
        return lowest[middle]
    return sorted(map(float, values))[middle]
