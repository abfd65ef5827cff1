"""Measures a plane's noise octave by octave, since a camera's noise is seldom white.

An octave's figure is the deviation, in levels, of white noise that is as strong there.
"""

import math
from collections import deque

import numpy as np

from vidfix.analysis import motion
from vidfix.analysis.noise import BLOCK, deviation_through, flattest, patches_at
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, Frame

OCTAVES = 4
MEASURED_PIXELS = 24_000
STEADY_FRAMES = 8
LONGEST_REPEAT = 4  # frames; a repeated frame differs by nothing, whatever its noise
WORTH_FOLLOWING = 2.0  # levels; fainter texture is not worth estimating motion for

_CURVATURE = np.array([[1.0, -2, 1]])
_OCTAVE_SHARES = np.array([48, 12, 3, 1]) / 64  # of white noise's variance
_TINY = 1e-6


class Meter:
    """Texture passes for noise within a frame, and motion between frames: the lesser is nearer."""

    def __init__(self, channel: int) -> None:
        self.latest = self.steady = np.zeros(OCTAVES)
        self.levels = np.zeros(1)  # the means of the patches that were measured
        self._channel = channel
        self._between: deque[Array] = deque(maxlen=LONGEST_REPEAT)
        self._smoothed: Smoothed[Array] = Smoothed(STEADY_FRAMES)

    def update(self, frame: Frame, neighbour: Frame) -> None:
        """Measure `frame`. A still picture is its own neighbour."""
        plane = frame.planes[self._channel]
        corners = flattest(plane, BLOCK, MEASURED_PIXELS)
        patches = patches_at(plane, corners)
        found, self.levels = _octaves(patches), patches.mean(axis=(1, 2))
        if neighbour is not frame:
            if found[0] > WORTH_FOLLOWING and not motion.camera_is_fixed(frame, neighbour):
                corners = _followed(corners, plane.shape, motion.between(frame, neighbour))
            change = patches - patches_at(neighbour.planes[self._channel], corners)
            self._between.append(_octaves(change) / math.sqrt(2))
            found = np.minimum(found, max(self._between, key=lambda octaves: octaves[0]))
        self.latest, self.steady = found, self._smoothed.update(found)


def pixel_variance(octaves: Array) -> float:
    return float(np.square(octaves) @ _OCTAVE_SHARES)


def without_picture(octaves: Array) -> Array:
    """Noise levels off towards coarse octaves. What keeps rising is the scene, or weather."""
    result = octaves.copy()
    for octave in range(1, OCTAVES - 1):
        own = octaves[octave]
        level = own * (own / max(octaves[octave + 1], _TINY)) ** 2
        result[octave] = min(own, max(result[octave - 1], level))
    result[-1] = min(octaves[-1], result[-2])
    return result


def visible(octaves: Array) -> float:
    """How noisy the plane looks, in levels: by its fine grain or its coarse, texture discounted."""
    # A natural scene's variance grows fourfold with each octave.
    fine = math.sqrt(max(0, 4 * octaves[0] ** 2 - octaves[1] ** 2) / 3)
    coarse = octaves[1] * (octaves[1] / max(*octaves[1:], _TINY)) ** 2
    return max(min(fine, float(octaves[0])), float(coarse) / 2)


def _octaves(patches: Array) -> Array:
    found = []
    for octave in range(OCTAVES):
        found.append(deviation_through(_CURVATURE, patches) * 2**octave)
        rows = patches[:, :-1:2] + patches[:, 1::2]
        patches = (rows[..., :-1:2] + rows[..., 1::2]) / 4
    return np.array(found)


def _followed(corners: Array, shape: tuple[int, ...], moves: motion.Motion) -> Array:
    """Where patches lie in the neighbour, to whole pixels: resampling would smooth the noise."""
    scale = np.divide(moves.shape, shape)
    blocks = (corners + np.divide(BLOCK, 2)) * scale // moves.block
    rows, columns = np.minimum(blocks, np.subtract(moves.vectors.shape[:2], 1)).astype(int).T
    moved: Array = corners + np.rint(moves.vectors[rows, columns, ::-1] / scale).astype(int)
    return moved
