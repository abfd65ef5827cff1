"""Computes the gradient with long masks, and thins it to its ridges."""

import math

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import NEW_PLANE, PLANE, SLICE, kernel, reads, typed_kernel, writes
from vidfix.workers import in_slices

MAX_REACH = 4  # pixels
BREADTH = 3  # the mask is applied to this many rows or columns side by side
SAMPLE_ROWS = 64  # that the thresholds are chosen from

WEAK = 1  # marks a maximum above the low threshold
STRONG = 2  # marks one above the high threshold
ACROSS, DOWN, FALLING, RISING = range(4)  # where a gradient points, to the nearest 45°
TAN_SECTOR = math.tan(math.pi / 8)


class Mask:
    """Applies the mask (−reach … reach) along rows and columns.

    A step of n levels has gradient n.
    """

    def __init__(self, reach: int) -> None:
        weights = [tap if tap <= reach else 0 for tap in range(1, MAX_REACH + 1)]
        self._weights = np.array(weights, np.int16)
        self._gain = BREADTH * sum(weights)  # the response to a step of one level
        self.noise_gain = math.sqrt(2 * BREADTH) * math.hypot(*weights) / self._gain

    def sample(self, luma: Plane) -> Array:
        """Return the gradient's magnitude along evenly spread rows."""
        step = max(1, len(luma) // SAMPLE_ROWS)
        magnitude = np.empty((len(luma[::step]), luma.shape[1]), np.int16)
        _sample(luma, self._weights, step, magnitude)
        return magnitude * np.float32(1 / self._gain)

    def ridges(self, luma: Plane, low: float, high: float) -> Plane:
        """Return the maxima along the gradient: WEAK above `low`, STRONG above `high`, else 0."""
        graded = np.empty_like(luma)
        limits = np.int16(low * self._gain), np.int16(high * self._gain)
        in_slices(_ridges, len(luma), luma, self._weights, *limits, graded)
        return graded


@typed_kernel(PLANE, reads(np.int16, 1), int, writes(np.int16, 2))
def _sample(luma: Plane, weights: Array, step: int, magnitude: Array) -> None:
    work = np.empty((4, luma.shape[1] + 2 * MAX_REACH), np.int16)
    for row in range(len(magnitude)):
        _gradient(luma, row * step, weights, work, magnitude[row], work[3])


@typed_kernel(PLANE, reads(np.int16, 1), np.int16, np.int16, NEW_PLANE, *SLICE)
def _ridges(
    luma: Plane,
    weights: Array,
    low: np.int16,
    high: np.int16,
    graded: Plane,
    top: int,
    bottom: int,
) -> None:
    """Differentiate and thin a slice, row by row, while the rows are still in cache."""
    rows, columns = luma.shape
    work = np.empty((3, columns + 2 * MAX_REACH), np.int16)
    # These are ring buffers of three rows. Beyond the frame the magnitude is zero.
    magnitude, sector = np.zeros((3, columns + 2), np.int16), np.empty((3, columns), np.int16)
    for y in range(top - 1, bottom + 1):
        above, level, below = (y - 2) % 3, (y - 1) % 3, y % 3
        if 0 <= y < rows:
            _gradient(luma, y, weights, work, magnitude[below, 1:], sector[below])
        else:
            magnitude[below] = 0
        if y > top:
            around = magnitude[above], magnitude[level], magnitude[below]
            _thin(around, sector[level], low, high, graded[y - 1])


@kernel
def _gradient(
    luma: Plane, y: int, weights: Array, work: Array, magnitude: Array, sector: Array
) -> None:
    """Write one row's gradient magnitude and sector. The frame's border pixels are repeated."""
    last, columns = luma.shape[0] - 1, luma.shape[1]
    w1, w2, w3, w4 = weights[0], weights[1], weights[2], weights[3]
    up1, up2, up3, up4 = (
        luma[max(y - 1, 0)],
        luma[max(y - 2, 0)],
        luma[max(y - 3, 0)],
        luma[max(y - 4, 0)],
    )
    on1, on2 = luma[min(y + 1, last)], luma[min(y + 2, last)]
    on3, on4 = luma[min(y + 3, last)], luma[min(y + 4, last)]
    row, band, across, down = luma[y], work[0], work[1], work[2]

    for x in range(columns):
        band[x + MAX_REACH] = np.int16(up1[x]) + np.int16(row[x]) + np.int16(on1[x])
    band[:MAX_REACH], band[columns + MAX_REACH :] = band[MAX_REACH], band[columns + MAX_REACH - 1]
    for x in range(columns):
        across[x] = (
            w1 * (band[x + 5] - band[x + 3])
            + w2 * (band[x + 6] - band[x + 2])
            + w3 * (band[x + 7] - band[x + 1])
            + w4 * (band[x + 8] - band[x])
        )
    for x in range(columns):
        down[x + 1] = (
            w1 * (np.int16(on1[x]) - np.int16(up1[x]))
            + w2 * (np.int16(on2[x]) - np.int16(up2[x]))
            + w3 * (np.int16(on3[x]) - np.int16(up3[x]))
            + w4 * (np.int16(on4[x]) - np.int16(up4[x]))
        )
    down[0], down[columns + 1] = down[1], down[columns]

    for x in range(columns):
        magnitude[x], sector[x] = _polar(across[x], np.int16(down[x] + down[x + 1] + down[x + 2]))


@kernel
def _polar(dx: np.int16, dy: np.int16) -> tuple[np.int16, np.int16]:
    """Return magnitude and sector in 16 bits. The greater of two projections is within 1.3 %."""
    wide, tall = np.uint16(abs(dx)), np.uint16(abs(dy))
    most, least = max(wide, tall), min(wide, tall)
    flat = np.int16(most + _times(least, 0.156))
    steep = np.int16(_times(most, 0.844) + _times(least, 0.555))
    axis = np.int16(ACROSS if wide >= tall else DOWN)
    diagonal = np.int16(FALLING if (dx > 0) == (dy > 0) else RISING)
    return max(flat, steep), axis if least <= _times(most, TAN_SECTOR) else diagonal


@kernel
def _times(value: np.uint16, fraction: float) -> np.uint16:
    return np.uint16(np.uint32(np.uint32(value) * np.uint32(fraction * 65536)) >> np.uint32(16))


@kernel
def _thin(
    around: tuple[Array, Array, Array], sector: Array, low: np.int16, high: np.int16, graded: Array
) -> None:
    """Suppress non-maxima along the gradient.

    Of a perfect step's two equal maxima, the first stays.
    """
    above, level, below = around
    for x in range(len(graded)):
        value, direction = level[x + 1], sector[x]
        peak = (
            (direction == ACROSS) & (value > level[x]) & (value >= level[x + 2])
            | (direction == DOWN) & (value > above[x + 1]) & (value >= below[x + 1])
            | (direction == FALLING) & (value > above[x]) & (value >= below[x + 2])
            | (direction == RISING) & (value > above[x + 2]) & (value >= below[x])
        )
        grade = np.uint8(STRONG if value > high else WEAK)
        graded[x] = grade if peak & (value > low) else np.uint8(0)
