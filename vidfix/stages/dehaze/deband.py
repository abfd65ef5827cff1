"""Removes the blocking and banding that a contrast gain has amplified."""

import numpy as np

from vidfix.analysis import local_stats
from vidfix.analysis.grid import POSITIONS, between, positions, widened
from vidfix.analysis.local_stats import FLAT, STEP
from vidfix.analysis.smoothing import soft_step
from vidfix.frame import Array, Frame, Plane
from vidfix.kernel import NEW_PLANE, PLANE, SLICE, reads, typed_kernel
from vidfix.workers import in_slices

MAX_GAIN = 4.5  # the most by which a curve raises a step
FRACTION = 6  # fractional bits of a level
WHOLE = (1 << 14) - 1  # stands for a share of 1
_MAP = reads(np.int16, 2)


def debanded(before: Frame, after: Frame) -> Frame:
    """Smooth the areas of the luma that were flat before their contrast was raised."""
    _, was_rough = local_stats.of_plane(before.y)
    means, roughness = local_stats.of_plane(after.y)
    raised = (roughness - was_rough).clip(0, 1)  # This is 1 where the contrast has doubled.
    flat = soft_step(was_rough, FLAT[::-1])
    shares, unit = flat * raised, 1 << FRACTION
    maps = (widened(each, after.width, np.int16) for each in (means * unit, shares * WHOLE))
    result, limit = np.empty_like(after.y), np.int16(STEP * MAX_GAIN * unit)
    in_slices(
        _deband, len(result), after.y, *maps, *positions(len(result), len(means)), limit, result
    )
    return after.with_planes(result)


@typed_kernel(PLANE, _MAP, _MAP, *POSITIONS, np.int16, NEW_PLANE, *SLICE)
def _deband(
    y: Plane,
    means: Array,
    shares: Array,
    block: Array,
    down: Array,
    limit: np.int16,
    result: Plane,
    top: int,
    bottom: int,
) -> None:
    for line in range(top, bottom):
        row, weight = block[line], down[line]
        for x in range(y.shape[1]):
            mean = between(means[row, x], means[row + 1, x], weight)
            share = between(shares[row, x], shares[row + 1, x], weight)
            own = np.int16(y[line, x] << FRACTION)
            target = np.add(own, min(max(np.subtract(mean, own), np.negative(limit)), limit))
            level = np.int16(between(own, target, np.add(share, share)) + (1 << FRACTION - 1))
            result[line, x] = np.right_shift(level, np.int16(FRACTION))
