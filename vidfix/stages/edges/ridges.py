"""The gradient by vector masks, and its ridges. Rows are thinned while they are still in cache."""

import math

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import in_bands, kernel

MAX_REACH = 4
BREADTH = 3  # the mask is applied to this many rows or columns side by side
UNIT = 16  # the magnitude of a step of one level, whatever the reach
SAMPLE_ROWS = 100

WEAK, STRONG = 1, 2
ACROSS, DOWN, FALLING, RISING = range(4)  # where a gradient points, to the nearest 45°
TAN_SECTOR = math.tan(math.pi / 8)


class Mask:
    """The mask (−reach … reach), along rows and along columns."""

    def __init__(self, reach: int) -> None:
        weights = [tap if tap <= reach else 0 for tap in range(1, MAX_REACH + 1)]
        self._weights = np.array(weights, np.int16)
        self._gain = np.float32(UNIT / (BREADTH * sum(weights)))
        self.noise_gain = float(self._gain) * math.sqrt(2 * BREADTH) * math.hypot(*weights)

    def sample(self, luma: Plane) -> Array:
        """The gradient's magnitude along evenly spread rows."""
        step = max(1, len(luma) // SAMPLE_ROWS)
        magnitude = np.empty((len(luma[::step]), luma.shape[1]), np.int16)
        _sample(luma, self._weights, self._gain, step, magnitude)
        return magnitude

    def ridges(self, luma: Plane, low: float, high: float) -> Plane:
        """Maxima along the gradient: WEAK above `low`, STRONG above `high`, and 0 elsewhere."""
        graded = np.empty_like(luma)
        limits = np.int16(low), np.int16(high)
        in_bands(_ridges, len(luma), luma, self._weights, self._gain, *limits, graded)
        return graded


@kernel
def _sample(luma: Plane, weights: Array, gain: np.float32, step: int, magnitude: Array) -> None:
    work = np.empty((4, luma.shape[1] + 2 * MAX_REACH), np.int16)
    for row in range(len(magnitude)):
        _gradient(luma, row * step, weights, gain, work, magnitude[row], work[3])


@kernel
def _ridges(
    luma: Plane,
    weights: Array,
    gain: np.float32,
    low: np.int16,
    high: np.int16,
    graded: Plane,
    top: int,
    bottom: int,
) -> None:
    rows, columns = luma.shape
    work = np.empty((3, columns + 2 * MAX_REACH), np.int16)
    # Rings of three rows. Beyond the frame the magnitude is zero.
    magnitude, sector = np.zeros((3, columns + 2), np.int16), np.empty((3, columns), np.int16)
    for y in range(top - 1, bottom + 1):
        above, level, below = (y - 2) % 3, (y - 1) % 3, y % 3
        if 0 <= y < rows:
            _gradient(luma, y, weights, gain, work, magnitude[below, 1:], sector[below])
        else:
            magnitude[below] = 0
        if y > top:
            around = magnitude[above], magnitude[level], magnitude[below]
            _thin(around, sector[level], low, high, graded[y - 1])


@kernel
def _gradient(
    luma: Plane,
    y: int,
    weights: Array,
    gain: np.float32,
    work: Array,
    magnitude: Array,
    sector: Array,
) -> None:
    """One row's gradient. The frame's border pixels are repeated beyond it."""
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
        dx, dy = np.float32(across[x]), np.float32(np.int16(down[x] + down[x + 1] + down[x + 2]))
        magnitude[x] = np.int32(gain * np.sqrt(dx * dx + dy * dy))
        direction = np.int16(FALLING if dx * dy > 0 else RISING)
        direction = np.int16(DOWN) if abs(dx) <= np.float32(TAN_SECTOR) * abs(dy) else direction
        sector[x] = np.int16(ACROSS) if abs(dy) <= np.float32(TAN_SECTOR) * abs(dx) else direction


@kernel
def _thin(
    around: tuple[Array, Array, Array], sector: Array, low: np.int16, high: np.int16, graded: Array
) -> None:
    """Keep maxima along the gradient. A perfect step has two equal ones: the first is kept."""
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
