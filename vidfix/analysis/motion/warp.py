"""Moves each block of a plane by its own vector, with cubic interpolation.

A general remap fetches pixel by pixel. Here a block's pixels are fetched eight at a time into
long rows, which the filters then run along in vector registers: over ten times as fast.
"""

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import in_bands, kernel

WORD = 8  # pixels that move in one load
TAPS = 4
PHASES = 32  # positions between two pixels
WEIGHT_BITS = 6  # so that a weighted sum of pixels fits 16 bits
SHARPNESS = -0.6  # the free parameter of Keys' cubic (1981)


def _cubic_weights() -> Array:
    x = np.abs(np.arange(PHASES)[:, None] / PHASES - np.arange(-1, TAPS - 1))
    near = ((SHARPNESS + 2) * x - (SHARPNESS + 3)) * x * x + 1
    far = SHARPNESS * (((x - 5) * x + 8) * x - 4)
    # Rounding the running sums keeps each set's total exact.
    sums = np.rint(np.where(x <= 1, near, far).cumsum(axis=1) * 2**WEIGHT_BITS)
    return np.diff(sums, prepend=0).astype(np.int16)


WEIGHTS = _cubic_weights()


def warp(plane: Plane, vectors: Array, block_height: int, block_width: int) -> Plane:
    """Pixel (x, y) of the result is `plane` at (x, y) + its block's vector. Borders repeat."""
    steps = np.rint(vectors * PHASES).astype(np.int32)
    result = np.empty(plane.shape, np.uint8)
    in_bands(_warp, len(plane), *_views(plane), steps, block_height, block_width, result)
    return result


def shift(plane: Plane, vectors: Array, block_height: int, block_width: int) -> Plane:
    """Like `warp`, but by whole pixels, which needs no filter."""
    steps = np.rint(vectors).astype(np.int32)
    result = np.empty(plane.shape, np.uint8)
    in_bands(_shift, len(plane), *_views(plane), steps, block_height, block_width, result)
    return result


def _views(plane: Plane) -> tuple[Array, Array]:
    """The pixels in one row, and the word that starts at each of them."""
    pixels = plane.ravel()
    pixels.flags.writeable = False
    return pixels, np.ndarray(max(0, pixels.size - WORD + 1), np.uint64, pixels, strides=(1,))


@kernel
def _warp(
    pixels: Array,
    words: Array,
    steps: Array,
    block_height: int,
    block_width: int,
    result: Plane,
    top: int,
    bottom: int,
) -> None:
    height, width = result.shape
    blocks = steps.shape[1]
    span = (blocks * block_width + WORD - 1) // WORD * WORD
    across = np.empty((TAPS, span), np.int16)
    down = np.empty((TAPS, span), np.int16)
    fetched = np.empty((TAPS, span), np.uint8)
    filtered = np.empty((TAPS, span), np.uint8)  # the last four rows, in a ring
    corners = np.empty((blocks, 2), np.int32)

    for block_row in range(top // block_height, (bottom - 1) // block_height + 1):
        moves = steps[block_row]
        for tap in range(TAPS):
            for block in range(blocks):
                right, below = moves[block, 0] % PHASES, moves[block, 1] % PHASES
                for x in range(block * block_width, (block + 1) * block_width):
                    across[tap, np.uint32(x)] = WEIGHTS[right, tap]
                    down[tap, np.uint32(x)] = WEIGHTS[below, tap]

        for block in range(blocks):
            corners[block, 0] = moves[block, 0] // PHASES - 1
            corners[block, 1] = moves[block, 1] // PHASES

        first = max(top, block_row * block_height)
        for y in range(first - 1, min(bottom, (block_row + 1) * block_height) + 2):
            _fetch(pixels, words, corners, block_width, y, height, width, fetched, TAPS)
            _filter(fetched, 0, across, filtered[y % TAPS], width)
            if y >= first + 2:
                _filter(filtered, y + 1, down, result[y - 2], width)


@kernel
def _shift(
    pixels: Array,
    words: Array,
    steps: Array,
    block_height: int,
    block_width: int,
    result: Plane,
    top: int,
    bottom: int,
) -> None:
    height, width = result.shape
    fetched = np.empty((1, (steps.shape[1] * block_width + WORD - 1) // WORD * WORD), np.uint8)
    for y in range(top, bottom):
        _fetch(pixels, words, steps[y // block_height], block_width, y, height, width, fetched, 1)
        for x in range(width):
            result[y, x] = fetched[0, x]


@kernel
def _fetch(
    pixels: Array,
    words: Array,
    moves: Array,
    block_width: int,
    y: int,
    height: int,
    width: int,
    fetched: Array,
    taps: int,
) -> None:
    """Fill `fetched[tap]` with row `y`, each block moved by its whole pixels and `tap` more."""
    fetched_words = fetched.view(np.uint64)
    for block in range(len(moves)):
        start = block * block_width
        row = min(max(y + moves[block, 1], 0), height - 1) * width
        left = start + moves[block, 0]
        if block_width >= WORD and 0 <= left <= width - block_width - taps + 1:
            for word in range(block_width // WORD):
                for tap in range(taps):
                    source = np.uint64(row + left + word * WORD + tap)
                    fetched_words[tap, np.uint64(start // WORD + word)] = words[source]
        else:
            for x in range(block_width):
                for tap in range(taps):
                    source = np.uint64(row + min(max(left + x + tap, 0), width - 1))
                    fetched[tap, np.uint64(start + x)] = pixels[source]


@kernel
def _filter(rows: Array, first: int, weights: Array, result: Array, width: int) -> None:
    a, b, c, d = first % TAPS, (first + 1) % TAPS, (first + 2) % TAPS, (first + 3) % TAPS
    for x in range(width):
        total = rows[a, x] * weights[0, x] + rows[b, x] * weights[1, x]
        total += rows[c, x] * weights[2, x] + rows[d, x] * weights[3, x]
        level = np.int16(np.int16(total + (1 << WEIGHT_BITS - 1)) >> WEIGHT_BITS)
        result[x] = min(max(level, np.int16(0)), np.int16(255))
