"""Builds the network's 8-bit input on the CPU. `model.py` is the reference for it.

numpy's functions stand in for some operators: they keep their operands' width in a kernel.
"""

import math
from collections.abc import Sequence

import numpy as np

from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Plane
from vidfix.kernel import PLANE, SLICE, kernel, typed_kernel, writes
from vidfix.stages.derain.adaptive import layout
from vidfix.stages.derain.adaptive.layout import INPUT_STEPS, KNEE, PIXEL_FEATURES, ZERO
from vidfix.stages.derain.adaptive.levels import Architecture
from vidfix.stages.derain.adaptive.order_statistics import excess
from vidfix.stages.derain.adaptive.stack import FrameStack
from vidfix.workers import in_slices

# These index the rows of sums, whose first six are the stack's planes.
CURRENT = 2
BRIGHTER = 6
DARKER = 7


def to_cells(
    stack: FrameStack, conditions: Sequence[float], architecture: Architecture, reduction: int
) -> Array:
    """Return rows × columns × channels of bytes, padded to whole tiles."""
    cell, tile = architecture.cell, architecture.tile
    view = [math.ceil(side / reduction) for side in stack.current.shape]
    rows, columns = (math.ceil(side / tile) * tile // cell for side in view)
    lines = np.empty((rows, PIXEL_FEATURES, cell, columns * cell), np.uint8)
    in_slices(_fill_lines, rows * cell, stack.planes, reduction, lines)

    cells = np.empty((rows, columns, layout.input_channels(cell)), np.uint8)
    pixels, others = np.split(cells, [PIXEL_FEATURES * cell**2], axis=2)
    word = f"u{cell}"  # a cell's row of pixels moves at once
    pixels.view(word)[:] = lines.view(word).reshape(rows, -1, columns).transpose(0, 2, 1)

    constants = np.zeros(others.shape[2])
    constants[layout.COLOUR_FEATURES :][: layout.CONDITIONS] = conditions
    others[:] = (ZERO + INPUT_STEPS * constants).round().clip(0, 255).astype(np.uint8)
    _fill_colours(stack.cell_chroma(cell * reduction), cell, cells)
    return cells


@typed_kernel((PLANE,) * 6, int, writes(np.uint8, 4), *SLICE)
def _fill_lines(
    planes: tuple[Plane, ...], reduction: int, lines: Array, top: int, bottom: int
) -> None:
    """Write the pixel features of these rows of the view, as cell rows × features × lines."""
    height, width = planes[CURRENT].shape
    cell, columns = lines.shape[2], -(-width // reduction)
    sums = np.empty((PIXEL_FEATURES, columns * reduction), np.int16)
    spare = np.empty_like(sums)
    area = np.float32(reduction**2)
    for y in range(top, bottom):
        row, line = divmod(y, cell)
        used = columns if y * reduction < height else 0
        if used:
            _sum_down(planes, y * reduction, reduction, sums)
        blocks = _sum_across(sums, reduction, spare)
        for x in range(used):
            lines[row, 0, line, x] = np.int32(
                np.float32(blocks[CURRENT, x]) / area + np.float32(0.5)
            )
        for feature in range(1, PIXEL_FEATURES):
            other = feature - 1 if feature <= CURRENT else feature
            for x in range(used):
                own, theirs = np.float32(blocks[CURRENT, x]), np.float32(blocks[other, x])
                difference = theirs if feature >= BRIGHTER else own - theirs
                lines[row, feature, line, x] = _compressed(difference, area)
        for feature in range(PIXEL_FEATURES):
            for x in range(used, lines.shape[3]):
                lines[row, feature, line, x] = ZERO


@kernel
def _sum_down(planes: tuple[Plane, ...], top: int, count: int, sums: Array) -> None:
    """Add up `count` rows of each plane and of the spikes. The last row and column repeat."""
    before, current, after = planes[1:4]
    height, width = current.shape
    for index in range(PIXEL_FEATURES):
        for x in range(width):
            sums[index, x] = 0
    for line in range(count):
        y = min(top + line, height - 1)
        for index in range(BRIGHTER):
            plane = planes[index]
            for x in range(width):
                sums[index, x] += plane[y, x]
        for x in range(width):
            sums[BRIGHTER, x] += excess(current[y, x], max(before[y, x], after[y, x]))
            sums[DARKER, x] += excess(min(before[y, x], after[y, x]), current[y, x])
    for index in range(PIXEL_FEATURES):
        for x in range(width, sums.shape[1]):
            sums[index, x] = sums[index, width - 1]


@kernel
def _sum_across(sums: Array, count: int, spare: Array) -> Array:
    """Add up runs of `count` columns, by twos and then by threes."""
    source, result = sums.ravel(), spare.ravel()
    while count > 1:
        step = 2 if count % 2 == 0 else 3
        count, result = count // step, result[: len(source) // step]
        words, low = source.view(np.uint32), np.uint32(0xFFFF)  # strides in 16 bits stay scalar
        if step == 2:
            for x in range(len(result)):
                result[x] = _both_halves(words[x])
        else:
            pairs = result.view(np.uint32)
            for x in range(len(pairs)):
                first, middle = words[np.uint64(3 * x)], words[np.uint64(3 * x + 1)]
                left = _both_halves(first) + (middle & low)
                right = _both_halves(words[np.uint64(3 * x + 2)]) + (middle >> np.uint32(16))
                pairs[x] = np.uint32(left) | np.uint32(right << 16)
        source, result = result, source
    return source.reshape(PIXEL_FEATURES, -1)


@kernel
def _both_halves(word: np.uint32) -> np.uint16:
    return np.uint16(np.add(word, np.right_shift(word, np.uint32(16))))


@typed_kernel((PLANE,) * 6, int, writes(np.uint8, 3))
def _fill_colours(chroma: tuple[Plane, ...], cell: int, cells: Array) -> None:
    """Write the colour features, from chroma that has one pixel for each cell."""
    first, (rows, columns) = PIXEL_FEATURES * cell**2, chroma[0].shape
    coded = np.empty((layout.COLOUR_FEATURES, columns), np.uint8)
    one = np.float32(1)
    for y in range(rows):
        for plane in range(2):
            before, now, after = chroma[plane], chroma[2 + plane], chroma[4 + plane]
            for x in range(columns):
                own = np.float32(now[y, x])
                coded[plane, x] = _compressed(own - np.float32(NEUTRAL), one)
                coded[2 + plane, x] = _compressed(own - np.float32(before[y, x]), one)
                coded[4 + plane, x] = _compressed(own - np.float32(after[y, x]), one)
        for x in range(columns):
            for feature in range(layout.COLOUR_FEATURES):
                cells[y, x, np.uint64(first + feature)] = coded[feature, x]


@kernel
def _compressed(difference: np.float32, area: np.float32) -> np.uint8:
    """Return the byte for a difference that is summed over `area` pixels."""
    share = difference / (abs(difference) + np.float32(KNEE) * area)
    return np.uint8(np.int32(np.float32(ZERO + 0.5) + np.float32(2 * INPUT_STEPS) * share))
