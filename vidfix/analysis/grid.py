"""Values held for each block of a grid over the frame, and interpolated between block centres."""

import functools

import numpy as np

from vidfix.frame import Array
from vidfix.kernel import kernel, reads
from vidfix.lazy import cv2

WEIGHT_BITS = 15  # interpolation weights are int16
POSITIONS = reads(np.uint16, 1), reads(np.int16, 1)  # of `positions`, in a signature


def block_means(values: Array, grid: tuple[int, ...]) -> Array:
    values = values.astype(np.float32, copy=False)
    return cv2.resize(values, (grid[1], grid[0]), interpolation=cv2.INTER_AREA)


def blurred(grid: Array) -> Array:
    """By one block, so that no block stands out."""
    return cv2.GaussianBlur(grid, (0, 0), 1, borderType=cv2.BORDER_REPLICATE)


def fitted_grid(blocks: int, shape: tuple[int, ...]) -> tuple[int, int]:
    """`blocks` each way, or fewer where there are not as many pixels."""
    return min(blocks, shape[0]), min(blocks, shape[1])


@functools.lru_cache(maxsize=32)
def positions(pixels: int, blocks: int) -> tuple[Array, Array]:
    """For each pixel along one side: the block centre before it, and the weight of the next."""
    place = np.clip((np.arange(pixels) + 0.5) * blocks / pixels - 0.5, 0, blocks - 1)
    return place.astype(np.uint16), (place % 1 * (1 << WEIGHT_BITS)).astype(np.int16)


def widened(grid: Array, width: int, dtype: type = np.float32) -> Array:
    """A grid interpolated across only, last row repeated. Kernels interpolate down as they go."""
    rows: Array = np.vstack([grid, grid[-1:]], dtype=dtype, casting="unsafe")
    return cv2.resize(rows, (width, len(rows)), interpolation=cv2.INTER_LINEAR)


@kernel
def between(one: np.int16, other: np.int16, weight: np.int16) -> np.int16:
    """For values of up to 14 bits. The high half of a product takes one instruction."""
    step = np.int16(np.subtract(other, one) << 16 - WEIGHT_BITS)
    return np.int16(one + np.int16(step * weight >> 16))
