"""Denoises spatially by shrinking the DCT of overlapping 4×4 blocks, coarse to fine.

Each scale takes its blocks' means from the cleaned scale above it, and nothing else, which avoids
ringing (after Facciolo, Pierazzo and Morel 2017). The kernels transform back only what they take
away, so that 16 bits are enough and detail that is kept suffers no rounding. They use ufuncs for
operators, which numba would widen to 64 bits.
"""

import numpy as np

from vidfix.frame import Array, Plane, frozen
from vidfix.kernel import GRID, PLANE, kernel, typed_kernel
from vidfix.stages.denoise.cells import CELL, blend_rows, box_mean, roughness_rows

THRESHOLD = 2.1  # in noise σ: smaller coefficients go, and those over twice as large stay whole
# scales the threshold at coarse scales, where more detail lies under the noise
COARSE_CAUTION = 0.75
INVISIBLE = 0.4  # levels of noise; rounding to 8 bits leaves about as much

_GAIN = 8  # converts levels to the kernels' coefficient units
_MAX_LIMIT = np.float32(2000)  # keeps the kernels' sums within 16 bits
# The DCT's odd basis vectors hold √2·cos(π/8) and √2·sin(π/8). These are each minus one, in 2⁻¹⁶.
_OUTER = 20091
_INNER = -30068

Four = tuple[np.int16, np.int16, np.int16, np.int16]

MIN_SMOOTHING = np.float32(0.3)  # the share of the filter that the roughest texture gets
ROUGHNESS_REACH = 2  # cells each way, over which roughness is averaged


def shrink(plane: Plane, octaves: Array, share: Array) -> Plane:
    """Return the plane with its noise removed.

    `octaves` is the noise from fine to coarse, each as the deviation of white noise that is as
    strong there. `share` is the part of its variance that is present in each cell.
    """
    limits, sigmas = [], octaves.tolist()  # plain floats: numpy is slow on so few
    for depth, own in enumerate(sigmas):
        scale = (COARSE_CAUTION if depth else 1) / 2**depth
        pair = own * scale, sigmas[min(depth + 1, len(sigmas) - 1)] * scale
        if max(pair) < INVISIBLE:
            break
        limits.append([THRESHOLD * _GAIN * each for each in pair])
    return _shrink(frozen(plane), np.array(limits, np.float32), share) if limits else plane


@typed_kernel(PLANE, GRID, GRID)
def _shrink(plane: Plane, limits: Array, share: Array) -> Plane:
    """Denoise all scales in one call, since each return to Python waits for the GIL."""
    scales = [plane.copy()]
    for depth in range(len(limits)):
        scales.append(halve_scale(scales[depth]))
    clean = scales[-1]
    for depth in range(len(limits) - 1, -1, -1):
        padded, coarser = pad_scale(scales[depth]), (scales[depth + 1], clean)
        clean = np.empty(scales[depth].shape, np.uint8)
        _shrink_scale(padded, coarser, share, (1 << depth) / CELL, limits[depth], clean)
    return clean


