"""Tracks the exposure from frame to frame, and computes the gain that removes flicker."""

import math
import statistics
from collections import deque

import numpy as np

from vidfix.analysis.grid import block_means, fitted_grid
from vidfix.analysis.sampling import reduced_luma
from vidfix.frame import Array, Frame

BLOCKS = 8  # along each side of the frame
# Blocks outside this band, such as black bars or a clipped sky, cannot show a change of exposure.
DARKEST = 0.01  # of white
BRIGHTEST = 0.98  # of white
MAX_GAIN = 1.5  # a greater change is a real change of light
KNEE = 0.94  # of white; above this a gain rolls off, so that clipped white stays white
FLICKER_SECONDS = 0.83  # over which the exposure is averaged
MIN_FRAMES = 3  # earlier frames that count however old they are, as in a time-lapse


class Flicker:
    """Finds the gain that brings each frame to the mean exposure of recent ones (Baukov 2025).

    Exposure is tracked by the interquartile mean of the blocks' changes, not by the frame's mean,
    so a white lorry that crosses the frame does not dim the rest. The history holds uncorrected
    exposures; otherwise the brightness could never change again.
    """

    def __init__(self, seconds: float = FLICKER_SECONDS, max_gain: float = MAX_GAIN) -> None:
        self._seconds, self._max_gain = seconds, max_gain
        self._min_frames = MIN_FRAMES if seconds else 0
        self._exposures: deque[float] = deque()  # natural logarithms
        self._times: deque[float] = deque()
        self._previous: Array | None = None

    def gain(self, blocks: Array, seconds: float) -> float:
        """Return the next frame's gain, from its `exposure_blocks` and the seconds elapsed."""
        exposure, now = 0.0, 0.0
        if self._previous is not None:
            exposure = self._exposures[-1] + common_change(self._previous, blocks)
            now = self._times[-1] + seconds
        self._previous = blocks
        self._exposures.append(exposure)
        self._times.append(now)
        max_age = self._seconds + seconds / 2
        while len(self._times) > self._min_frames + 1 and now - self._times[0] > max_age:
            self._times.popleft()
            self._exposures.popleft()
        gain = math.exp(statistics.fmean(self._exposures) - exposure)
        return min(max(gain, 1 / self._max_gain), self._max_gain)


def frame_exposure(frame: Frame) -> Array:
    return exposure_blocks(reduced_luma(frame))


def exposure_blocks(brightness: Array) -> Array:
    """Return the block means of a small image whose brightness runs from 0 to 1."""
    return block_means(brightness, fitted_grid(BLOCKS, brightness.shape))


def exposed(curves: Array, gain: float) -> Array:
    """Multiply tone curves by a gain near 1, keeping black and white in place."""
    knee = KNEE / max(gain, 1)
    slope = (1 - knee * gain) / (1 - knee)
    result: Array = curves * gain + np.maximum(curves - knee, 0) * (slope - gain)
    return result


def common_change(before: Array, after: Array) -> float:
    """Return the natural logarithm of the gain that the whole image shows from `before` to `after`.

    It is zero if a part of the image has not changed, however much of the rest has been lit.
    """
    usable = (np.minimum(before, after) > DARKEST) & (np.maximum(before, after) < BRIGHTEST)
    changes = np.sort(np.log(after[usable] / before[usable]))
    if not len(changes):
        return 0.0
    quarter = len(changes) // 4
    usual = changes[quarter : len(changes) - quarter].mean()
    lowest, highest = changes[len(changes) // 10], changes[-1 - len(changes) // 10]
    return float(min(max(usual, 2 * min(highest, 0)), 2 * max(lowest, 0)))
