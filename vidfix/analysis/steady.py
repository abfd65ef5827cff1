"""Holds a scene's settings still while things pass through it, by a median over time."""

from collections import deque
from typing import Generic, NamedTuple

import numpy as np

from vidfix.analysis.exposure import common_change, exposure_blocks
from vidfix.analysis.grid import block_means
from vidfix.analysis.sampling import reduced_luma
from vidfix.analysis.smoothing import Fields, SmoothedFields
from vidfix.frame import Array, Frame
from vidfix.lazy import cv2

# This is shorter than a chunk's run-in, so that a chunk starts as an unsplit run would go on.
MEMORY_SECONDS = 8.0
NEW_LIGHT = 0.2  # natural logarithm of a gain over the whole image, from which it is a new scene
QUICK_SECONDS = 0.06  # the lag of the settings when the light has just risen
GRID = 18, 32  # rows and columns of the pattern by which a view is known again
SAME = 0.4  # of a feature's contrast, within which it counts as unchanged
MIN_SAME = 0.25  # the share of a view's features that must be unchanged, or the camera has moved


class View(NamedTuple):
    """Describes what the camera sees, closely enough to tell later whether it still does."""

    blocks: Array  # from `exposure_blocks`
    pattern: Array  # the local contrast of each cell, which no exposure changes
    features: Array  # the indices of the quarter of the cells that have the most contrast

    @classmethod
    def of(cls, frame: Frame) -> "View":
        luma = reduced_luma(frame)
        pattern = cv2.Laplacian(np.log(block_means(luma, GRID) + 0.01), -1).ravel()
        features = np.argsort(np.abs(pattern))[-len(pattern) // 4 :]
        return cls(exposure_blocks(luma), pattern, features)

    def holds_for(self, later: "View") -> bool:
        """Return whether a part of this view is still there, in the same light."""
        before, after = self.pattern[self.features], later.pattern[self.features]
        same = np.count_nonzero(np.abs(after - before) <= SAME * np.abs(before))
        is_relit = abs(common_change(self.blocks, later.blocks)) > NEW_LIGHT
        return bool(same >= MIN_SAME * len(before)) and not is_relit


class Steady(Generic[Fields]):
    """Follows each field's median over the recent measurements that still fit the view.

    Headlights or a lorry change some of the image for a few seconds, and so change no median. When
    the camera moves or the whole scene is lit anew, no earlier measurement fits, and none lags.
    """

    def __init__(self) -> None:
        self._history: deque[tuple[float, View, Fields]] = deque()
        self._smoothed: SmoothedFields[Fields] = SmoothedFields()
        self._now, self._is_brighter = 0.0, False
        self._median: Fields

    def add(self, view: View, values: Fields) -> None:
        """Take a measurement of the frame that `update` is called for next."""
        history = self._history
        while history and self._now - history[0][0] > MEMORY_SECONDS:
            history.popleft()
        fitting = [values, *(old for _, seen, old in history if seen.holds_for(view))]
        self._median = values._make(map(_median, zip(*fitting, strict=True)))
        self._is_brighter = any(
            common_change(seen.blocks, view.blocks) > NEW_LIGHT for _, seen, _ in list(history)[-2:]
        )
        history.append((self._now, view, values))

    def update(self, seconds: float) -> Fields:
        """Return the settings of the next frame, which comes `seconds` after the previous one."""
        self._now += seconds
        lag = QUICK_SECONDS if self._is_brighter else None
        return self._smoothed.update(self._median, seconds, lag)


def _median(values: tuple[Array | float, ...]) -> Array | float:
    """Return the lower median, which is always a value that was measured."""
    middle = (len(values) - 1) // 2
    if isinstance(values[0], np.ndarray):
        # An insertion sort of whole maps is four times as fast as sorting each cell's values.
        lowest: list[Array] = []
        for value in map(np.asarray, values):
            for rank, other in enumerate(lowest):
                lowest[rank], value = np.minimum(other, value), np.maximum(other, value)
            lowest = [*lowest, value][: middle + 1]
        return lowest[middle]
    return sorted(map(float, values))[middle]
