"""Computes the scores that need no reference: contrast, colour and visible distortion."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vidfix.frame import Array, BgrImage, resize
from vidfix.lazy import cv2
from vidfix.quality.basics import blocks, grey

BLOCK = 16  # pixels
GCF_SCALES = (1, 2, 4, 8, 16, 25, 50, 100, 200)  # pixels along the side of a superpixel
GCF_GAMMA = 2.2
PIQE_ACTIVE = 0.1  # variance of a block's normalised coefficients
PIQE_FLAT_RUN = 6  # pixels along a block's edge
PIQE_FLAT = 0.1  # a run with a lower σ shows blur or blocking


def michelson(image: BgrImage) -> float:
    """Return the mean over blocks of (max − min) / (max + min)."""
    tiles = blocks(grey(image), BLOCK)
    high, low = tiles.max((1, 2)).astype(float), tiles.min((1, 2)).astype(float)
    return float(np.mean((high - low) / np.maximum(high + low, 1)))


def global_contrast_factor(image: BgrImage) -> float:
    """Return neighbours' differences, weighted over nine scales (Matković et al. 2005)."""
    light = cv2.LUT(grey(image), np.linspace(0, 1, 256, dtype=np.float32) ** GCF_GAMMA)
    total = 0.0
    for number, scale in enumerate(GCF_SCALES, 1):
        rows, columns = (max(1, side // scale) for side in light.shape)
        perceived = 100 * np.sqrt(resize(light[: rows * scale, : columns * scale], (rows, columns)))
        steps = [np.abs(np.diff(perceived, axis=axis)) for axis in (0, 1)]
        contrast = sum(each.sum(dtype=float) for each in steps) / max(1, sum(s.size for s in steps))
        total += ((-0.406385 * number / 9 + 0.334573) * number / 9 + 0.0877526) * contrast
    return float(total)


def colourfulness(image: BgrImage) -> float:
    """Return the spread and mean of the opponent colours, combined (Hasler and Süsstrunk 2003)."""
    opponents = cv2.transform(image.astype(np.float32), np.array([[0, -1, 1], [-1, 0.5, 0.5]]))
    mean, deviation = cv2.meanStdDev(opponents)
    return float(np.linalg.norm(deviation) + 0.3 * np.linalg.norm(mean))


def piqe(image: BgrImage) -> float:
    """Return the distortion of the active blocks, from 0 to 100 (Venkatanath et al. 2015)."""
    tiles = blocks(_normalised(image), BLOCK)
    variance = tiles.var((1, 2), ddof=1)
    tiles, variance = tiles[variance > PIQE_ACTIVE], variance[variance > PIQE_ACTIVE]
    distortion = _has_flat_edge(tiles) * (1 - variance) + _is_noisy(tiles, variance) * variance
    return float(100 * (distortion.sum() + 1) / (len(tiles) + 1))


def _normalised(image: BgrImage) -> Array:
    """Return the mean-subtracted, contrast-normalised coefficients, padded to whole blocks."""
    plane = grey(image).astype(np.float64)
    plane = np.pad(plane, [(0, -side % BLOCK) for side in plane.shape], "symmetric")
    plane = np.rint(255 * plane / max(plane.max(), 1))
    mean, square = (
        cv2.GaussianBlur(values, (7, 7), 7 / 6, borderType=cv2.BORDER_REPLICATE)
        for values in (plane, plane * plane)
    )
    return np.asarray((plane - mean) / (np.sqrt(np.abs(square - mean * mean)) + 1))


def _has_flat_edge(tiles: Array) -> Array:
    edges = np.stack([tiles[:, 0], tiles[:, -1], tiles[:, :, 0], tiles[:, :, -1]], axis=1)
    runs = sliding_window_view(edges, PIQE_FLAT_RUN, axis=2)
    return np.asarray((runs.std(3, ddof=1) < PIQE_FLAT).any((1, 2)))


def _is_noisy(tiles: Array, variance: Array) -> Array:
    """Return whether each block is as rough in its middle columns as around them, as noise is."""
    centre = tiles[:, :, 7:9].std((1, 2), ddof=1)
    # Columns 7 and 9, not 7 and 8, are left out: published scores come from MATLAB, which does so.
    surround = np.delete(tiles, (7, 9), axis=2).std((1, 2), ddof=1)
    ratio, deviation = centre / np.maximum(surround, 1e-12), np.sqrt(variance)
    return np.asarray(deviation > 2 * np.abs(deviation - ratio) / np.maximum(deviation, ratio))
