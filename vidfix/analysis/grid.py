"""Holds one value per block of a grid over the frame, and interpolates between block centres."""

import functools

import numpy as np

from vidfix.frame import Array
from vidfix.kernel import kernel, reads
from vidfix.lazy import cv2

WEIGHT_BITS = 15  # interpolation weights are int16
# the signature entries for the result of `positions`
POSITIONS = reads(np.uint16, 1), reads(np.int16, 1)


def block_means(values: Array, grid: tuple[int, ...]) -> Array:
    values = values.astype(np.float32, copy=False)
    return cv2.resize(values, (grid[1], grid[0]), interpolation=cv2.INTER_AREA)


def blurred(grid: Array) -> Array:
    """Return the grid blurred by a Gaussian of one block, so that no block stands out."""
    return cv2.GaussianBlur(grid, (0, 0), 1, borderType=cv2.BORDER_REPLICATE)


def fitted_grid(blocks: int, shape: tuple[int, ...]) -> tuple[int, int]:
    """Return a grid's rows and columns: `blocks` each way, or fewer where pixels are fewer."""
    return min(blocks, shape[0]), min(blocks, shape[1])


@functools.lru_cache(maxsize=32)
def positions(pixels: int, blocks: int) -> tuple[Array, Array]:
    """Return, for each pixel along one side, the preceding block and the weight of the next one."""
    place = np.clip((np.arange(pixels) + 0.5) * blocks / pixels - 0.5, 0, blocks - 1)
    return place.astype(np.uint16), (place % 1 * (1 << WEIGHT_BITS)).astype(np.int16)


def widened(grid: Array, width: int, dtype: type = np.float32) -> Array:
    """Interpolate a grid horizontally, and repeat its last row. Kernels interpolate vertically."""
    rows: Array = np.vstack([grid, grid[-1:]], dtype=dtype, casting="unsafe")
    return cv2.resize(rows, (width, len(rows)), interpolation=cv2.INTER_LINEAR)


@kernel
def between(one: np.int16, other: np.int16, weight: np.int16) -> np.int16:
    """Interpolate linearly between values of up to 14 bits, with one multiply-high instruction."""
    step = np.int16(np.subtract(other, one) << 16 - WEIGHT_BITS)
    return np.int16(one + np.int16(step * weight >> 16))
