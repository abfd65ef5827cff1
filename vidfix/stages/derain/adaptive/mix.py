"""The pixel loops that carry out the network's plan. They only ever mix real pixels.

Each pixel has five candidates for what lay behind the weather. The plan blends them into one, and
the pixel moves part of the way to that. Every map is interpolated, so no edge of a cell shows.

numpy's functions stand in for some operators: they keep their operands' width in a kernel.
"""

from typing import NamedTuple

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import NEW_PLANE, PLANE, SLICE, kernel, reads, typed_kernel, writes
from vidfix.stages.derain.adaptive.features import CELL, ZERO, Six
from vidfix.stages.derain.adaptive.neighbours import Five
from vidfix.stages.derain.adaptive.order import excess, mean, median, ranked
from vidfix.workers import in_slices

# The first two suit things that move, and the rest scenery.
BESIDE, CAPPED, MEDIAN, SECOND_DARKEST, BACKGROUND = range(CANDIDATES := 5)
# A pixel's excess over the blend, and over these, hints at how much of it is weather.
CLUES = BESIDE, CAPPED, MEDIAN
CLUE_LIMIT = 32  # levels

WHOLE_BITS = 7
WHOLE = 1 << WHOLE_BITS  # a share of one; times a difference of levels, it still fits 16 bits
GAIN_UNITS, BIAS_UNITS = 256, 16  # steps of their bytes in one whole way
BIAS_STEP = np.int16(GAIN_UNITS // BIAS_UNITS)  # one step of the bias, in those of a gain
SHARES, GAINS = CANDIDATES - 1, len(CLUES) + 1  # how many maps of each there are
MOST, CELL_MAPS = SHARES + GAINS, SHARES + GAINS + 1
BIAS, CAUTION, DARKENING, UNDERSHOOT = range(PIXEL_MAPS := 4)
RECOLOURED = 8  # levels taken from luma at which chroma is replaced in full


class Plan(NamedTuple):
    """Maps of bytes.

    A blend starts as the first candidate, and moves by a share towards each of the others.
    The pixel then moves ½ + bias + Σ gain × clue of the way to the blend, from 0 up to the most.
    Caution is taken from the bias, except for a darkening within the leeway. Whatever that gives,
    it is brightened, darkened, or taken below the background by no more than so many levels.
    """

    cells: Array  # for each cell: the shares, the gains and the most
    pixels: Array  # for each reduced pixel: the bias, caution, darkening and undershoot
    leeway: int = 255  # levels; it is also the most that a pixel is brightened by


def clean_luma(planes: Six, plan: Plan, scale: int) -> Plane:
    result = np.empty_like(planes[2])
    maps = widened(plan.cells, CELL * scale), widened(plan.pixels, scale)
    in_slices(_mix_rows, len(result), planes, *maps, np.uint8(plan.leeway), scale, result)
    return result


def clean_chroma(five: Five, removed: Plane, scale: int) -> Plane:
    """Chroma moved towards its median over time, where levels were `removed` from luma."""
    result = np.empty_like(removed)
    in_slices(_recolour, len(result), five, removed, 3 * scale + 1, result)
    return result


def widened(maps: Array, factor: int) -> Array:
    """Interpolated across. Doubling again and again rounds the corners off."""
    if factor % 3 == 0:
        maps, factor = _tripled(maps), factor // 3
    for _ in range(factor.bit_length() - 1):
        count, rows, columns = maps.shape
        pairs = np.empty((count, rows, columns), "<u2")
        _double(maps.reshape(-1, columns), pairs.reshape(-1, columns))
        maps = pairs.view(np.uint8)
    return maps


@kernel
def candidates(planes: Six, scale: int, rows: Array) -> Array:
    """Rows × candidates × columns. Training learns on these."""
    width = planes[2].shape[1]
    result = np.empty((len(rows), CANDIDATES, width), np.uint8)
    for index in range(len(rows)):
        _fetch_candidates(planes, rows[index], scale, result[index])
    return result


@typed_kernel(reads(np.uint8, 3))
def _tripled(maps: Array) -> Array:
    count, rows, columns = maps.shape
    result = np.empty((count, rows, 3 * columns), np.uint8)
    for index in range(count):
        for y in range(rows):
            line, wide = _padded(maps[index], y, 1), result[index, y]
            for x in range(columns):
                own = np.uint16(line[x + 1])
                twice = np.add(np.add(own, own), np.uint16(1))
                wide[3 * x] = np.add(twice, line[x]) // np.uint16(3)
                wide[3 * x + 1] = own
                wide[3 * x + 2] = np.add(twice, line[x + 2]) // np.uint16(3)
    return result


@typed_kernel(PLANE, writes(np.uint16, 2))
def _double(values: Plane, pairs: Array) -> None:
    last = values.shape[1] - 1
    for y in range(len(values)):
        for x in range(last - 1):
            pairs[y, x + 1] = _pair(values[y, x], values[y, x + 1], values[y, x + 2])
        pairs[y, 0] = _pair(values[y, 0], values[y, 0], values[y, min(1, last)])
        pairs[y, last] = _pair(values[y, max(0, last - 1)], values[y, last], values[y, last])


@kernel
def _pair(left: np.uint8, middle: np.uint8, right: np.uint8) -> np.uint16:
    """The two bytes that take the middle one's place."""
    own = np.add(np.multiply(middle, np.uint16(3)), np.uint16(2))
    first, second = np.add(own, left), np.add(own, right)
    return np.uint16(np.right_shift(first, np.uint16(2)) | np.uint16((second & 0x3FC) << 6))


@typed_kernel(
    (PLANE,) * 6, reads(np.uint8, 3), reads(np.uint8, 3), np.uint8, int, NEW_PLANE, *SLICE
)
def _mix_rows(
    planes: Six,
    cells: Array,
    pixels: Array,
    leeway: np.uint8,
    scale: int,
    result: Plane,
    top: int,
    bottom: int,
) -> None:
    current, width = planes[2], result.shape[1]
    coarse, fine = np.empty((CELL_MAPS, width), np.int16), np.empty((PIXEL_MAPS, width), np.uint8)
    offered = np.empty((CANDIDATES, width), np.uint8)
    for y in range(top, bottom):
        if y == top or y % scale == 0:
            _interpolate(cells, y // scale, CELL, coarse)
            for index in range(SHARES, MOST):
                for x in range(width):
                    coarse[index, x] -= ZERO
        _interpolate(pixels, y, scale, fine)
        _fetch_candidates(planes, y, scale, offered)
        for x in range(width):
            level, blend = np.int16(current[y, x]), np.int16(offered[0, x])
            for index in range(SHARES):
                blend = _mix(blend, offered[index + 1, x], coarse[index, x])
            way = np.add(np.multiply(fine[BIAS, x], BIAS_STEP), np.int16(WHOLE - ZERO * BIAS_STEP))
            way = np.add(way, _weighed(level, blend, coarse[SHARES, x]))
            for index in range(len(CLUES)):
                clue, gain = offered[CLUES[index], x], coarse[SHARES + 1 + index, x]
                way = np.add(way, _weighed(level, clue, gain))
            wary_way = np.subtract(way, np.multiply(fine[CAUTION, x], BIAS_STEP))
            keen = _mix(level, blend, _share(way, coarse[MOST, x]))
            wary = _mix(level, blend, _share(wary_way, coarse[MOST, x]))
            result[y, x] = min(wary, max(keen, np.int16(level - leeway)))
        for x in range(width):
            own = current[y, x]
            least = excess(own, fine[DARKENING, x])
            floor = excess(min(own, offered[BACKGROUND, x]), fine[UNDERSHOOT, x])
            most = np.add(own, min(leeway, np.invert(own)))
            result[y, x] = min(max(max(result[y, x], least), floor), most)


@kernel
def _interpolate(maps: Array, y: int, factor: int, result: Array) -> None:
    """Row `y` of maps that have one row for each `factor` of the picture's, in 32nds."""
    above, part = divmod((2 * y + 1 - factor) * 16 // factor, 32)
    upper, lower = max(above, 0), min(above + 1, maps.shape[1] - 1)
    near, far = np.uint16(32 - part), np.uint16(part)
    for index in range(len(maps)):
        for x in range(result.shape[1]):
            one, other = np.uint16(maps[index, upper, x]), np.uint16(maps[index, lower, x])
            total = np.add(np.add(np.multiply(one, near), np.multiply(other, far)), np.uint16(16))
            result[index, x] = np.right_shift(total, np.uint16(5))


@kernel
def _fetch_candidates(planes: Six, y: int, scale: int, result: Array) -> None:
    far_before, before, current, after, far_after, background = planes
    height, width = current.shape
    near = scale + 1
    line = _padded(current, y, near)
    right = line[2 * near :]
    for x in range(width):
        result[BESIDE, x], result[CAPPED, x] = mean(line[x], right[x]), current[y, x]
    # What is bright on a walker is nearly as bright, close by, in both adjacent frames.
    above, below = max(y - near, 0), min(y + near, height - 1)
    for plane in (before, after):
        line = _padded(plane, y, near)
        right = line[2 * near :]
        for x in range(width):
            nearby = max(max(line[x], right[x]), max(plane[above, x], plane[below, x]))
            result[CAPPED, x] = min(result[CAPPED, x], max(nearby, plane[y, x]))
    for x in range(width):
        result[MEDIAN, x] = median(current[y, x], before[y, x], after[y, x])
    for x in range(width):
        _, second, _, _ = ranked(far_before[y, x], before[y, x], after[y, x], far_after[y, x])
        result[SECOND_DARKEST, x] = second
    for x in range(width):
        result[BACKGROUND, x] = background[y, x]


@typed_kernel((PLANE,) * 5, PLANE, int, NEW_PLANE, *SLICE)
def _recolour(five: Five, removed: Plane, reach: int, result: Plane, top: int, bottom: int) -> None:
    """The median stays among the colours around it: a walker must not take the ground's."""
    far_before, before, current, after, far_after = five
    height, width = current.shape
    for y in range(top, bottom):
        line = _padded(current, y, reach)
        above, below, right = max(y - reach, 0), min(y + reach, height - 1), line[2 * reach :]
        for x in range(width):
            own = current[y, x]
            _, low, high, _ = ranked(far_before[y, x], before[y, x], after[y, x], far_after[y, x])
            least, _, _, most = ranked(line[x], right[x], current[above, x], current[below, x])
            usual = median(median(own, low, high), min(least, own), max(most, own))
            share = np.int16(min(removed[y, x], np.uint8(RECOLOURED)) * (WHOLE // RECOLOURED))
            result[y, x] = _mix(own, np.int16(usual), share)


@kernel
def _padded(plane: Plane, y: int, margin: int) -> Array:
    width = plane.shape[1]
    line = np.empty(width + 2 * margin, np.uint8)
    for x in range(margin):
        line[x], line[margin + width + x] = plane[y, 0], plane[y, width - 1]
    inner = line[margin:]
    for x in range(width):
        inner[x] = plane[y, x]
    return line


@kernel
def _weighed(level: np.int16, candidate: np.int16, gain: np.int16) -> np.int16:
    clue = np.int16(level - np.int16(candidate))
    return np.int16(min(max(clue, np.int16(-CLUE_LIMIT)), np.int16(CLUE_LIMIT)) * gain)


@kernel
def _share(way: np.int16, most: np.int16) -> np.int16:
    return np.int16(min(max(np.right_shift(way, np.int16(1)), np.int16(0)), most))


@kernel
def _mix(start: np.int16, end: np.int16, share: np.int16) -> np.int16:
    step = np.int16((np.int16(end) - np.int16(start)) * share + WHOLE // 2)
    return np.int16(start + np.right_shift(step, np.int16(WHOLE_BITS)))
