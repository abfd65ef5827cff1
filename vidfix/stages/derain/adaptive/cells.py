"""A grid of small squares over the picture: what changes in each, and settings for its pixels."""

import math
from typing import NamedTuple

import numpy as np

from vidfix.frame import Array
from vidfix.kernel import in_bands, kernel
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive.neighbours import Five

CELLS = 128  # across the shorter side, roughly: a cell's side is a power of two
LARGEST_CELL = 64  # its sums must fit 16 bits
ROWS_READ = 4  # of each cell


class Changes(NamedTuple):
    """Means over each cell, in levels. A side's level is the darker of its two frames."""

    rise: Array  # from one side to the other: little weather survives in both frames of a side
    fall: Array
    spike: Array  # of the current frame over all but the brightest neighbour
    pit: Array  # of the current frame under all neighbours, which weather cannot cause
    spike_before: Array  # of an adjacent frame over the two beside it
    spike_after: Array


class Grid:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.cell = min(max(2, 2 ** round(math.log2(min(shape) / CELLS))), LARGEST_CELL)
        self.shape = -(-shape[0] // self.cell), -(-shape[1] // self.cell)

    def changes(self, five: Five, flip: Array) -> Changes:
        means = np.empty((len(Changes._fields), *self.shape), np.float32)
        in_bands(_gather, self.shape[0], five, flip, self.cell, means)
        return Changes(*means)

    def spread(self, values: Array, scale: float) -> Array:
        """Scaled values as bytes, with a row for each row of cells and a column for each pixel."""
        word = min(self.cell, 8)
        ones = np.ones(word, np.uint8).view(f"u{word}")
        repeated: Array = cv2.convertScaleAbs(values, alpha=scale) * ones
        if self.cell > word:
            repeated = repeated.repeat(self.cell // word, axis=1)
        return repeated.view(np.uint8)


@kernel
def _gather(five: Five, flip: Array, cell: int, means: Array, top: int, bottom: int) -> None:
    far_before, before, current, after, far_after = five
    height, width = current.shape
    count, _, columns = means.shape
    span, step = columns * cell, max(1, cell // ROWS_READ)
    sums = np.zeros((count, span), np.uint16)
    halves = np.empty((2, span), np.uint16)
    for row in range(top, bottom):
        for line in range(row * cell, (row + 1) * cell, step):
            y = min(line, height - 1)
            # Two loops, because one with so many arrays is not vectorised.
            for x in range(width):
                f = flip[row, x]
                a, b = np.uint8(far_before[y, x] ^ f), np.uint8(before[y, x] ^ f)
                d, e = np.uint8(after[y, x] ^ f), np.uint8(far_after[y, x] ^ f)
                c, past, future = np.uint8(current[y, x] ^ f), min(a, b), min(d, e)
                sums[0, x] += _excess(future, past)
                sums[1, x] += _excess(past, future)
                sums[2, x] += _excess(c, max(past, future, min(max(a, b), max(d, e))))
            for x in range(width):
                f = flip[row, x]
                a, b = np.uint8(far_before[y, x] ^ f), np.uint8(before[y, x] ^ f)
                d, e = np.uint8(after[y, x] ^ f), np.uint8(far_after[y, x] ^ f)
                c = np.uint8(current[y, x] ^ f)
                sums[3, x] += _excess(min(a, b, d, e), c)
                sums[4, x] += _excess(b, max(a, c))
                sums[5, x] += _excess(d, max(c, e))
        for term in range(count):
            source, length, spare = sums[term], span, 0
            while length > columns:  # by halving, which vectorises
                target, length = halves[spare], length // 2
                for x in range(length):
                    target[x] = source[2 * x] + source[2 * x + 1]
                source, spare = target, 1 - spare
            for x in range(columns):
                means[term, row, x] = np.float32(source[x]) * np.float32(step / cell**2)
            for x in range(span):
                sums[term, x] = 0


@kernel
def _excess(level: np.uint8, over: np.uint8) -> np.uint8:
    return np.uint8(np.subtract(max(level, over), over))
