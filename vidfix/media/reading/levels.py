"""Scales deep grey, such as a thermal camera's raw counts, by the range that it uses."""

import numpy as np

from vidfix.analysis.sampling import sample_plane
from vidfix.frame import Array, Plane
from vidfix.lazy import cv2

TEN_BITS = 12
SAMPLE, DEAD_PIXELS = (240, 320), 8  # so many at each end do not count
MARGIN, LEAST_SPAN = 0.04, 64  # of the span, at each end; counts
WIDENING, NARROWING = 7 / 90, 8.3  # seconds of lag: something warm must not stay clipped


class UsedRange:
    def __init__(self, first: Array, bits: int) -> None:
        self._low, self._high = _used(first)
        self.is_narrow = self._high - self._low < 2**bits / 2

    def __str__(self) -> str:
        return f"{max(0, self._low):.0f} to {self._high:.0f}"

    def scaled(self, counts: Array, seconds: float) -> Plane:
        quickly, slowly = (seconds / (seconds + lag) for lag in (WIDENING, NARROWING))
        low, high = _used(counts)
        slack = MARGIN * (high - low)  # noise moves the ends within it
        self._low += (low - self._low) * (quickly if low + slack < self._low else slowly)
        self._high += (high - self._high) * (quickly if high - slack > self._high else slowly)
        gain = 255 / (self._high - self._low)
        return cv2.addWeighted(counts, gain, counts, 0, -gain * self._low, dtype=cv2.CV_8U)


def _used(counts: Array) -> tuple[float, float]:
    ordered = np.sort(sample_plane(counts, SAMPLE), None)
    low, high = float(ordered[DEAD_PIXELS]), float(ordered[-1 - DEAD_PIXELS])
    margin = max(MARGIN * (high - low), (LEAST_SPAN - (high - low)) / 2)
    return low - margin, high + margin
