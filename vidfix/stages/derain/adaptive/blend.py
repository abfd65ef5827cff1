"""Applies the blend maps to a frame on the CPU. `model.py` is the reference for the luma.

The arithmetic is in 16 bits, so that a vector holds twice as many pixels as with floats. numpy's
functions stand in for some operators: they keep their operands' width in a kernel.
"""

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import NEW_PLANE, PLANE, SLICE, kernel, reads, typed_kernel
from vidfix.stages.derain.adaptive import layout
from vidfix.stages.derain.adaptive.layout import (
    BACKGROUND,
    BESIDE,
    CANDIDATES,
    CAPPED,
    MEDIAN,
    SECOND_DARKEST,
    ZERO,
)
from vidfix.stages.derain.adaptive.maps import (
    BIAS,
    DARKENING,
    DARKENING_STEPS,
    ROW_STEPS,
    SHARES,
    BlendMaps,
    interpolate_row,
)
from vidfix.stages.derain.adaptive.order_statistics import mean, median, ranked
from vidfix.stages.derain.adaptive.stack import FrameStack, PlaneStack
from vidfix.workers import in_slices

FLOOR = CANDIDATES  # index of the row after the candidates', which holds the darkest real level
RECOLOURED_BITS = 3  # log₂ of RECOLOURED
RECOLOURED = 1 << RECOLOURED_BITS  # levels removed from luma at which chroma is replaced in full

# Fixed point: `_product` drops 16 bits, so each pair of factors is scaled to give the unit wanted.
LEVEL_BITS = 4
LEVEL = 1 << LEVEL_BITS  # steps in one level
LOGIT = 128  # steps in one unit of alpha's log odds
HALF = 1 << 13  # an alpha of a half
DIFFERENCE_FACTOR = 2**16 * LEVEL // (256 * ROW_STEPS)
EXCESS_FACTOR = 32  # scales the excess to fill 16 bits
SLOPE_FACTOR = round(
    2**16 * LOGIT * layout.SLOPE_GAIN / (layout.OUTPUT_STEPS * ROW_STEPS * LEVEL * EXCESS_FACTOR)
)
BIAS_DIVISOR = layout.OUTPUT_STEPS * ROW_STEPS // (layout.BIAS_GAIN * LOGIT)
DARKENING_DIVISOR = DARKENING_STEPS * ROW_STEPS // LEVEL
SIGMOID_REACH = 712  # steps of log odds, from which alpha is 0 or 1


def blend_luma(stack: FrameStack, maps: BlendMaps, reach: int) -> Plane:
    """Return the cleaned luma. `reach` is the distance of the spatial candidates, in pixels."""
    result = np.empty_like(stack.current)
    in_slices(_blend_rows, len(result), stack.planes, *maps, reach, result)
    return result


def blend_chroma(planes: PlaneStack, removed: Plane, reach: int) -> Plane:
    """Return chroma moved towards its temporal median, where levels were `removed` from luma."""
    result = np.empty_like(removed)
    in_slices(_recolour, len(result), planes, removed, 3 * reach - 2, result)
    return result


