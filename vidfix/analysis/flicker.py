"""Evens out brightness from frame to frame."""

import math
import statistics
from collections import deque

import numpy as np

from vidfix.analysis.grid import block_means, fitted_grid
from vidfix.frame import Array

BLOCKS = 8
SAMPLE = 8 * BLOCKS, 16 * BLOCKS  # rows and columns that are enough, and quick to average
# Blocks outside this band (black bars, a burnt-out sky) cannot show a change of exposure.
DARKEST, BRIGHTEST = 0.01, 0.98
MAX_GAIN = 1.5  # a greater change is the light itself changing
KNEE = 0.94  # above this a gain eases off, so that clipped white stays white


class Flicker:
    """Finds the gain that brings each frame to the mean exposure of the last few (Baukov 2025).

    Exposure is followed through the middle half of the blocks' changes, not through the frame's
    mean, so a white lorry that crosses the picture does not dim the rest. It is remembered as it
    was before the correction: otherwise the brightness could never change again.
    """

    def __init__(self, frames: int, most: float = MAX_GAIN) -> None:
        self._most = most
        self._exposures: deque[float] = deque(maxlen=frames + 1)  # logarithms
        self._previous: Array | None = None

    def gain(self, brightness: Array) -> float:
        """Take the next frame's brightness, from 0 to 1, at any small size."""
        blocks = block_means(brightness, fitted_grid(BLOCKS, brightness.shape))
        exposure = 0.0
        if self._previous is not None:
            exposure = self._exposures[-1] + _common_change(self._previous, blocks)
        self._previous = blocks
        self._exposures.append(exposure)
        gain = math.exp(statistics.fmean(self._exposures) - exposure)
        return min(max(gain, 1 / self._most), self._most)


def exposed(curves: Array, gain: float) -> Array:
    """Curves times a gain near 1, with black and white left in place."""
    knee = KNEE / max(gain, 1)
    slope = (1 - knee * gain) / (1 - knee)
    result: Array = curves * gain + np.maximum(curves - knee, 0) * (slope - gain)
    return result


def _common_change(before: Array, after: Array) -> float:
    telling = (np.minimum(before, after) > DARKEST) & (np.maximum(before, after) < BRIGHTEST)
    changes = np.sort(np.log(after[telling] / before[telling]))
    quarter = len(changes) // 4
    return float(changes[quarter : len(changes) - quarter].mean()) if len(changes) else 0.0
