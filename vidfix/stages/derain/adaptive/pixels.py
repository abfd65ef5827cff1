"""The pixel loops that carry out a plan.

Where `flip` is 255 all pictures are inverted first, so that dark flakes count as bright ones.
numpy's functions stand in for some operators: they keep their operands' width in a kernel.
"""

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import in_bands, kernel
from vidfix.stages.derain.adaptive.cells import Grid
from vidfix.stages.derain.adaptive.neighbours import Five
from vidfix.stages.derain.adaptive.plan import Plan

WHOLE_BITS = 7
WHOLE = 1 << WHOLE_BITS  # a weight of one; times a level, it still fits 16 bits
QUARTERS = 4  # to a level, in the smoothed excess
GAIN_BITS = 4
HEAD_START = 2  # levels; so the faint rim of a particle goes with it
RECOLOURED = 8  # levels taken from luma at which chroma is replaced in full


def clean_luma(five: Five, flip: Array, plan: Plan, grid: Grid) -> Plane:
    current = five[2]
    background, result = np.empty_like(current), np.empty_like(current)
    maps = grid.spread(plan.tolerance, 2), grid.spread(plan.wariness, WHOLE)
    in_bands(_background, len(current), five, flip, *maps, grid.cell, background)
    settings = (
        grid.spread(plan.threshold, QUARTERS),
        grid.spread(plan.gain, (WHOLE << GAIN_BITS) / QUARTERS),
        grid.spread(plan.least, WHOLE),
        grid.spread(plan.most, WHOLE),
    )
    in_bands(_replace, len(current), current, background, flip, *settings, grid.cell, result)
    return result


def clean_chroma(five: Five, removed: Plane) -> Plane:
    """Chroma moved towards its median over time, where levels were `removed` from luma."""
    result = np.empty_like(removed)
    in_bands(_recolour, len(result), five, removed, result)
    return result


@kernel
def _background(
    five: Five,
    flip: Array,
    reach: Array,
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
            f, limit = flip[row, x], reach[row, x]
            a, b = np.uint8(far_before[y, x] ^ f), np.uint8(before[y, x] ^ f)
            d, e = np.uint8(after[y, x] ^ f), np.uint8(far_after[y, x] ^ f)
            lowest, second, third, highest = _sorted(a, b, d, e)
            pull = _pull(third, second, limit) + _pull(highest, second, limit)
            pull -= _pull(second, lowest, limit)
            calm = np.uint8(second + np.right_shift(np.int16(pull + 2), np.int16(2)))
            result[y, x] = _mix(calm, max(b, d), wariness[row, x]) ^ f


@kernel
def _replace(
    current: Plane,
    background: Plane,
    flip: Array,
    threshold: Array,
    gain: Array,
    least: Array,
    most: Array,
    cell: int,
    result: Plane,
    top: int,
    bottom: int,
) -> None:
    """Mix in the background as far as the excess over it, smoothed 3×3, passes the threshold."""
    height, width = current.shape
    columns = np.empty(width + 2, np.int16)
    for y in range(top, bottom):
        row, above, below = y // cell, max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            ours = current[above, x] + 2 * current[y, x] + current[below, x]
            theirs = background[above, x] + 2 * background[y, x] + background[below, x]
            columns[x + 1] = ours - theirs
        columns[0], columns[width + 1] = columns[1], columns[width]
        for x in range(width):
            total = np.int16(columns[x] + 2 * columns[x + 1] + columns[x + 2])
            excess = np.right_shift(np.negative(total) if flip[row, x] else total, np.int16(2))
            margin = np.subtract(excess, np.int16(threshold[row, x] - HEAD_START * QUARTERS))
            margin = min(max(margin, np.int16(0)), np.int16(255))
            weight = np.right_shift(np.uint16(margin * gain[row, x]), np.uint16(GAIN_BITS))
            weight = min(max(weight, np.uint16(least[row, x])), np.uint16(most[row, x]))
            result[y, x] = _mix(current[y, x], background[y, x], weight)


@kernel
def _recolour(five: Five, removed: Plane, result: Plane, top: int, bottom: int) -> None:
    far_before, before, current, after, far_after = five
    for y in range(top, bottom):
        for x in range(result.shape[1]):
            _, low, high, _ = _sorted(far_before[y, x], before[y, x], after[y, x], far_after[y, x])
            weight = np.uint8(min(removed[y, x], np.uint8(RECOLOURED)) * (WHOLE // RECOLOURED))
            result[y, x] = _mix(current[y, x], min(max(current[y, x], low), high), weight)


@kernel
def _sorted(a: np.uint8, b: np.uint8, c: np.uint8, d: np.uint8) -> tuple[np.uint8, ...]:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return min(a, b, c, d), min(low, high), max(low, high), max(a, b, c, d)


@kernel
def _pull(high: np.uint8, low: np.uint8, reach: np.uint8) -> np.int16:
    """Their difference up to half of `reach`. Beyond that it falls to nothing, as an outlier."""
    difference = np.subtract(high, low)
    return np.int16(min(difference, np.subtract(max(reach, difference), difference)))


@kernel
def _mix(start: np.uint8, end: np.uint8, weight: np.uint8 | np.uint16) -> np.uint8:
    step = np.int16((np.int16(end) - np.int16(start)) * np.int16(weight) + WHOLE // 2)
    return np.uint8(start + np.right_shift(step, np.int16(WHOLE_BITS)))