@typed_kernel(
    (PLANE,) * 6, reads(np.uint8, 3), reads(np.uint8, 3), int, int, int, NEW_PLANE, *SLICE
)
def _blend_rows(
    planes: tuple[Plane, ...],
    coarse_maps: Array,
    fine_maps: Array,
    cell_rows: int,
    pixel_rows: int,
    reach: int,
    result: Plane,
    top: int,
    bottom: int,
) -> None:
    current, width = planes[2], result.shape[1]
    coarse = np.empty((SHARES + 1, width), np.int16)
    fine = np.empty((layout.PIXEL_OUTPUTS, width), np.int16)
    real = np.empty((CANDIDATES + 1, width), np.uint8)
    excess, alpha = np.empty(width, np.int16), np.empty(width, np.int16)
    line = np.empty(width + 2 * reach, np.uint8)
    for y in range(top, bottom):
        if y == top or y % pixel_rows == 0:  # the coarse maps hardly change in so few rows
            interpolate_row(coarse_maps, y // pixel_rows, cell_rows // pixel_rows, coarse)
        interpolate_row(fine_maps, y, pixel_rows, fine)
        _fetch_real_pixels(planes, y, reach, line, real)
        # Three short loops keep more of the processor busy than one long one.
        for x in range(width):
            excess[x] = _excess(current[y, x], real, coarse, x)
        for x in range(width):
            alpha[x] = _alpha(fine[BIAS, x], coarse[SHARES, x], excess[x])
        for x in range(width):
            removed = _product(np.int16(excess[x] * (2**15 // HALF)), alpha[x])
            darkening = np.int16(np.uint16(fine[DARKENING, x]) // np.uint16(DARKENING_DIVISOR))
            removed = np.right_shift(
                np.int16(removed + darkening + LEVEL // 2), np.int16(LEVEL_BITS)
            )
            # These two clamps hold whatever the maps say.
            removed = max(removed, np.int16(-layout.MAX_BRIGHTENING))
            cleaned = max(np.subtract(np.int16(current[y, x]), removed), np.int16(real[FLOOR, x]))
            result[y, x] = min(cleaned, np.int16(255))


@kernel
def _excess(level: np.uint8, real: Array, coarse: Array, x: int) -> np.int16:
    """Return by how many steps the pixel in column `x` exceeds the blend of its candidates."""
    first = np.int16(real[BESIDE, x])
    excess = np.int16((np.int16(level) - first) * LEVEL + SHARES // 2)  # products round down
    for index in range(SHARES):
        difference = np.int16((first - np.int16(real[index + 1, x])) * DIFFERENCE_FACTOR)
        excess = np.add(excess, _product(difference, coarse[index, x]))
    return excess


@kernel
def _alpha(bias: np.int16, slope: np.int16, excess: np.int16) -> np.int16:
    """Return how far a pixel moves towards the blend. A cubic gives the sigmoid to within 1 %."""
    limit, zero = np.int16(layout.MAX_EXCESS * LEVEL), np.int16(ZERO * ROW_STEPS)
    evidence = np.int16(min(max(excess, np.int16(-limit)), limit) * EXCESS_FACTOR)
    log_odds = np.int16(np.int16(np.uint16(bias) // np.uint16(BIAS_DIVISOR)) - zero // BIAS_DIVISOR)
    log_odds = np.add(log_odds, _product(evidence, np.int16((slope - zero) * SLOPE_FACTOR)))
    nearness = max(np.subtract(np.int16(SIGMOID_REACH), np.abs(log_odds)), np.int16(0))
    nearness = np.int16(nearness * (2**15 // SIGMOID_REACH))
    tail = _product(_product(nearness, nearness), nearness)
    swing = np.int16(HALF - tail)
    return np.int16(HALF + np.bitwise_xor(swing, np.right_shift(log_odds, np.int16(15))))


@kernel
def _product(one: np.int16, other: np.int16) -> np.int16:
    """Return the upper 16 bits of the product, which processors have one instruction for."""
    return np.int16(np.right_shift(np.multiply(np.int32(one), np.int32(other)), np.int32(16)))


@kernel
def _fetch_real_pixels(
    planes: tuple[Plane, ...], y: int, reach: int, line: Array, result: Array
) -> None:
    """Write a row's candidates and its floor into `result`. `line` is scratch for a padded row."""
    far_before, before, current, after, far_after, background = planes
    height, width = current.shape
    above, below, right = max(y - reach, 0), min(y + reach, height - 1), line[2 * reach :]
    _pad_row(current, y, reach, line)
    for x in range(width):
        result[BESIDE, x], result[CAPPED, x] = mean(line[x], right[x]), current[y, x]
    for plane in (before, after):
        _pad_row(plane, y, reach, line)
        for x in range(width):
            nearby = max(max(line[x], right[x]), max(plane[above, x], plane[below, x]))
            result[CAPPED, x] = min(result[CAPPED, x], max(nearby, plane[y, x]))
    for x in range(width):
        result[MEDIAN, x] = median(current[y, x], before[y, x], after[y, x])
        result[BACKGROUND, x] = background[y, x]
    for x in range(width):
        darkest, second, _, _ = ranked(far_before[y, x], before[y, x], after[y, x], far_after[y, x])
        result[SECOND_DARKEST, x], result[FLOOR, x] = second, darkest
    for x in range(width):
        others = min(min(current[y, x], background[y, x]), result[BESIDE, x])
        result[FLOOR, x] = min(result[FLOOR, x], others)


@typed_kernel((PLANE,) * 5, PLANE, int, NEW_PLANE, *SLICE)
def _recolour(
    planes: PlaneStack, removed: Plane, reach: int, result: Plane, top: int, bottom: int
) -> None:
    """Blend chroma. The median is clamped so that no object takes the background's colour."""
    far_before, before, current, after, far_after = planes
    height, width = current.shape
    line = np.empty(width + 2 * reach, np.uint8)
    right = line[2 * reach :]
    for y in range(top, bottom):
        _pad_row(current, y, reach, line)
        above, below = max(y - reach, 0), min(y + reach, height - 1)
        for x in range(width):
            own = current[y, x]
            _, low, high, _ = ranked(far_before[y, x], before[y, x], after[y, x], far_after[y, x])
            least, _, _, most = ranked(line[x], right[x], current[above, x], current[below, x])
            usual = median(median(own, low, high), min(least, own), max(most, own))
            share = np.int16(min(removed[y, x], np.uint8(RECOLOURED)))
            step = np.int16((np.int16(usual) - np.int16(own)) * share + RECOLOURED // 2)
            result[y, x] = np.int16(own) + np.right_shift(step, np.int16(RECOLOURED_BITS))


@kernel
def _pad_row(plane: Plane, y: int, margin: int, line: Array) -> None:
    """Copy a row into `line`, with its first and last pixels repeated."""
    width, inner = plane.shape[1], line[margin:]
    for x in range(margin):
        line[x], inner[width + x] = plane[y, 0], plane[y, width - 1]
    for x in range(width):
        inner[x] = plane[y, x]
