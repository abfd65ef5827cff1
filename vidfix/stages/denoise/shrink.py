"""Spatial denoising by shrinking the DCT of overlapping 4×4 blocks, coarse to fine.

Each scale takes its blocks' means from the cleaned scale above it, and nothing else, which avoids
ringing (after Facciolo, Pierazzo and Morel 2017). The kernels transform back only what they take
away, so that 16 bits are enough and detail that is kept suffers no rounding. They use ufuncs
for operators, which numba would widen to 64 bits.
"""

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import in_bands, kernel
from vidfix.lazy import cv2
from vidfix.stages.denoise.cells import CELL

THRESHOLD = 2.1  # deviations: smaller coefficients go, those over twice as large stay whole
COARSE_CAUTION = 0.75  # the picture is denser at coarse scales, so more of it lies under the noise
INVISIBLE = 0.4  # levels of noise; rounding to 8 bits leaves about as much

_GAIN = 8  # from a deviation in levels to one in the kernels' coefficients
_MAX_LIMIT = np.float32(2000)  # keeps the kernels' sums within 16 bits
# The DCT's odd basis vectors hold √2·cos(π/8) and √2·sin(π/8): here less one, in 16-bit fractions.
_OUTER, _INNER = 20091, -30068

Four = tuple[np.int16, np.int16, np.int16, np.int16]


def shrink(plane: Plane, octaves: Array, share: Array) -> Plane:
    """The plane without its noise.

    `octaves` is the noise from fine to coarse, each as the deviation of white noise that is as
    strong there. `share` is the part of its variance that is present in each cell.
    """
    return _shrink(plane, octaves, np.sqrt(share), 0)


