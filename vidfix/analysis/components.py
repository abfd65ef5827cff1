"""Finds the 8-connected components of a mask, and measures their shapes.

Components are stored as horizontal runs of pixels, and never as a plane of labels. Masks of weather
and of edges are mostly empty, so the cost follows the marked area and not the frame size.

On masks of rain and of edges that mark 13 to 20 % of the pixels, this takes 0.4 to 0.7 ms at 540p
and 0.7 to 1.6 ms at 1080p. `cv2.connectedComponentsWithStats` takes 4 ms and 15 ms on the same
core, and gives no second moments.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from vidfix.frame import Array, Plane, frozen
from vidfix.kernel import NEW_PLANE, PLANE, kernel, reads, typed_kernel

PIXEL_VARIANCE = 1 / 12  # a pixel is a unit square, so even the thinnest line has a width

# These are unsigned, because a signed index costs a test for wrap-around.
_ZERO = np.uint64(0)
_ONE = np.uint64(1)
_ROW = np.uint64(1 << 32)  # a pixel's position is row × _ROW + column
_BATCH = 8  # run boundaries extracted per pass of the inner loop


class Ellipses(NamedTuple):
    """Describes each component by the ellipse that has the same second moments."""

    elongation: Array  # the long axis over the short one
    tilt: Array  # degrees from the vertical, -90 to 90; positive runs down to the right


class Components:
    """Labels the components of a mask's non-zero pixels, in raster order.

    Every measure is an array with one value per component.
    """

    def __init__(self, mask: Plane) -> None:
        self._mask = mask
        self._runs = _runs(_packed(mask))
        self._group, self.area = _link(self._runs)

    def __len__(self) -> int:
        return len(self.area)

    @cached_property
    def ellipses(self) -> Ellipses:
        x, y, xx, xy, yy = _moments(self._runs, self._group, len(self)).T / self.area
        across, down = xx - x * x + PIXEL_VARIANCE, yy - y * y + PIXEL_VARIANCE
        skew, excess = 2 * (xy - x * y), down - across
        total, spread = across + down, np.sqrt(skew**2 + excess**2)
        elongation = np.sqrt((total + spread) / (total - spread))
        return Ellipses(elongation, np.degrees(np.arctan2(skew, excess)) / 2)

    def sums(self, plane: Array) -> Array:
        """Return the sum of `plane` over each component."""
        return _sums(self._runs, self._group, len(self), frozen(plane))

    def keep_only(self, keep: Array) -> Plane:
        """Overwrite the mask and return it: 255 on the components to `keep`, else 0."""
        _fill(self._runs, self._group, keep, self._mask)
        return self._mask


def _packed(mask: Plane) -> Array:
    """Pack each row into 64-bit words, a bit a pixel, with a spare zero to end its last run."""
    bits = np.packbits(mask, axis=1, bitorder="little")
    words = np.zeros((len(mask), mask.shape[1] // 64 + 1), np.uint64)
    words.view(np.uint8)[:, : bits.shape[1]] = bits
    return words


@typed_kernel(reads(np.uint64, 2))
def _runs(words: Array) -> Array:
    """Return the positions at which each run starts and stops, in raster order."""
    changes, count = np.empty_like(words), 0
    for y in range(words.shape[0]):
        carry = _ZERO
        for x in range(words.shape[1]):
            word = words[y, x]
            changes[y, x], carry = word ^ (word << _ONE | carry), word >> np.uint64(63)
            count += int(_bit_count(changes[y, x]))
    positions, found = np.empty(count + _BATCH, np.uint64), _ZERO
    for y in range(words.shape[0]):
        for x in range(words.shape[1]):
            change, origin = changes[y, x], np.uint64(y) * _ROW + np.uint64(64 * x)
            slot, found = found, found + np.uint64(_bit_count(change))
            while slot < found:
                for _ in range(_BATCH):  # a fixed count is predictable; any excess is overwritten
                    positions[slot] = origin + np.uint64(_bit_count(~change & (change - _ONE)))
                    change &= change - _ONE
                    slot += _ONE
    return positions[:count].reshape(count // 2, 2)


@kernel
def _bit_count(word: np.uint64) -> np.int64:
    """Count the set bits. The compiler turns this idiom into one instruction."""
    word -= word >> _ONE & np.uint64(0x5555555555555555)
    pairs = np.uint64(0x3333333333333333)
    word = (word & pairs) + (word >> np.uint64(2) & pairs)
    word = (word + (word >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64(word * np.uint64(0x0101010101010101) >> np.uint64(56))


@typed_kernel(reads(np.uint64, 2))
def _link(runs: Array) -> tuple[Array, Array]:
    """Return each run's component and each component's area in pixels, by union-find.

    A parent always precedes its children.
    """
    parent = np.empty(len(runs), np.uint32)
    above = _ZERO  # the first run that may still touch this one from the row above
    for run in range(len(runs)):
        start, stop = runs[run, 0], runs[run, 1]
        while runs[above, 1] + _ROW < start:
            above += _ONE
        root = parent[run] = np.uint32(run)
        other = above
        while runs[other, 0] + _ROW <= stop:
            joined = parent[parent[other]]
            while parent[joined] != joined:
                parent[joined] = parent[parent[joined]]
                joined = parent[joined]
            root, later = min(root, joined), max(root, joined)
            parent[later] = parent[run] = root
            other += _ONE
    group, area, count = parent, np.zeros(len(runs), np.int32), 0
    for run in range(len(runs)):
        is_root = parent[run] == run
        group[run] = count if is_root else group[parent[run]]
        count += is_root
        area[group[run]] += np.int32(runs[run, 1] - runs[run, 0])
    return group, area[:count]


@typed_kernel(reads(np.uint64, 2), reads(np.uint32, 1), int)
def _moments(runs: Array, group: Array, count: int) -> Array:
    """Return each component's sums of x, y, x², xy and y²."""
    moments = np.zeros((count, 5))
    for run in range(len(runs)):
        start, stop = runs[run, 0], runs[run, 1]
        length = float(stop - start)
        x, y = start % _ROW + (length - 1) / 2, float(start // _ROW)
        sums = moments[group[run]]
        sums[0] += length * x
        sums[1] += length * y
        sums[2] += length * (x * x + (length * length - 1) * PIXEL_VARIANCE)
        sums[3] += length * x * y
        sums[4] += length * y * y
    return moments


@typed_kernel(reads(np.uint64, 2), reads(np.uint32, 1), int, PLANE)
def _sums(runs: Array, group: Array, count: int, plane: Array) -> Array:
    sums = np.zeros(count)
    for run in range(len(runs)):
        y, first, last = _ends(runs, run)
        total = float(plane[y, first]) + plane[y, last] * (last > first)
        for x in range(first + _ONE, last):
            total += plane[y, x]
        sums[group[run]] += total
    return sums


@typed_kernel(reads(np.uint64, 2), reads(np.uint32, 1), reads(np.bool, 1), NEW_PLANE)
def _fill(runs: Array, group: Array, keep: Array, mask: Plane) -> None:
    for run in range(len(runs)):
        y, first, last = _ends(runs, run)
        mask[y, first] = mask[y, last] = value = 255 * keep[group[run]]
        for x in range(first + _ONE, last):
            mask[y, x] = value


@kernel
def _ends(runs: Array, run: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Return a run's row, first column and last column.

    Most runs have no pixel between those two.
    """
    return runs[run, 0] // _ROW, runs[run, 0] % _ROW, (runs[run, 1] - _ONE) % _ROW
