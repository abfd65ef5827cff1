"""Shrinking cannot tell dense texture from noise, so there it takes only the noise's share."""

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import GRID, PLANE, typed_kernel
from vidfix.stages.denoise.cells import blend_rows, box_mean, roughness_rows
from vidfix.stages.denoise.shrink import INVISIBLE, shrink

LEAST_SMOOTHING = np.float32(0.3)  # the part of the filter that the roughest texture gets
REACH = 2  # cells each way, over which roughness is averaged


def shrink_sparing(luma: Plane, octaves: Array, share: Array) -> Plane:
    """Takes the arguments of `shrink`."""
    smooth = shrink(luma, octaves, share)
    if smooth is luma:
        return luma
    return _spare(luma, smooth, share, np.float32(max(octaves[0], INVISIBLE)))


@typed_kernel(PLANE, PLANE, GRID, np.float32)
def _spare(noisy: Plane, smooth: Plane, share: Array, sigma: np.float32) -> Plane:
    """Wiener's weight: the noise's variance over all that there is."""
    rough, result = np.empty_like(share), np.empty_like(noisy)
    rows, columns = rough.shape
    roughness_rows(noisy, rough, 0, rows)
    for y in range(rows):
        for x in range(columns):
            rough[y, x] /= np.sqrt(share[y, x])
    weights = box_mean(rough, REACH)
    for y in range(rows):
        for x in range(columns):
            ratio = sigma / max(weights[y, x], sigma)
            weights[y, x] = max(ratio * ratio, LEAST_SMOOTHING)
    blend_rows(noisy, smooth, weights, result, 0, len(result))
    return result