def _shrink(plane: Plane, octaves: Array, present: Array, depth: int) -> Plane:
    sigmas = octaves[depth:] / 2**depth * (COARSE_CAUTION if depth else 1)
    if len(sigmas) == 0 or sigmas[:2].max() < INVISIBLE:
        return plane
    rows, columns = plane.shape
    padded = cv2.copyMakeBorder(plane, 2, 2 + rows % 2, 2, 2 + columns % 2, cv2.BORDER_REFLECT)
    half = cv2.resize(padded, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    excess: Array = np.zeros(half.shape, np.int16)
    inner = half[1:-1, 1:-1]
    cleaned = _shrink(inner, octaves, present, depth + 1)
    if cleaned is not inner:
        excess = cv2.subtract(inner, cleaned, dtype=cv2.CV_16S)
        excess = cv2.copyMakeBorder(excess, 1, 1, 1, 1, cv2.BORDER_REFLECT)
    limits = (THRESHOLD * _GAIN * sigmas[:2]).astype(np.float32)
    result = np.empty((rows, columns), np.uint8)
    in_bands(
        _shrink_rows, rows, padded, excess, present, 2**depth / CELL, limits[0], limits[-1], result
    )
    return result


@kernel
def _shrink_rows(
    padded: Plane,
    excess: Array,
    present: Array,
    cells_a_pixel: float,
    fine_limit: np.float32,
    coarse_limit: np.float32,
    result: Plane,
    top: int,
    bottom: int,
) -> None:
    """Blocks start on every second row and column. `excess` is the noise in each 2×2 mean."""
    width, blocks = padded.shape[1], excess.shape[1] - 1
    bands = np.empty((4, width), np.int16)
    heads, tails = np.zeros((4, width), np.int16), np.zeros((4, width), np.int16)
    waiting, finished = np.zeros((2, width), np.int16), np.empty((2, width), np.int16)
    means, limits = np.empty(blocks, np.int16), np.empty((2, blocks), np.int16)
    cells, scales = np.empty(blocks, np.uint32), np.empty(blocks, np.float32)
    for block in range(blocks):
        cells[block] = min(int(2 * block * cells_a_pixel), present.shape[1] - 1)
    last_cell_row = -1
    for y in range(top, bottom + 2, 2):
        cell_row = min(int(y * cells_a_pixel), len(present) - 1)
        if cell_row != last_cell_row:
            last_cell_row = cell_row
            for block in range(blocks):
                scales[block] = present[cell_row, cells[block]]
            for block in range(blocks):
                limits[0, block] = np.int32(min(scales[block] * coarse_limit, _MAX_LIMIT))
                limits[1, block] = np.int32(min(scales[block] * fine_limit, _MAX_LIMIT))
        above, below = excess[y // 2], excess[y // 2 + 1]
        for x in range(blocks):
            means[x] = _GAIN * (above[x] + above[x + 1] + below[x] + below[x + 1])
        _transform_down(padded[y : y + 4], bands)
        for k in range(4):
            _noise_across(bands[k], limits[k // 2], limits[1], means, k == 0, heads[k], tails[k])
        _restore_down(heads, tails, waiting, finished)
        for row in range(max(y - 2, top), min(y, bottom)):
            source, noise, target = padded[row + 2, 2:], finished[row % 2, 2:], result[row]
            for x in range(len(target)):
                target[x] = min(max(np.int16(source[x] - noise[x]), np.int16(0)), np.int16(255))


@kernel
def _transform_down(rows: Plane, bands: Array) -> None:
    for x in range(rows.shape[1]):
        bands[0, x], bands[1, x], bands[2, x], bands[3, x] = _dct(
            np.int16(2 * rows[0, x]),
            np.int16(2 * rows[1, x]),
            np.int16(2 * rows[2, x]),
            np.int16(2 * rows[3, x]),
        )


@kernel
def _noise_across(
    band: Array, low: Array, high: Array, means: Array, lowest: bool, heads: Array, tails: Array
) -> None:
    """The noise in one vertical frequency of a row of blocks: their left and right halves."""
    for block in range(len(means)):
        x, mean = 2 * block, means[block]
        a, b, c, d = _dct(band[x], band[x + 1], band[x + 2], band[x + 3])
        heads[x], heads[x + 1], tails[x + 2], tails[x + 3] = _inverse(
            mean if lowest else _noise_in(a, low[block]),
            _noise_in(b, low[block]),
            _noise_in(c, high[block]),
            _noise_in(d, high[block]),
        )


@kernel
def _restore_down(heads: Array, tails: Array, waiting: Array, finished: Array) -> None:
    """Finish the two rows that these blocks share with those above; the other two wait."""
    for x in range(heads.shape[1]):
        a, b, c, d = _inverse(
            _rounded(heads[0, x] + tails[0, x], 2),
            _rounded(heads[1, x] + tails[1, x], 2),
            _rounded(heads[2, x] + tails[2, x], 2),
            _rounded(heads[3, x] + tails[3, x], 2),
        )
        # Four blocks of gain 4·_GAIN cover a pixel, and a quarter is taken already.
        finished[0, x] = _rounded(a + waiting[0, x], 5)
        finished[1, x] = _rounded(b + waiting[1, x], 5)
        waiting[0, x], waiting[1, x] = c, d


@kernel
def _noise_in(value: np.int16, limit: np.int16) -> np.int16:
    """All of a value up to the limit, falling to none of it at twice that (a firm threshold)."""
    room = max(np.subtract(np.add(limit, limit), np.abs(value)), np.int16(0))
    return min(max(value, np.negative(room)), room)


@kernel
def _dct(a: np.int16, b: np.int16, c: np.int16, d: np.int16) -> Four:
    (ends, outer), (middle, inner) = _butterfly(a, d), _butterfly(b, c)
    (mean, bend), (slope, zigzag) = _butterfly(ends, middle), _rotated(outer, inner)
    return mean, slope, bend, zigzag


@kernel
def _inverse(mean: np.int16, slope: np.int16, bend: np.int16, zigzag: np.int16) -> Four:
    (ends, middle), (outer, inner) = _butterfly(mean, bend), _rotated(slope, zigzag)
    (a, d), (b, c) = _butterfly(ends, outer), _butterfly(middle, inner)
    return a, b, c, d


@kernel
def _butterfly(a: np.int16, b: np.int16) -> tuple[np.int16, np.int16]:
    return np.add(a, b), np.subtract(a, b)


@kernel
def _rotated(a: np.int16, b: np.int16) -> tuple[np.int16, np.int16]:
    return (
        np.int16(_times(a, _OUTER) + _times(b, _INNER)),
        np.int16(_times(a, _INNER) - _times(b, _OUTER)),
    )


@kernel
def _times(value: np.int16, fraction: int) -> np.int16:
    product = np.multiply(np.int32(value), np.int32(fraction))
    return np.int16(value + np.int16(np.right_shift(product, np.int32(16))))


@kernel
def _rounded(value: np.int16, bits: int) -> np.int16:
    return np.int16(np.right_shift(np.int16(value + (1 << bits - 1)), np.int16(bits)))
