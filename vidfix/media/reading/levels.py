"""Scales high-bit-depth grey, such as a thermal camera's raw counts, by the range that it uses."""

import numpy as np

from vidfix.analysis.sampling import sample_plane
from vidfix.frame import Array, Plane
from vidfix.lazy import cv2

MIN_SCALED_BITS = 12  # Grey with fewer bits than this is never scaled.
SAMPLE_SHAPE = (240, 320)  # rows and columns
DEAD_PIXELS = 8  # This many samples are ignored at each end of the range.
MARGIN = 0.04  # This share of the range is added at each end.
MIN_SPAN = 64  # counts
# The range widens quickly and narrows slowly, because a warm object must not stay clipped.
WIDENING_LAG = 7 / 90  # seconds
NARROWING_LAG = 8.3  # seconds


class UsedRange:
    def __init__(self, first: Array, bits: int) -> None:
        self._low, self._high = _used_range(first)
        self.is_narrow = self._high - self._low < 2**bits / 2

    def __str__(self) -> str:
        return f"{max(0, self._low):.0f} to {self._high:.0f}"

    def scaled(self, counts: Array, seconds: float) -> Plane:
        """Update the range with a frame that lasts `seconds`, and return the frame in 8 bits."""
        quickly, slowly = (seconds / (seconds + lag) for lag in (WIDENING_LAG, NARROWING_LAG))
        low, high = _used_range(counts)
        slack = MARGIN * (high - low)  # Noise moves the ends by less than this.
        self._low += (low - self._low) * (quickly if low + slack < self._low else slowly)
        self._high += (high - self._high) * (quickly if high - slack > self._high else slowly)
        gain = 255 / (self._high - self._low)
        return cv2.addWeighted(counts, gain, counts, 0, -gain * self._low, dtype=cv2.CV_8U)


def _used_range(counts: Array) -> tuple[float, float]:
    ordered = np.sort(sample_plane(counts, SAMPLE_SHAPE), None)
    low, high = float(ordered[DEAD_PIXELS]), float(ordered[-1 - DEAD_PIXELS])
    margin = max(MARGIN * (high - low), (MIN_SPAN - (high - low)) / 2)
    return low - margin, high + margin
