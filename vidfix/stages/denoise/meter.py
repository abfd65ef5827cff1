"""Measures a plane's noise octave by octave, since a camera's noise is seldom white.

An octave's value is the σ, in levels, of white noise that is as strong in that octave.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from vidfix.analysis import motion
from vidfix.analysis.cache import FrameCached
from vidfix.analysis.exposure import common_change, frame_exposure
from vidfix.analysis.noise import (
    BLOCK,
    NOISE_LAG,
    flattest,
    patches_at,
    spread,
)
from vidfix.analysis.smoothing import Smoothed, soft_step
from vidfix.frame import Array, Frame, Plane
from vidfix.kernel import reads, typed_kernel

OCTAVES = 4  # from 1 pixel to 8
INTERVAL = 7 / 30  # seconds between readings; out of step with repeated frames
SLOW_LAG = 7 * INTERVAL  # seconds, for values that are smoothed from reading to reading
MEASURED_PIXELS = 24_000  # in the flattest patches
SPREAD_PATCHES = 13  # taken from all over the image
# Encoders suppress the noise in flat patches, so elsewhere it may be this many times as strong.
MAX_SUPPRESSION = 2.5
LIFTED_SUPPRESSION = 1.35  # the factor assumed after `tone`, whose debanding suppresses it too
SPIKY = (0.66, 0.78)  # evenness, from spiky to nearly Gaussian (0.8)
MAX_SPIKINESS = 1.3  # multiplies the thresholds in the spikiest noise
STEADY_LIGHT = 0.02  # the share by which the exposure may change between two frames
LONGEST_REPEAT = 4  # readings kept, since a repeated frame differs by nothing whatever its noise
MIN_TRACKED_TEXTURE = 2.0  # levels; fainter texture is not worth estimating motion for
MASKED_TO_BARE = 0.5, 0.8  # the noise as a share of all fine detail in the flattest patches
WEATHER_TO_GAUSSIAN = 0.72, 0.78  # evenness; compression takes noise a little below 0.8
LEVEL_TO_RISING = 1.5, 2.0  # the coarsest octave over the one before
BLOTCH_VISIBILITY = 1 / 3  # of coarse noise, relative to fine grain of the same σ

_CURVATURE_GAIN = 6  # of the mask (1, −2, 1), for white noise's variance
_OCTAVE_SHARES = np.array([48, 12, 3, 1]) / 64  # of white noise's variance
_TINY = 1e-6


class Change(NamedTuple):
    """Holds the noise in the difference between a frame and its neighbour."""

    flat: Array  # octaves, in the flattest patches
    anywhere: Array  # octaves, in patches from all over the image
    evenness: float  # see `_evenness`


class Reading(NamedTuple):
    """Holds the noise measured in the flattest patches of one plane of one frame."""

    within: Array  # octaves, within the frame alone
    levels: Array  # the patches' means
    change: Change | None  # a still image has none
    is_steady: bool = True  # whether the light was the same in both frames


def read(frame: Frame, neighbour: Frame, channel: int) -> Reading:
    """Measure plane `channel` of the frame. A still image is passed as its own neighbour."""
    plane, other = frame.planes[channel], neighbour.planes[channel]
    corners = flattest(plane, BLOCK, MEASURED_PIXELS)
    patches = patches_at(plane, corners)
    within, levels = _octaves(patches), patches.mean(axis=(1, 2))
    if neighbour is frame:
        return Reading(within, levels, None)
    fixed = motion.camera_is_fixed(frame, neighbour)
    if within[0] > MIN_TRACKED_TEXTURE and not fixed:
        corners = _followed(corners, plane.shape, motion.between(frame, neighbour))
    difference = patches - patches_at(other, corners)
    anywhere = _anywhere(plane, other) if fixed else np.zeros(OCTAVES)
    change = Change(_octaves(difference) / math.sqrt(2), anywhere, _evenness(difference))
    return Reading(within, levels, change, _has_steady_light(frame, neighbour))


@FrameCached
def _has_steady_light(frame: Frame, neighbour: Frame) -> bool:
    return abs(common_change(frame_exposure(frame), frame_exposure(neighbour))) < STEADY_LIGHT


class Meter:
    """Tracks one plane's noise from reading to reading.

    Texture inflates the estimate within a frame, and motion that between frames, so the lower
    counts.
    """

    def __init__(self, lag: float = NOISE_LAG) -> None:
        self.sigma = 0.0  # the finest octave of the latest reading
        self.levels = np.zeros(1)  # the means of the patches that it was taken in
        self.octaves = self._within = np.zeros(OCTAVES)  # in the flattest patches
        self.typical = self.octaves  # all over the image, as far as that can be told
        self._changes: deque[Change] = deque(maxlen=LONGEST_REPEAT)
        self._steady_octaves: Smoothed[Array] = Smoothed(lag)
        self._steady_evenness: Smoothed[float] = Smoothed(SLOW_LAG)
        self._evenness = self._trust = 0.0

    def update(self, reading: Reading | None, seconds: float, lifted: float = 0) -> None:
        """Add a reading. Given None, keep converging on the latest one.

        `lifted`, from 0 to 1, says how far the frame is a brightened night, which is noisy
        everywhere.
        """
        if reading:
            self._take(reading, max(seconds, INTERVAL), lifted)
        self.octaves, self._within, self.typical = self._steady_octaves.update(
            self._latest, seconds
        )

    def _take(self, reading: Reading, seconds: float, lifted: float) -> None:
        found, typical = reading.within, reading.within * (1 + lifted * (LIFTED_SUPPRESSION - 1))
        if reading.change:
            # Across a change of light texture does not cancel, and would pass for strong noise.
            if reading.is_steady or not self._changes:
                self._changes.append(reading.change)
            change = max(self._changes, key=lambda each: each.flat[0])
            found = np.minimum(found, change.flat)
            typical = change.anywhere.clip(found, MAX_SUPPRESSION * found)
            self._evenness = self._steady_evenness.update(change.evenness, seconds)
        self._trust = 1.0 if self._changes else lifted
        self.sigma, self.levels = float(found[0]), reading.levels
        self._latest = np.array([found, reading.within, typical])

    def without_detail(self) -> Array:
        """Return the octaves minus scene detail, which keeps rising towards the coarse ones."""
        cautious = self.octaves.copy()
        for octave in range(1, OCTAVES - 1):
            own, coarser = self.octaves[octave : octave + 2]
            level = own * (own / max(coarser, _TINY)) ** 2
            cautious[octave] = min(own, max(cautious[octave - 1], level))
        cautious[-1] = min(cautious[-2:])
        trust = self._trust * self._levelling()
        octaves: Array = cautious + trust * (self.typical - cautious)
        return octaves

    def spikiness(self) -> float:
        """Return how many times larger the noise's peaks are than a Gaussian's;
        encoders keep only peaks.
        """
        return float(np.interp(self._evenness, SPIKY, (MAX_SPIKINESS, 1))) if self._changes else 1.0

    def visible(self) -> float:
        """Return how noisy the plane looks, in levels:
        the greater of its grain and its blotches.
        """
        fine, next_finest, coarse, _ = self.octaves
        # Discount the scene, whose variance grows fourfold with each octave.
        grain = min(fine, math.sqrt(max(0, 4 * fine**2 - next_finest**2) / 3))
        blotches = self._blotchy() * coarse * BLOTCH_VISIBILITY
        # Texture masks noise, and moving texture is never quite cancelled between frames.
        bare = soft_step(fine / max(self._within[0], _TINY), MASKED_TO_BARE)
        return float(max(grain, blotches) * bare)

    def _blotchy(self) -> float:
        """Return the confidence that the coarse octaves are noise: Gaussian in time, and level."""
        return soft_step(self._evenness, WEATHER_TO_GAUSSIAN) * self._levelling()

    def _levelling(self) -> float:
        rise = float(self.octaves[-1] / max(self.octaves[-2], _TINY))
        return 1 - soft_step(rise, LEVEL_TO_RISING)


def pixel_variance(octaves: Array) -> float:
    """Return one pixel's noise variance, in levels squared, summed over the octaves."""
    return float(np.square(octaves) @ _OCTAVE_SHARES)


