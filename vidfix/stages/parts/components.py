"""The 8-connected groups of a mask, and their shapes.

Groups are kept as horizontal runs of pixels and never as a plane of labels. Masks of weather and
of edges are mostly empty, so the cost follows what is marked, not the size of the frame.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import kernel

PIXEL_VARIANCE = 1 / 12  # a pixel is a unit square, so even the thinnest line has a width

# Times a power of two, this de Bruijn sequence has a different top six bits for each exponent.
_DE_BRUIJN = np.uint64(0x03F79D71B4CB0A89)
_EXPONENTS = np.argsort(_DE_BRUIJN << np.arange(64, dtype=np.uint64) >> np.uint64(58))


class Ellipses(NamedTuple):
    """For each group, the ellipse that has the same second moments."""

    elongation: Array  # the long axis over the short one
    tilt: Array  # degrees from the vertical, -90 to 90; positive runs down to the right


class Components:
    """The groups of a mask's non-zero pixels, numbered in reading order.

    Every measure is an array with one value a group.
    """

    def __init__(self, mask: Plane) -> None:
        self._shape = mask.shape
        self._runs = _runs(_packed(mask))
        self._group, self.area = _link(self._runs)

    def __len__(self) -> int:
        return len(self.area)

    @cached_property
    def ellipses(self) -> Ellipses:
        _, x, y, xx, xy, yy = _moments(self._runs, self._group, len(self)).T / self.area
        across, down = xx - x * x + PIXEL_VARIANCE, yy - y * y + PIXEL_VARIANCE
        skew, excess = 2 * (xy - x * y), down - across
        total, spread = across + down, np.sqrt(skew**2 + excess**2)
        elongation = np.sqrt((total + spread) / (total - spread))
        return Ellipses(elongation, np.degrees(np.arctan2(skew, excess)) / 2)

    def sums(self, plane: Array) -> Array:
        """The sum of a plane over each group."""
        plane = plane.view()
        plane.flags.writeable = False  # one compiled signature
        return _sums(self._runs, self._group, len(self), plane)

    def mask(self, keep: Array) -> Plane:
        """255 on the groups where `keep` is true, and 0 elsewhere."""
        mask = np.zeros(self._shape, np.uint8)
        _paint(self._runs, self._group, keep, mask)
        return mask


def _packed(mask: Plane) -> Array:
    """Rows of 64-bit words, a bit a pixel. Each ends in a spare zero, which closes its last run."""
    bits = np.packbits(mask, axis=1, bitorder="little")
    words = np.zeros((len(mask), mask.shape[1] // 64 + 1), np.uint64)
    words.view(np.uint8)[:, : bits.shape[1]] = bits
    return words


@kernel
def _runs(words: Array) -> Array:
    """The (row, start, stop) of every run, in reading order."""
    one = np.uint64(1)
    changes, count = np.empty_like(words), 0
    for y in range(words.shape[0]):
        carry = np.uint64(0)
        for x in range(words.shape[1]):
            word = words[y, x]
            change = word ^ (word << one | carry)
            changes[y, x], carry = change, word >> np.uint64(63)
            while change:  # compiles to a population count
                change &= change - one
                count += 1
    runs, count = np.empty((count // 2, 3), np.int32), 0
    for y in range(words.shape[0]):
        for x in range(words.shape[1]):
            change = changes[y, x]
            while change:
                lowest = change & (~change + one)
                runs[count >> 1, 0] = y
                runs[count >> 1, 1 + (count & 1)] = (
                    64 * x + _EXPONENTS[lowest * _DE_BRUIJN >> np.uint64(58)]
                )
                change ^= lowest
                count += 1
    return runs


@kernel
def _link(runs: Array) -> tuple[Array, Array]:
    """Each run's group and each group's area, by union-find. A parent precedes its children."""
    parent = np.empty(len(runs), np.uint32)
    above = 0  # the first run that may still touch this one from the row above
    for run in range(len(runs)):
        row, start, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        while runs[above, 0] < row - 1 or (runs[above, 0] < row and runs[above, 2] < start):
            above += 1
        root = parent[run] = np.uint32(run)
        other = above
        while runs[other, 0] < row and runs[other, 1] <= stop:
            joined = np.uint32(other)
            while parent[joined] != joined:
                parent[joined] = parent[parent[joined]]
                joined = parent[joined]
            parent[max(root, joined)] = parent[run] = min(root, joined)
            root = parent[run]
            other += 1
    group, area, count = parent, np.zeros(len(runs), np.int32), 0
    for run in range(len(runs)):
        if parent[run] == run:
            group[run] = count
            count += 1
        else:
            group[run] = group[parent[run]]
        area[group[run]] += runs[run, 2] - runs[run, 1]
    return group, area[:count]


@kernel
def _moments(runs: Array, group: Array, count: int) -> Array:
    """Each group's sums of 1, x, y, x², xy and y²."""
    moments = np.zeros((count, 6))
    for run in range(len(runs)):
        y, start, stop = float(runs[run, 0]), runs[run, 1], runs[run, 2]
        length, x = float(stop - start), (start + stop - 1) / 2
        sums = moments[group[run]]
        sums[0] += length
        sums[1] += length * x
        sums[2] += length * y
        sums[3] += length * (x * x + (length * length - 1) / 12)
        sums[4] += length * x * y
        sums[5] += length * y * y
    return moments


@kernel
def _sums(runs: Array, group: Array, count: int, plane: Array) -> Array:
    sums = np.zeros(count)
    for run in range(len(runs)):
        for x in range(runs[run, 1], runs[run, 2]):
            sums[group[run]] += plane[runs[run, 0], x]
    return sums


@kernel
def _paint(runs: Array, group: Array, keep: Array, mask: Plane) -> None:
    for run in range(len(runs)):
        if keep[group[run]]:
            for x in range(runs[run, 1], runs[run, 2]):
                mask[runs[run, 0], x] = 255
