"""Estimates the deviation of white noise in one plane, in its own levels (Pronkin 2025).

Every estimator finds the flattest patches, cancels what is left of the image there with a
linear filter, and divides the remainder's deviation by the filter's gain for noise.
"""

import functools
import math
import statistics
from typing import Literal

import numpy as np

from vidfix.frame import Array, Plane, frozen
from vidfix.kernel import PLANE, reads, typed_kernel
from vidfix.lazy import cv2

Estimator = Literal["block", "row", "two_box", "haar"]

BLOCK = (48, 48)  # rows and columns of a patch
ROW_PIECE = (2, 160)  # the same for the `row` estimator
PATCHES = 160  # sampled at most, so that the cost does not grow with the frame
MEASURED_PIXELS = 11_000  # about five blocks
MEASURED_SHARE = 0.125  # of a small image's patches
MAX_CLIPPED_SHARE = 0.01  # of a patch's pixels
NOISE_INTERVAL = 4 / 30  # seconds between estimates, where each frame need not have its own
NOISE_LAG = 7 / 30  # seconds over which estimates are smoothed

_CUBIC_CANCELLER = np.array([[10, -24, 6, 16, 6, -24, 10]]) / 105
_PARABOLA_REMAINDER = np.array([[3, -12, 18, -12, 3]]) / 35
_TWO_BOXES = np.pad(np.full((3, 3), 1 / 9), 1) - 1 / 25
_HAAR_DIAGONAL = np.array([[1, -1], [-1, 1]]) / 2
PATCH_AND_MASK = {
    "block": (BLOCK, _CUBIC_CANCELLER),
    "row": (ROW_PIECE, _PARABOLA_REMAINDER),
    "two_box": (BLOCK, _TWO_BOXES),
    "haar": (BLOCK, _HAAR_DIAGONAL),
}


def noise_sigma(plane: Plane, estimator: Estimator = "block") -> float:
    """Return the σ of the plane's noise in levels, or 0 if the plane is too small to tell."""
    shape, mask = PATCH_AND_MASK[estimator]
    patches = patches_at(plane, flattest(plane, shape), shape)
    if estimator != "block":
        return float(statistics.median(deviations_through(mask, patches).tolist()))
    # Filtering the columns too, and taking one of the quieter blocks, both leave less texture in
    # the estimate.
    return float(np.sort(deviations_through(mask.T @ mask, patches))[(len(patches) - 1) // 3])


def flattest(plane: Plane, shape: tuple[int, int] = BLOCK, pixels: int = MEASURED_PIXELS) -> Array:
    """Return the (top, left) corners of the flattest patches, which together hold about `pixels`.

    Clipped patches and bars are flatter than any, but have lost their noise: they are left out.
    """
    shape = _within(plane, shape)
    corners = _corners(plane.shape, shape)
    variances, clipped = _flatness(frozen(plane), corners, *shape)
    usable = (clipped <= MAX_CLIPPED_SHARE) & (variances > 0)
    if not usable.any():
        usable = clipped <= np.median(clipped)
    count = math.ceil(min(pixels / math.prod(shape), MEASURED_SHARE * len(corners)))
    chosen: Array = corners[usable][np.argsort(variances[usable])[:count]]
    return chosen


def spread(plane: Plane, count: int) -> Array:
    """Return the corners of about `count` blocks from all over the plane."""
    corners = _corners(plane.shape, _within(plane, BLOCK))
    return corners.take(np.linspace(0, len(corners) - 1, min(count, len(corners)), dtype=int), 0)


def patches_at(plane: Plane, corners: Array, shape: tuple[int, int] = BLOCK) -> Array:
    """Return the patches as a float32 stack. One that would cross the border is moved inside."""
    return _patches(plane, np.ascontiguousarray(corners), *_within(plane, shape))


def deviations_through(mask: Array, patches: Array) -> Array:
    """Return, for each patch, the σ of the white noise that would give its response to `mask`."""
    rows, columns = patches.shape[1:]
    if rows < mask.shape[0] or columns < mask.shape[1]:
        return np.zeros(len(patches))
    response = cv2.filter2D(patches.reshape(-1, columns), -1, mask, anchor=(0, 0))
    inside = response.reshape(patches.shape)[
        :, : rows - mask.shape[0] + 1, : columns - mask.shape[1] + 1
    ]
    variances = np.einsum("pyx,pyx->p", inside, inside) / inside[0].size
    deviations: Array = np.sqrt(variances / np.vdot(mask, mask))
    return deviations


def _within(plane: Plane, shape: tuple[int, int]) -> tuple[int, int]:
    return min(shape[0], plane.shape[0]), min(shape[1], plane.shape[1])


@functools.lru_cache(maxsize=32)
def _corners(plane: tuple[int, int], patch: tuple[int, int]) -> Array:
    """Return the (top, left) corners of up to PATCHES evenly spread, separate patches."""
    down, across = plane[0] // patch[0], plane[1] // patch[1]
    across = math.ceil(across / max(1, math.sqrt(down * across / PATCHES)))
    across = min(across, PATCHES)
    down = min(down, PATCHES // across)
    tops = np.linspace(0, plane[0] - patch[0], down).astype(np.intp)
    lefts = np.linspace(0, plane[1] - patch[1], across).astype(np.intp)
    return np.array([(top, left) for top in tops for left in lefts])


@typed_kernel(PLANE, reads(np.intp, 2), int, int, brief=True)
def _flatness(plane: Plane, corners: Array, rows: int, columns: int) -> tuple[Array, Array]:
    """Return each patch's variance and its share of clipped pixels, from every other row."""
    variances, clipped = np.empty(len(corners)), np.empty(len(corners))
    count = (rows + 1) // 2 * columns
    for patch in range(len(corners)):
        top, left = corners[patch, 0], corners[patch, 1]
        total = squares = full = video = beyond = np.int32(0)
        for y in range(top, top + rows, 2):
            row = plane[y, left : left + columns]
            for x in range(columns):
                value = np.int32(row[x])
                total = np.int32(total + value)
                squares = np.int32(squares + value * value)
                full = np.int32(full + ((value == 0) | (value == 255)))
                video = np.int32(video + ((value == 16) | (value == 235)))
                beyond = np.int32(beyond + ((value < 16) | (value > 235)))
        variances[patch] = squares / count - (total / count) ** 2
        # Limited-range black and white count as clipping only where few pixels pass them.
        clipped[patch] = (full + (video if video > beyond else 0)) / count
    return variances, clipped


@typed_kernel(PLANE, reads(np.intp, 2), int, int, brief=True)
def _patches(plane: Plane, corners: Array, rows: int, columns: int) -> Array:
    patches = np.empty((len(corners), rows, columns), np.float32)
    for patch in range(len(corners)):
        top = min(max(corners[patch, 0], 0), plane.shape[0] - rows)
        left = min(max(corners[patch, 1], 0), plane.shape[1] - columns)
        for y in range(rows):
            row = plane[top + y, left:]
            for x in range(columns):
                patches[patch, y, x] = row[x]
    return patches
