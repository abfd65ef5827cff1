"""Motion-compensates a plane: moves each block by its own vector, with cubic interpolation.

A general remap fetches pixel by pixel. Here the patches that a row of blocks needs are copied side
by side into a strip, eight pixels at a time, and the filters run along it in vector registers.
"""

import numpy as np

from vidfix.frame import Array, Plane, frozen
from vidfix.kernel import NEW_PLANE, SLICE, kernel, reads, typed_kernel
from vidfix.workers import in_slices

WORD = 8  # pixels that move in one load
TAPS = 4  # of the interpolation filter
PHASE_BITS = 5  # fractional bits of a vector
PHASES = 1 << PHASE_BITS  # positions between two pixels
WEIGHT_BITS = 6  # so that a weighted sum of pixels fits 16 bits
SHARPNESS = -0.6  # the free parameter of Keys' cubic (1981)


def _cubic_weights() -> Array:
    """Return phases × taps of 64-bit words, each of which holds its weight eight times."""
    x = np.abs(np.arange(PHASES)[:, None] / PHASES - np.arange(-1, TAPS - 1))
    near = ((SHARPNESS + 2) * x - (SHARPNESS + 3)) * x * x + 1
    far = SHARPNESS * (((x - 5) * x + 8) * x - 4)
    # Rounding the running sums keeps each set's total exact.
    sums = np.rint(np.where(x <= 1, near, far).cumsum(axis=1) * 2**WEIGHT_BITS)
    weights: Array = np.diff(sums, prepend=0).astype(np.int8)
    return weights.repeat(WORD, axis=1).view(np.uint64)


WEIGHTS = _cubic_weights()


def warp(
    plane: Plane, vectors: Array, block: tuple[int, int], *, whole_pixels: bool = False
) -> Plane:
    """Return a plane whose pixel (x, y) is `plane` at (x, y) + its block's vector. Borders repeat.

    `block` is a block's height and width. Rounding to `whole_pixels` saves the filters.
    """
    pixels = frozen(plane).ravel()
    words = np.ndarray(max(0, pixels.size - WORD + 1), np.uint64, pixels, strides=(1,))
    steps = np.rint(vectors * (1 if whole_pixels else PHASES)).astype(np.int32)
    result = np.empty(plane.shape, np.uint8)
    in_slices(_warp, len(plane), pixels, words, steps, block, not whole_pixels, result)
    return result


@typed_kernel(
    reads(np.uint8, 1),
    reads(np.uint64, 1, contiguous=False),
    reads(np.int32, 3),
    (int, int),
    bool,
    NEW_PLANE,
    *SLICE,
)
def _warp(
    pixels: Array,
    words: Array,
    steps: Array,
    block: tuple[int, int],
    smooth: bool,
    result: Plane,
    top: int,
    bottom: int,
) -> None:
    (height, width), (block_height, block_width) = result.shape, block
    bits, lead, margin = (PHASE_BITS, 1, TAPS - 1) if smooth else (0, 0, 0)
    pitch = (block_width + margin + WORD - 1) // WORD  # words across a patch
    count = steps.shape[1] * pitch
    # For each word of the strip, these hold its column, its row offset, and both as one flat
    # offset.
    lefts, drops = np.empty(count, np.int64), np.empty(count, np.int64)
    offsets = np.empty(count, np.int64)
    outside = np.empty(count, np.uint32)  # the words that reach over a side
    kept = np.empty(count, np.uint32)  # the words that are not only margin
    strip, joined = np.empty((count + 1) * WORD, np.uint8), np.empty(count * WORD, np.uint8)
    filtered = np.empty((TAPS, count * WORD), np.uint8)  # the last four rows, in a ring
    weights = np.empty((2, TAPS, count * WORD), np.int8)
    strip_words, joined_words = strip.view(np.uint64), joined.view(np.uint64)
    weight_words = weights.view(np.uint64)

    for block_row in range(top // block_height, (bottom - 1) // block_height + 1):
        outside_count = kept_count = least_drop = most_drop = 0
        for column in range(steps.shape[1]):
            right, down = steps[block_row, column, 0], steps[block_row, column, 1]
            for i in range(column * pitch, (column + 1) * pitch):
                along = (i - column * pitch) * WORD
                lefts[i] = column * block_width + along + (right >> bits) - lead
                drops[i] = (down >> bits) - lead
                offsets[i] = drops[i] * width + min(max(lefts[i], 0), width - WORD)
                least_drop, most_drop = min(least_drop, drops[i]), max(most_drop, drops[i])
                outside[outside_count] = kept[kept_count] = i
                outside_count += not 0 <= lefts[i] <= width - WORD
                kept_count += along < block_width
                for tap in range(TAPS if smooth else 0):
                    weight_words[0, tap, i] = WEIGHTS[right % PHASES, tap]
                    weight_words[1, tap, i] = WEIGHTS[down % PHASES, tap]

        first = max(top, block_row * block_height)
        for y in range(first, min(bottom, (block_row + 1) * block_height) + margin):
            if width >= WORD and -least_drop <= y < height - most_drop:
                for i in range(count):
                    strip_words[i] = words[np.uint64(y * width + offsets[i])]
            elif width >= WORD:
                for i in range(count):
                    overshoot = y + drops[i] - min(max(y + drops[i], 0), height - 1)
                    strip_words[i] = words[np.uint64((y - overshoot) * width + offsets[i])]
            for j in range(outside_count):
                line = min(max(y + drops[outside[j]], 0), height - 1) * width
                strip_words[outside[j]] = _border_word(pixels, line, lefts[outside[j]], width)

            if smooth:
                a, b, c, d = (y + 1) % TAPS, (y + 2) % TAPS, (y + 3) % TAPS, y % TAPS
                for x in range(count * WORD):
                    taps = strip[x], strip[x + 1], strip[x + 2], strip[x + 3]
                    filtered[d, x] = _weighted(taps, weights, 0, x)
                if y < first + margin:
                    continue
                for x in range(count * WORD):
                    taps = filtered[a, x], filtered[b, x], filtered[c, x], filtered[d, x]
                    strip[x] = _weighted(taps, weights, 1, x)

            if block_width < WORD:
                for x in range(width):
                    joined[x] = strip[x // block_width * pitch * WORD + x % block_width]
            else:
                for i in range(kept_count):
                    joined_words[i] = strip_words[kept[i]]
            row = np.uint64(y - margin)
            for x in range(width):
                result[row, x] = joined[x]


@kernel
def _border_word(pixels: Array, line: int, left: int, width: int) -> np.uint64:
    """Return eight pixels from column `left` on as one word, repeating the row's first and last."""
    word = np.uint64(0)
    for x in range(WORD):
        pixel = pixels[np.uint64(line + min(max(left + x, 0), width - 1))]
        word |= np.uint64(pixel) << np.uint64(8 * x)
    return word


@kernel
def _weighted(taps: tuple[int, ...], weights: Array, axis: int, x: int) -> np.int16:
    total = taps[0] * weights[axis, 0, x] + taps[1] * weights[axis, 1, x]
    total += taps[2] * weights[axis, 2, x] + taps[3] * weights[axis, 3, x]
    # Unlike `>>`, the function keeps its operands' width, and so the whole sum stays narrow.
    level = np.right_shift(np.int16(total + (1 << WEIGHT_BITS - 1)), np.int16(WEIGHT_BITS))
    return min(max(level, np.int16(0)), np.int16(255))
