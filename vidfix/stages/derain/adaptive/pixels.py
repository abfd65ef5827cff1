"""The pixel loops. They see five pictures of one place: two before, the current, two after.

Where `flip` is 255 all five are inverted first, so that dark flakes are bright ones.
Maps have one row for each row of cells, and one column for each column of pixels.
"""

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import kernel

Five = tuple[Plane, Plane, Plane, Plane, Plane]

WHOLE_BITS = 7
WHOLE = 1 << WHOLE_BITS  # a weight of one; times a level it still fits 16 bits
SIGNS = 7
ROWS_A_CELL = 4  # rows that are read for a cell's signs
FADE_BITS = 4  # a spike is spared in full at 16 levels over the limit of opacity


@kernel
def gather_signs(five: Five, flip: Array, cell: int, signs: Array, top: int, bottom: int) -> None:
    """Each cell's means, in the order of `Signs`. `top` and `bottom` count cells."""
    far_before, before, current, after, far_after = five
    height, width = current.shape
    span = signs.shape[2] * cell
    sums = np.zeros((SIGNS, span), np.uint16)
    halves = np.empty((2, span), np.uint16)
    step = max(1, cell // ROWS_A_CELL)
    for row in range(top, bottom):
        for line in range(row * cell, (row + 1) * cell, step):
            y = min(line, height - 1)
            for x in range(width):
                f = flip[row, x]
                a, b = np.uint8(far_before[y, x] ^ f), np.uint8(before[y, x] ^ f)
                d, e = np.uint8(after[y, x] ^ f), np.uint8(far_after[y, x] ^ f)
                c = np.uint8(current[y, x] ^ f)
                past, future = min(a, b), min(d, e)
                lowest, second, third, _ = _sorted(a, b, d, e)
                sums[0, x] += _excess(future, past)
                sums[1, x] += _excess(past, future)
                sums[2, x] += _excess(c, third)
                sums[3, x] += _excess(second, c)
                sums[4, x] += _excess(lowest, c)
                sums[5, x] += _excess(b, max(a, c))
                sums[6, x] += _excess(d, max(c, e))
        for sign in range(SIGNS):
            source, length, spare = sums[sign], span, 0
            while length > signs.shape[2]:  # by halving, which vectorises
                target, length = halves[spare], length // 2
                for x in range(length):
                    target[x] = source[2 * x] + source[2 * x + 1]
                source, spare = target, 1 - spare
            for x in range(length):
                signs[sign, row, x] = np.float32(source[x]) * np.float32(step / cell**2)
            for x in range(span):
                sums[sign, x] = 0


@kernel
def estimate_background(
    five: Five,
    flip: Array,
    tolerance: Array,
    wariness: Array,
    cell: int,
    result: Plane,
    top: int,
    bottom: int,
) -> None:
    """The mean of the neighbours near the second darkest; when wary, the brighter adjacent one."""
    far_before, before, _, after, far_after = five
    for y in range(top, bottom):
        row = y // cell
        for x in range(result.shape[1]):
            f, reach = flip[row, x], tolerance[row, x]
            a, b = np.uint8(far_before[y, x] ^ f), np.uint8(before[y, x] ^ f)
            d, e = np.uint8(after[y, x] ^ f), np.uint8(far_after[y, x] ^ f)
            lowest, second, third, highest = _sorted(a, b, d, e)
            pull = np.int16(_pull(third, second, reach) + _pull(highest, second, reach))
            pull = np.int16(pull - _pull(second, lowest, reach) + 2)
            calm = np.int16(second + (pull >> 2))
            result[y, x] = _mix(calm, max(b, d), wariness[row, x]) ^ f


@kernel
def remove(
    current: Plane,
    background: Plane,
    flip: Array,
    threshold: Array,
    gain: Array,
    guard: Array,
    floor: Array,
    opacity: int,
    cell: int,
    result: Plane,
    weights: Plane,
    top: int,
    bottom: int,
) -> None:
    """Blend towards the background as far as the smoothed excess over it passes the threshold."""
    height, width = current.shape
    columns = np.empty(width + 2, np.int16)
    for y in range(top, bottom):
        row, above, below = y // cell, max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            ours = current[above, x] + 2 * current[y, x] + current[below, x]
            theirs = background[above, x] + 2 * background[y, x] + background[below, x]
            columns[x + 1] = np.int16(ours) - np.int16(theirs)
        columns[0], columns[width + 1] = columns[1], columns[width]
        for x in range(width):
            f = flip[row, x]
            excess = np.int16(np.int16(columns[x] + 2 * columns[x + 1] + columns[x + 2]) >> 2)
            excess = np.int16(-excess) if f else excess  # in quarter levels
            margin = _clip(excess + 8 - threshold[row, x], 255)
            weight = np.int16(np.uint16(margin * gain[row, x]) >> 4)
            limit = np.int16(
                np.uint16(np.uint8(~background[y, x] ^ f) * np.uint8(opacity)) >> WHOLE_BITS
            )
            opaque = _clip((excess >> 2) - limit, 1 << FADE_BITS)
            weight = min(weight, np.int16(WHOLE - (np.int16(opaque * guard[row, x]) >> FADE_BITS)))
            weights[y, x] = weight
            result[y, x] = _mix(
                current[y, x], background[y, x], max(weight, np.int16(floor[row, x]))
            )


@kernel
def remove_colour(five: Five, weights: Plane, result: Plane, top: int, bottom: int) -> None:
    """Blend chroma towards its median over time."""
    far_before, before, current, after, far_after = five
    for y in range(top, bottom):
        for x in range(result.shape[1]):
            _, second, third, _ = _sorted(
                far_before[y, x], before[y, x], after[y, x], far_after[y, x]
            )
            result[y, x] = _mix(
                current[y, x], min(max(current[y, x], second), third), weights[y, x]
            )


@kernel
def _sorted(a: int, b: int, c: int, d: int) -> tuple[int, int, int, int]:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return min(min(a, b), min(c, d)), min(low, high), max(low, high), max(max(a, b), max(c, d))


@kernel
def _excess(level: int, over: int) -> np.uint8:
    return np.uint8(max(level, over) - over)


@kernel
def _pull(high: int, low: int, reach: int) -> np.uint8:
    """A difference up to half of `reach`; beyond, it falls to nothing as an outlier."""
    difference = np.uint8(high - low)
    return min(difference, _excess(reach, difference))


@kernel
def _clip(value: int, top: int) -> np.int16:
    return min(max(np.int16(value), np.int16(0)), np.int16(top))


@kernel
def _mix(start: int, end: int, weight: int) -> np.uint8:
    step = np.int16((np.int16(end) - np.int16(start)) * np.int16(weight) + WHOLE // 2)
    return np.uint8(np.int16(start) + (step >> WHOLE_BITS))