@kernel
def halve_scale(plane: Plane) -> Plane:
    """Return the means of 2×2 pixels. An odd side repeats its last pixel."""
    height, width = plane.shape
    half = np.empty(((height + 1) // 2, (width + 1) // 2), np.uint8)
    for y in range(len(half)):
        upper, lower = plane[2 * y], plane[min(2 * y + 1, height - 1)]
        half[y, -1] = (upper[-1] + lower[-1] + 1) >> 1
        for x in range(width // 2):
            total = np.uint16(upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1] + 2)
            half[y, x] = total >> 2
    return half


@kernel
def pad_scale(plane: Plane) -> Plane:
    """Return the plane mirrored by two pixels on each side, and by one more to make a side even."""
    height, width = plane.shape
    padded = np.empty((height + height % 2 + 4, width + width % 2 + 4), np.uint8)
    for y in range(len(padded)):
        source, inner = plane[_mirrored(y - 2, height)], padded[y, 2:]
        for x in range(width):
            inner[x] = source[x]
        for x in range(width, len(inner)):
            inner[x] = source[_mirrored(x, width)]
        padded[y, 0], padded[y, 1] = source[min(1, width - 1)], source[0]
    return padded


@kernel
def _mirrored(index: int, length: int) -> int:
    return min(max(index, -1 - index), max(2 * length - 1 - index, 0), length - 1)


@kernel
def _shrink_scale(
    padded: Plane,
    coarser: tuple[Plane, Plane],
    share: Array,
    cells_a_pixel: float,
    thresholds: Array,
    result: Plane,
) -> None:
    """Denoise one scale, in blocks that start on every second row and column.

    `coarser` is the next scale, before and after denoising.
    """
    width, blocks = padded.shape[1], coarser[0].shape[1] + 1
    excess = np.empty(blocks + 1, np.int16)
    bands = np.empty((4, width), np.int16)
    heads, tails = np.zeros((4, width), np.int16), np.zeros((4, width), np.int16)
    waiting, finished = np.zeros((2, width), np.int16), np.empty((2, width), np.int16)
    means, limits = np.empty(blocks, np.int16), np.empty((2, blocks), np.int16)
    cells, scales = np.empty(blocks, np.uint32), np.empty(blocks, np.float32)
    for block in range(blocks):
        cells[block] = min(int(2 * block * cells_a_pixel), share.shape[1] - 1)
    fine_limit, coarse_limit, last_cell_row = thresholds[0], thresholds[1], -1
    for y in range(0, len(result) + 2, 2):
        cell_row = min(int(y * cells_a_pixel), len(share) - 1)
        if cell_row != last_cell_row:
            last_cell_row = cell_row
            for block in range(blocks):
                scales[block] = share[cell_row, cells[block]]
            for block in range(blocks):
                present = np.sqrt(scales[block])
                limits[0, block] = np.int32(min(present * coarse_limit, _MAX_LIMIT))
                limits[1, block] = np.int32(min(present * fine_limit, _MAX_LIMIT))
        _noise_in_means(coarser, y // 2, excess, means)
        _transform_down(padded[y : y + 4], bands)
        for k in range(4):
            _noise_across(bands[k], limits[k // 2], limits[1], means, k == 0, heads[k], tails[k])
        _restore_down(heads, tails, waiting, finished)
        for row in range(max(y - 2, 0), min(y, len(result))):
            source, noise, target = padded[row + 2, 2:], finished[row % 2, 2:], result[row]
            for x in range(len(target)):
                target[x] = min(max(np.int16(source[x] - noise[x]), np.int16(0)), np.int16(255))


@kernel
def _noise_in_means(coarser: tuple[Plane, Plane], row: int, excess: Array, means: Array) -> None:
    """Write what the coarser scale removed from each block of a row into `means`.

    Borders repeat.
    """
    noisy, clean = coarser
    above, below = max(row - 1, 0), min(row, len(noisy) - 1)
    for x in range(noisy.shape[1]):
        excess[x + 1] = noisy[above, x] + noisy[below, x] - clean[above, x] - clean[below, x]
    excess[0], excess[len(means)] = excess[1], excess[len(means) - 1]
    for x in range(len(means)):
        means[x] = _GAIN * (excess[x] + excess[x + 1])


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
    """Write the noise in one vertical frequency of a row of blocks, as left and right halves."""
    # Bit masks replace a branch, since a load behind a branch is vectorised only with AVX-512.
    given, shrunk = np.int16(-1 if lowest else 0), np.int16(0 if lowest else -1)
    for block in range(len(means)):
        x = 2 * block
        a, b, c, d = _dct(band[x], band[x + 1], band[x + 2], band[x + 3])
        heads[x], heads[x + 1], tails[x + 2], tails[x + 3] = _inverse(
            np.int16(means[block] & given | _noise_in(a, low[block]) & shrunk),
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
    """Return the noise in a coefficient: all of it up to `limit`, falling to none at twice that."""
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


def shrink_sparing_texture(luma: Plane, octaves: Array, share: Array) -> Plane:
    """Return `shrink`'s result, weakened in dense texture, which it cannot tell from noise."""
    smooth = shrink(luma, octaves, share)
    if smooth is luma:
        return luma
    return _spare(luma, smooth, share, np.float32(max(octaves[0], INVISIBLE)))


@typed_kernel(PLANE, PLANE, GRID, np.float32)
def _spare(noisy: Plane, smooth: Plane, share: Array, sigma: np.float32) -> Plane:
    """Blend `noisy` towards `smooth` by Wiener's weight: the noise's variance over the total."""
    rough, result = np.empty_like(share), np.empty_like(noisy)
    rows, columns = rough.shape
    roughness_rows(noisy, rough, 0, rows)
    for y in range(rows):
        for x in range(columns):
            rough[y, x] /= np.sqrt(share[y, x])
    weights = box_mean(rough, ROUGHNESS_REACH)
    for y in range(rows):
        for x in range(columns):
            ratio = sigma / max(weights[y, x], sigma)
            weights[y, x] = max(ratio * ratio, MIN_SMOOTHING)
    blend_rows(noisy, smooth, weights, result, 0, len(result))
    return result
