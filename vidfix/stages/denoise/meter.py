"""Measures a plane's noise octave by octave, since a camera's noise is seldom white.

An octave's figure is the deviation, in levels, of white noise that is as strong there.
"""

import math
import statistics
from collections import deque

import numpy as np

from vidfix.analysis import motion
from vidfix.analysis.noise import BLOCK, deviations_through, flattest, patches_at
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, Frame

OCTAVES = 4
MEASURED_PIXELS = 24_000
STEADY_FRAMES = 8
LONGEST_REPEAT = 4  # frames; a repeated frame differs by nothing, whatever its noise
WORTH_FOLLOWING = 2.0  # levels; fainter texture is not worth estimating motion for
MASKED_TO_BARE = 0.5, 0.8  # the noise as a share of all fine detail in the flattest patches
WEATHER_TO_GAUSSIAN = 0.72, 0.78  # evenness; compression takes noise a little below 0.8
LEVEL_TO_RISING = 1.5, 2.0  # the coarsest octave over the one before
BLOTCH_VISIBILITY = 1 / 3  # beside fine grain of the same figure

_CURVATURE = np.array([[1.0, -2, 1]])
_OCTAVE_SHARES = np.array([48, 12, 3, 1]) / 64  # of white noise's variance
_TINY = 1e-6


class Meter:
    """Texture passes for noise within a frame, and motion between frames: the lesser is nearer."""

    def __init__(self, channel: int) -> None:
        self.sigma = 0.0  # the latest frame's own finest octave
        self.levels = np.zeros(1)  # the means of the patches that it was measured in
        self.octaves = self._within = np.zeros(OCTAVES)
        self._channel = channel
        self._changes: deque[tuple[Array, float]] = deque(maxlen=LONGEST_REPEAT)
        self._steady_octaves: Smoothed[Array] = Smoothed(STEADY_FRAMES)
        self._steady_evenness: Smoothed[float] = Smoothed(STEADY_FRAMES)
        self._evenness = 0.0

    def update(self, frame: Frame, neighbour: Frame) -> None:
        """Measure `frame`. A still picture is its own neighbour."""
        plane = frame.planes[self._channel]
        corners = flattest(plane, BLOCK, MEASURED_PIXELS)
        patches = patches_at(plane, corners)
        found = within = _octaves(patches)
        if neighbour is not frame:
            if within[0] > WORTH_FOLLOWING and not motion.camera_is_fixed(frame, neighbour):
                corners = _followed(corners, plane.shape, motion.between(frame, neighbour))
            change = patches - patches_at(neighbour.planes[self._channel], corners)
            self._changes.append((_octaves(change) / math.sqrt(2), _evenness(change)))
            between, evenness = max(self._changes, key=lambda each: each[0][0])
            found = np.minimum(within, between)
            self._evenness = self._steady_evenness.update(evenness)
        self.sigma, self.levels = float(found[0]), patches.mean(axis=(1, 2))
        self.octaves, self._within = self._steady_octaves.update(np.array([found, within]))

    def without_scene(self) -> Array:
        """The octaves, less what keeps rising towards the coarse ones: the scene, or weather."""
        cautious = self.octaves.copy()
        for octave in range(1, OCTAVES - 1):
            own, coarser = self.octaves[octave : octave + 2]
            level = own * (own / max(coarser, _TINY)) ** 2
            cautious[octave] = min(own, max(cautious[octave - 1], level))
        cautious[-1] = min(cautious[-2:])
        octaves: Array = cautious + self._blotchy() * (self.octaves - cautious)
        return octaves

    def visible(self) -> float:
        """How noisy the plane looks, in levels: by its fine grain or by its blotches."""
        fine, next_finest, coarse, _ = self.octaves
        # Discount the scene, whose variance grows fourfold with each octave.
        grain = min(fine, math.sqrt(max(0, 4 * fine**2 - next_finest**2) / 3))
        blotches = self._blotchy() * coarse * BLOTCH_VISIBILITY
        # Texture masks noise, and moving texture is never quite cancelled between frames.
        bare = np.interp(fine / max(self._within[0], _TINY), MASKED_TO_BARE, (0, 1))
        return float(max(grain, blotches) * bare)

    def _blotchy(self) -> float:
        """How sure it is that the coarse octaves are noise: Gaussian in time, and levelling off."""
        rise = self.octaves[-1] / max(self.octaves[-2], _TINY)
        gaussian = np.interp(self._evenness, WEATHER_TO_GAUSSIAN, (0, 1))
        return float(gaussian * np.interp(rise, LEVEL_TO_RISING, (1, 0)))


def pixel_variance(octaves: Array) -> float:
    return float(np.square(octaves) @ _OCTAVE_SHARES)


def _evenness(patches: Array) -> float:
    """Mean size over deviation: 0.8 for Gaussian noise, less for sparse streaks and flakes."""
    sizes = np.abs(patches - patches.mean(axis=(1, 2), keepdims=True)).reshape(len(patches), -1)
    ratios = sizes.mean(axis=1) / np.sqrt(np.square(sizes).mean(axis=1) + _TINY)
    return float(statistics.median(ratios.tolist()))


def _octaves(patches: Array) -> Array:
    """The median over the quieter half of the patches: noise is in all, texture in some."""
    found = []
    for octave in range(OCTAVES):
        found.append(deviations_through(_CURVATURE, patches) * 2**octave)
        rows = patches[:, :-1:2] + patches[:, 1::2]
        patches = (rows[..., :-1:2] + rows[..., 1::2]) / 4
    quieter = np.argsort(found[0])[: (len(patches) + 1) // 2]
    return np.array([statistics.median(each[quieter].tolist()) for each in found])


def _followed(corners: Array, shape: tuple[int, ...], moves: motion.Motion) -> Array:
    """Where patches lie in the neighbour, to whole pixels: resampling would smooth the noise."""
    scale = np.divide(moves.shape, shape)
    blocks = (corners + np.divide(BLOCK, 2)) * scale // moves.block
    rows, columns = np.minimum(blocks, np.subtract(moves.vectors.shape[:2], 1)).astype(int).T
    moved: Array = corners + np.rint(moves.vectors[rows, columns, ::-1] / scale).astype(int)
    return moved
