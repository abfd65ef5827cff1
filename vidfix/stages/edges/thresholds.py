"""Chooses thresholds from the histogram of a frame's gradient (Pronkin 2025)."""

from typing import NamedTuple, Self

import numpy as np

from vidfix.analysis.sampling import sample_plane
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array

BINS = 100  # of the gradient's histogram
KNEE_GROWTH = 1.04  # the low threshold is where one more bin adds less than 4 % to the count
SAMPLE = (120, 240)  # rows and columns that the histogram is taken from
LAG = 11 / 30  # seconds
# These are in σ of one derivative's noise.
LOW_FLOOR = 2.5  # noise alone passes it at 4 % of the pixels
HIGH_FLOOR = 4.5  # and this at 0.004 %


class Profile(NamedTuple):
    """Summarises a frame's gradient for the choice of thresholds."""

    peak: float
    knee: float  # of its histogram, as a share of the peak

    @classmethod
    def of(cls, magnitude: Array) -> Self:
        peak = float(magnitude.max())
        return cls(peak, low_share(_histogram(magnitude, peak or 1)))


class Thresholds:
    """Tracks a low and a high threshold that follow the scene without flickering."""

    def __init__(self, low: float | None, high: float | None) -> None:
        """Take each threshold as a share of the strongest gradient, or None for automatic."""
        self._low, self._high = low, high
        self._steady: Smoothed[Array] = Smoothed(LAG)

    def update(self, profile: Profile, noise: float, seconds: float) -> tuple[float, float]:
        """Return the thresholds for this frame, in the unit of the gradient and of its `noise`."""
        peak = max(profile.peak, noise)
        low = self._low if self._low is not None else profile.knee
        high = self._high if self._high is not None else high_share(low)
        low_floor = LOW_FLOOR if self._low is None else 0.0
        high_floor = HIGH_FLOOR if self._high is None else 0.0
        floors = noise * np.array([low_floor, high_floor])
        low, high = self._steady.update(np.maximum(peak * np.array([low, high]), floors), seconds)
        # An automatic threshold gives way to one that was set.
        return (low, max(low, high)) if self._high is None else (min(low, high), high)


def low_share(counts: Array) -> float:
    """Return the right end of the first bin at which the running sum has stopped growing."""
    sums = np.cumsum(counts)
    (knees,) = np.nonzero(sums[1:] < KNEE_GROWTH * sums[:-1])
    return (int(knees[0]) + 2) / BINS if len(knees) else 1.0


def high_share(low: float) -> float:
    """Return the high threshold by the published parabola, but never less than `low`."""
    return max(low, 3.2 * low * (1 - 2 * low))


def _histogram(magnitude: Array, peak: float) -> Array:
    shape = min(SAMPLE[0], magnitude.shape[0]), min(SAMPLE[1], magnitude.shape[1])
    bins = (sample_plane(magnitude, shape) * np.float32(BINS / peak)).astype(np.intp)
    return np.bincount(np.minimum(bins, BINS - 1).ravel(), minlength=BINS)
