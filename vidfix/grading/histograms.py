"""Measures the blocks of a frame, and equalises their histograms with or without a clip limit."""

import functools
from functools import cached_property

import numpy as np

from vidfix.analysis.grid import block_means, fitted_grid
from vidfix.analysis.sampling import sampled
from vidfix.frame import Array, Frame, Plane
from vidfix.grading import hsi
from vidfix.lazy import cv2

# A fixed count also gives gradients the same scale at every frame size.
SAMPLES = 40_000  # pixels
SOBEL_GAIN = 4  # the Sobel filter's response to a step of 1


class Blocks:
    """Measures a frame's blocks on a sample of its pixels. All statistics run from 0 to 1."""

    def __init__(self, frame: Frame, count: int) -> None:
        self.levels = frame.colour.white - frame.colour.black + 1
        self._intensity, self._saturation = hsi.measure(sampled(frame, SAMPLES))
        self.grid = fitted_grid(count, self._intensity.shape)
        self.histograms = block_histograms(self._intensity, self.grid, self.levels)

    @cached_property
    def saturation_histograms(self) -> Array:
        return block_histograms(np.rint(self._saturation * 255).astype(np.uint8), self.grid, 256)

    @cached_property
    def intensity(self) -> Array:
        return block_means(self._intensity, self.grid) / (self.levels - 1)

    @cached_property
    def deviation(self) -> Array:
        squares = block_means(np.square(self._intensity / (self.levels - 1)), self.grid)
        deviation: Array = np.sqrt(np.maximum(squares - self.intensity**2, 0))
        return deviation

    @cached_property
    def gradient(self) -> Array:
        across, down = (cv2.Sobel(self._intensity, cv2.CV_32F, dx, 1 - dx) for dx in (1, 0))
        # The last bit of cv2.magnitude varies between runs.
        magnitude = np.sqrt(across**2 + down**2)
        return block_means(magnitude, self.grid) / SOBEL_GAIN / (self.levels - 1)

    @cached_property
    def saturation(self) -> Array:
        return block_means(self._saturation, self.grid)

    @property
    def peak_saturation(self) -> float:
        return float(self._saturation.max())

    def means_after(self, curves: Array) -> Array:
        """Return each block's mean intensity once it has passed through its own curve."""
        means: Array = (self.histograms * curves).sum(-1)
        return means


def block_histograms(values: Plane, grid: tuple[int, int], levels: int) -> Array:
    """Return rows × columns × levels: the share of each block's pixels at each level."""
    bins = _first_bins(values.shape, grid, levels) + values
    counts = np.bincount(bins.ravel(), minlength=grid[0] * grid[1] * levels)
    counts = counts.reshape(*grid, levels).astype(np.float32)
    shares: Array = counts / counts.sum(-1, keepdims=True)
    return shares


def equalising_curves(histograms: Array, limit: Array | float = 1.0) -> Array:
    """Return the curves that flatten histograms, as far as each one's `limit` ε allows.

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
    """Clip at the ceiling, and spread the excess evenly over the bins that are still below it."""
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
    """Return, for each pixel, where its block's histogram starts when all are laid end to end."""
    row, column = (
        np.arange(side) * blocks // side for side, blocks in zip(shape, grid, strict=True)
    )
    return (row[:, None] * grid[1] + column) * levels
