"""Computes the scores that need no reference: contrast, colour and visible distortion."""

import numpy as np

from vidfix.frame import Array, BgrImage, frozen
from vidfix.kernel import GRID, kernel, reads, typed_kernel
from vidfix.lazy import cv2
from vidfix.quality.basics import grey

BLOCK = 16  # pixels
GCF_SCALES = (1, 2, 4, 8, 16, 25, 50, 100, 200)  # pixels along the side of a superpixel
GCF_GAMMA = 2.2
PIQE_ACTIVE = 0.1  # variance of a block's normalised coefficients
PIQE_FLAT_RUN = 6  # pixels along a block's edge
PIQE_FLAT = 0.1  # a run with a lower σ shows blur or blocking
_MIDDLE = 128  # This is taken from the levels, so that their squares round less.


def michelson(image: BgrImage) -> float:
    """Return the mean over blocks of (max − min) / (max + min)."""
    plane = grey(image)
    tall, wide = (min(BLOCK, length) for length in plane.shape)
    rows, columns = plane.shape[0] // tall, plane.shape[1] // wide
    strips = plane[: rows * tall, : columns * wide].reshape(rows, tall, -1)
    high, low = (
        extreme(extreme(strips, 1).reshape(-1, wide), 1).astype(float)
        for extreme in (np.max, np.min)
    )
    return float(np.mean((high - low) / np.maximum(high + low, 1)))


def global_contrast_factor(image: BgrImage) -> float:
    """Return neighbours' differences, weighted over nine scales (Matković et al. 2005)."""
    light = cv2.LUT(grey(image), np.linspace(0, 1, 256, dtype=np.float32) ** GCF_GAMMA)
    sums, total = cv2.integral(light, sdepth=cv2.CV_64F), 0.0
    for number, scale in enumerate(GCF_SCALES, 1):
        perceived = cv2.sqrt(light if scale == 1 else _superpixels(sums, scale))
        pairs = (perceived[1:], perceived[:-1]), (perceived[:, 1:], perceived[:, :-1])
        steps = sum(cv2.norm(one, other, cv2.NORM_L1) for one, other in pairs if one.size)
        contrast = 100 * steps / max(1, sum(one.size for one, _ in pairs))
        total += ((-0.406385 * number / 9 + 0.334573) * number / 9 + 0.0877526) * contrast
    return float(total)


def colourfulness(image: BgrImage) -> float:
    """Return the spread and mean of the opponent colours, combined (Hasler and Süsstrunk 2003)."""
    means, squares = np.split(_opponent_sums(frozen(image.reshape(len(image), -1))), 2)
    means, squares = (3 * each / image.size for each in (means, squares))
    return float(np.sqrt(max(0, (squares - means**2).sum())) + 0.3 * np.linalg.norm(means))


def piqe(image: BgrImage) -> float:
    """Return the distortion of the active blocks, from 0 to 100 (Venkatanath et al. 2015)."""
    return _mean_distortion(frozen(_normalised(image)))


def _superpixels(sums: Array, scale: int) -> Array:
    """Return the means of whole squares, from an integral image. A narrow image gives one."""
    tall, wide = (min(scale, side - 1) for side in sums.shape)
    corners = sums[::tall, ::wide]
    means: Array = np.diff(np.diff(corners, axis=0), axis=1).clip(0) / (tall * wide)
    return means


@typed_kernel(reads(np.uint8, 2))
def _opponent_sums(rows: Array) -> Array:
    """Return the sums of red − green and of yellow − blue, and then those of their squares."""
    sums = np.zeros(4)
    for row in rows:
        redness = yellowness = red_squares = yellow_squares = np.int64(0)
        for x in range(len(row) // 3):
            blue, green, red = np.int32(row[3 * x]), np.int32(row[3 * x + 1]), row[3 * x + 2]
            first, second = np.int32(red - green), np.int32(red + green - 2 * blue)
            redness, red_squares = redness + first, red_squares + np.int32(first * first)
            yellowness, yellow_squares = yellowness + second, yellow_squares + np.int32(second**2)
        sums += np.array([redness, yellowness / 2, red_squares, yellow_squares / 4])
    return sums


def _normalised(image: BgrImage) -> Array:
    """Return the mean-subtracted, contrast-normalised coefficients, padded to whole blocks."""
    plane = grey(image)
    plane = np.pad(plane, [(0, -side % BLOCK) for side in plane.shape], "symmetric")
    stretched = np.rint(255 * np.arange(256) / max(plane.max(), 1)) - _MIDDLE
    levels: Array = cv2.LUT(plane, stretched.astype(np.float32))
    mean, spread = (
        cv2.GaussianBlur(values, (7, 7), 7 / 6, borderType=cv2.BORDER_REPLICATE)
        for values in (levels, levels * levels)
    )
    levels -= mean
    cv2.sqrt(cv2.absdiff(spread, np.square(mean, out=mean), spread), spread)
    spread += 1
    levels /= spread
    return levels


@typed_kernel(GRID)
def _mean_distortion(coefficients: Array) -> float:
    distortion = active = 1.0
    sums, squares = np.empty((2, coefficients.shape[1]), np.float32)  # down each block's columns
    for top in range(0, coefficients.shape[0], BLOCK):
        sums[:] = squares[:] = 0
        for y in range(top, top + BLOCK):
            for x in range(len(sums)):
                sums[x] += coefficients[y, x]
                squares[x] += coefficients[y, x] * coefficients[y, x]
        for left in range(0, len(sums), BLOCK):
            own_sums, own_squares = sums[left : left + BLOCK], squares[left : left + BLOCK]
            variance = _variance(own_sums.sum(), own_squares.sum(), BLOCK**2)
            if variance > PIQE_ACTIVE:
                active += 1
                if _has_flat_edge(coefficients[top : top + BLOCK, left : left + BLOCK]):
                    distortion += 1 - variance
                if _is_noisy(own_sums, own_squares, variance):
                    distortion += variance
    return 100 * distortion / active


@kernel
def _has_flat_edge(block: Array) -> bool:
    for edge in block[0, :], block[-1, :], block[:, 0], block[:, -1]:
        total = squares = 0.0
        for end in range(BLOCK):
            new, old = edge[end], edge[end - PIQE_FLAT_RUN] if end >= PIQE_FLAT_RUN else 0.0
            total, squares = total + new - old, squares + new * new - old * old
            if end >= PIQE_FLAT_RUN - 1 and _variance(total, squares, PIQE_FLAT_RUN) < PIQE_FLAT**2:
                return True
    return False


@kernel
def _is_noisy(sums: Array, squares: Array, variance: float) -> bool:
    """Return whether a block is as rough in its middle columns as around them, as noise is."""
    centre = _variance(sums[7] + sums[8], squares[7] + squares[8], 2 * BLOCK)
    # Columns 7 and 9, not 7 and 8, are left out: published scores come from MATLAB, which does so.
    others = sums.sum() - sums[7] - sums[9], squares.sum() - squares[7] - squares[9]
    surround = _variance(*others, (BLOCK - 2) * BLOCK)
    ratio, deviation = np.sqrt(centre / max(surround, 1e-24)), np.sqrt(variance)
    return bool(deviation > 2 * abs(deviation - ratio) / max(deviation, ratio))


@kernel
def _variance(total: float, squares: float, count: int) -> float:
    return max(0.0, squares - total * total / count) * (1 / (count - 1))