def _evenness(patches: Array) -> float:
    """Return mean absolute value over σ: 0.8 for Gaussian noise, and less for sparse flakes."""
    sizes = np.abs(patches - patches.mean(axis=(1, 2), keepdims=True)).reshape(len(patches), -1)
    ratios = sizes.mean(axis=1) / np.sqrt(np.square(sizes).mean(axis=1) + _TINY)
    return float(statistics.median(ratios.tolist()))


def _octaves(patches: Array, share: float = 0.5) -> Array:
    """Return each octave's median over the `share` of the patches with the least texture."""
    found = _octaves_of_each(patches).tolist()
    quieter = sorted(found)[: math.ceil(share * len(found))]
    return np.array([statistics.median(octave) for octave in zip(*quieter, strict=True)])


@typed_kernel(reads(np.float32, 3), brief=True)
def _octaves_of_each(patches: Array) -> Array:
    """Return patches × octaves, from the curvature along rows as each patch is halved in turn."""
    found = np.zeros((len(patches), OCTAVES))
    for patch in range(len(patches)):
        pixels, (rows, columns) = patches[patch].copy(), patches.shape[1:]
        for octave in range(OCTAVES):
            if rows < 1 or columns < 3:
                break
            energy = 0.0
            for y in range(rows):
                for x in range(columns - 2):
                    energy += (pixels[y, x] - 2 * pixels[y, x + 1] + pixels[y, x + 2]) ** 2
            variance = energy / (rows * (columns - 2) * _CURVATURE_GAIN)
            found[patch, octave] = math.sqrt(variance) * (1 << octave)
            rows, columns = rows // 2, columns // 2
            for y in range(rows):
                upper, lower = pixels[2 * y], pixels[2 * y + 1]
                for x in range(columns):
                    pixels[y, x] = (
                        upper[2 * x] + lower[2 * x] + upper[2 * x + 1] + lower[2 * x + 1]
                    ) / 4
    return found


def _anywhere(plane: Plane, neighbour: Plane) -> Array:
    """Return a fixed camera's octaves from the whole image, since encoders smooth flat areas."""
    corners = spread(plane, SPREAD_PATCHES)
    patches = patches_at(plane, corners)
    change = _octaves(patches - patches_at(neighbour, corners), 1) / math.sqrt(2)
    noise: Array = np.minimum(_octaves(patches, 1), change)
    return noise


def _followed(corners: Array, shape: tuple[int, ...], moves: motion.Motion) -> Array:
    """Return the patches' corners in the neighbour, in whole pixels:
    resampling would smooth noise.
    """
    scale = np.divide(moves.shape, shape)
    blocks = (corners + np.divide(BLOCK, 2)) * scale // moves.block
    rows, columns = np.minimum(blocks, np.subtract(moves.vectors.shape[:2], 1)).astype(int).T
    moved: Array = corners + np.rint(moves.vectors[rows, columns, ::-1] / scale).astype(int)
    return moved
