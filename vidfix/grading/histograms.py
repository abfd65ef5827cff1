"""Histogram equalisation, with or without a limit, for a frame or for each block of a grid."""

import functools

import numpy as np

from vidfix.frame import Array, Plane


def block_histograms(values: Plane, grid: tuple[int, int], levels: int) -> Array:
    """rows × columns × levels: the share of each block's pixels at each level."""
    bins = _first_bins(values.shape, grid, levels) + values
    counts = np.bincount(bins.ravel(), minlength=grid[0] * grid[1] * levels)
    counts = counts.reshape(*grid, levels).astype(np.float32)
    shares: Array = counts / counts.sum(-1, keepdims=True)
    return shares


def equalising_curves(histograms: Array, limit: Array | float = 1.0) -> Array:
    """The curves that flatten histograms, as far as each one's `limit` ε allows.

    At ε = 0 a curve changes nothing; at 1 it equalises fully. Its slope stays below 1 + 255·ε.
    """
    ceiling = (1 + 255 * np.asarray(limit, np.float32)[..., None]) / histograms.shape[-1]
    shares = _clipped(histograms, ceiling)
    # Each level goes to the middle of its share, and black and white stay where they are.
    middles = np.cumsum(shares, -1) - shares / 2
    middles -= middles[..., :1]
    curves: Array = middles / middles[..., -1:]
    return curves


def _clipped(histograms: Array, ceiling: Array) -> Array:
    """Cut at the ceiling, and pour the excess evenly over the bins until each reaches it too."""
    kept = np.minimum(histograms, ceiling)
    excess = 1 - kept.sum(-1, keepdims=True)
    # Were the k fullest bins to fill up, the others would share the rest. The true rise is the
    # greatest over k, which saves the usual rounds of clipping and sharing again.
    room = np.sort(ceiling - kept)
    others = np.arange(room.shape[-1], 0, -1, dtype=np.float32)
    rise = ((excess - np.cumsum(room, -1) + room) / others).max(-1, keepdims=True)
    clipped: Array = np.minimum(kept + np.maximum(rise, 0), ceiling)
    return clipped


@functools.lru_cache(maxsize=8)
def _first_bins(shape: tuple[int, int], grid: tuple[int, int], levels: int) -> Array:
    """For each pixel, where its block's histogram starts when all are laid end to end."""
    row, column = (
        np.arange(side) * blocks // side for side, blocks in zip(shape, grid, strict=True)
    )
    return (row[:, None] * grid[1] + column) * levels
