"""Computes statistics and blends on a grid of 4×4 cells, at a sixteenth of the per-pixel cost."""

import numpy as np

from vidfix.frame import Array, Plane, frozen
from vidfix.kernel import GRID, NEW_GRID, NEW_PLANE, PLANE, SLICE, kernel, typed_kernel
from vidfix.lazy import cv2
from vidfix.workers import in_slices

CELL = 4  # pixels along a cell's side
_WEIGHT_BITS = 7  # so that a weighted difference fits 16 bits
_DEVIATION = np.float32((np.pi / 2) ** 0.5)  # a Gaussian's σ over its mean absolute value


def grid(plane: Plane) -> tuple[int, int]:
    return -(-plane.shape[0] // CELL), -(-plane.shape[1] // CELL)


def around(cells: Array, side: int) -> Array:
    """Return the mean of the side × side cells around each."""
    return cv2.blur(cells, (side, side))


def differences(plane: Plane, other: Plane) -> tuple[Array, Array]:
    """Return the mean and the mean square of `plane` − `other` in each cell."""
    means, squares = np.empty((2, *grid(plane)), np.float32)
    in_slices(difference_rows, len(means), frozen(plane), frozen(other), means, squares)
    return means, squares


def roughness(plane: Plane) -> Array:
    """Return each cell's finest diagonal detail, scaled so that white noise gives its σ.

    Straight edges have little of it, unlike grass, gravel and cloth.
    """
    result = np.empty(grid(plane), np.float32)
    in_slices(roughness_rows, len(result), frozen(plane), result)
    return result


def blend(start: Plane, end: Plane, weights: Array) -> Plane:
    """Return `start` blended towards `end` by each cell's weight, from 0 to 1."""
    result = np.empty(start.shape, np.uint8)
    in_slices(blend_rows, len(start), frozen(start), frozen(end), weights, result)
    return result


@typed_kernel(PLANE, PLANE, NEW_GRID, NEW_GRID, *SLICE)
def difference_rows(
    plane: Plane, other: Plane, means: Array, squares: Array, top: int, bottom: int
) -> None:
    height, width = plane.shape
    sums = np.zeros(means.shape[1] * CELL, np.int32)
    energies = np.zeros(means.shape[1] * CELL, np.int32)
    for row in range(top, bottom):
        for y in range(row * CELL, (row + 1) * CELL):
            ours, theirs = plane[min(y, height - 1)], other[min(y, height - 1)]
            for x in range(width):
                difference = np.int32(np.int16(ours[x]) - np.int16(theirs[x]))
                sums[x] += difference
                energies[x] += np.multiply(difference, difference)
        _collect(sums, width, means[row])
        _collect(energies, width, squares[row])


@typed_kernel(PLANE, NEW_GRID, *SLICE)
def roughness_rows(plane: Plane, result: Array, top: int, bottom: int) -> None:
    height, width = plane.shape
    sums = np.zeros(result.shape[1] * CELL, np.int32)
    for row in range(top, bottom):
        for pair in range(row * CELL, (row + 1) * CELL, 2):
            y = max(0, min(pair, height - 2))
            upper, lower = plane[y], plane[min(y + 1, height - 1)]
            for x in range(width - 1):
                detail = np.int16((upper[x] + lower[x + 1]) - (upper[x + 1] + lower[x]))
                sums[x] += abs(detail)
        _collect(sums, max(1, width - 1), result[row])
        for cell in range(result.shape[1]):
            result[row, cell] *= _DEVIATION


@kernel
def box_mean(cells: Array, reach: int) -> Array:
    """Return the mean of the cells within `reach` of each.

    Borders repeat. Only kernels call this.
    """
    rows, columns = cells.shape
    result, sums = np.zeros_like(cells), np.empty(columns + 2 * reach, np.float32)
    inner, share = sums[reach:], np.float32(1 / (2 * reach + 1) ** 2)
    for y in range(rows):
        for x in range(columns):
            inner[x] = 0
        for near in range(y - reach, y + reach + 1):
            row = min(max(near, 0), rows - 1)
            for x in range(columns):
                inner[x] += cells[row, x] * share
        for x in range(reach):
            sums[x], inner[columns + x] = inner[0], inner[columns - 1]
        for first in range(2 * reach + 1):
            shifted = sums[first:]
            for x in range(columns):
                result[y, x] += shifted[x]
    return result


@kernel
def _collect(columns: Array, filled: int, means: Array) -> None:
    """Move a row of cells' column sums into their means. The last filled column repeats."""
    for x in range(filled, len(columns)):
        columns[x] = columns[filled - 1]
    for cell in range(len(means)):
        x = CELL * cell
        total = np.int32(columns[x] + columns[x + 1] + columns[x + 2] + columns[x + 3])
        means[cell] = np.float32(total) * np.float32(1 / CELL**2)
    for x in range(len(columns)):
        columns[x] = 0


@typed_kernel(PLANE, PLANE, GRID, NEW_PLANE, *SLICE)
def blend_rows(
    start: Plane, end: Plane, weights: Array, result: Plane, top: int, bottom: int
) -> None:
    spread = np.empty(weights.shape[1] * CELL, np.int16)
    for y in range(top, bottom):
        if y == top or y % CELL == 0:
            cells = weights[y // CELL]
            for cell in range(len(cells)):
                for x in range(CELL):
                    spread[CELL * cell + x] = np.int32(cells[cell] * np.float32(1 << _WEIGHT_BITS))
        origin, goal, target = start[y], end[y], result[y]
        for x in range(len(target)):
            step = (np.int16(goal[x]) - np.int16(origin[x])) * spread[x] + (1 << _WEIGHT_BITS - 1)
            target[x] = origin[x] + np.right_shift(np.int16(step), np.int16(_WEIGHT_BITS))
