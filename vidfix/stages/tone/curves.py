"""Implements the point operations of `tone` that change levels through a curve."""

from abc import abstractmethod
from typing import Self

import numpy as np
from pydantic import model_validator

from vidfix.analysis.sampling import reduced_luma, sampled
from vidfix.analysis.smoothing import Smoothed
from vidfix.colour import NEUTRAL
from vidfix.filter import Filter
from vidfix.frame import Array, Frame
from vidfix.grading import hsi, tables
from vidfix.grading.histograms import block_histograms, equalising_curves
from vidfix.grading.tables import SAMPLES, as_levels, map_luma, ramp
from vidfix.lazy import cv2
from vidfix.stage import Window, param

MIN_LOG_RANGE = 2  # levels; the logarithm of less is not positive


class Curve(Filter):
    """Passes intensity through one curve."""

    kernel_modules = (hsi,)

    def apply(self, window: Window, curve: Array) -> Frame:
        return hsi.regrade(window.current, curve)


class Stretch(Curve):
    """Stretches the band of brightness that the scene uses to the whole range."""

    tail: float = param(0.005, "The share of pixels given up to black, and to white.", 0, 0.4)

    def reset(self) -> None:
        self._band = tables.SteadyBand()

    def analyse(self, window: Window, due: bool, hint: None) -> Array:
        return tables.band(reduced_luma(window.current), self.tail)

    def update(self, window: Window, band: Array, seconds: float) -> Array:
        return tables.stretching_curve(*self._band.update(band, seconds), window.current.colour)


class Slice(Curve):
    """Stretches one band of brightness to the whole range, and makes the rest one level."""

    low: int = param(64, "Where the band starts, from 0 for black to 255 for white.", 0, 255)
    high: int = param(192, "Where the band ends.", 0, 255)
    ground: int = param(0, "The brightness of everything outside the band.", 0, 255)

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be less than high")
        return self

    def analyse(self, window: Window, due: bool, hint: None) -> Array:
        levels, ground = ramp(window.current.colour), self.ground / 255
        band = self.low, self.high
        return np.asarray(np.interp(np.rint(levels * 255), band, (0, 1), ground, ground))


class Gamma(Curve):
    """Raises brightness to a power."""

    gamma: float = param(0.5, "The power; below 1 it brightens.", 0.1, 10)

    def analyse(self, window: Window, due: bool, hint: None) -> Array:
        return ramp(window.current.colour) ** self.gamma


class HistogramCurve(Curve):
    """Applies a curve that follows from the histogram of intensity, smoothed over time."""

    def reset(self) -> None:
        self._curves: Smoothed[Array] = Smoothed()

    def analyse(self, window: Window, due: bool, hint: None) -> Array:
        intensity, _ = hsi.measure(sampled(window.current, SAMPLES))
        return self.fit(block_histograms(intensity, (1, 1), len(ramp(window.current.colour)))[0, 0])

    def update(self, window: Window, curve: Array, seconds: float) -> Array:
        return self._curves.update(curve, seconds)

    @abstractmethod
    def fit(self, histogram: Array) -> Array: ...


class Logarithm(HistogramCurve):
    """Expands small differences from the mean brightness, and compresses large ones.

    The darkest and the brightest pixel each land half the range away from the mean.
    """

    def fit(self, histogram: Array) -> Array:
        levels = np.arange(len(histogram))
        mean = histogram @ levels
        darkest, brightest = np.flatnonzero(histogram)[[0, -1]]
        reach = np.maximum(np.where(levels < mean, mean - darkest, brightest - mean), MIN_LOG_RANGE)
        distance = np.log(np.maximum(np.abs(levels - mean), 1)) / np.log(reach)
        curve: Array = mean / levels[-1] + np.sign(levels - mean) * distance / 2
        return curve.clip(0, 1)


class Equalise(HistogramCurve):
    """Makes every brightness equally common."""

    def fit(self, histogram: Array) -> Array:
        return equalising_curves(histogram)


class Negative(Filter):
    """Inverts brightness and colour."""

    def apply(self, window: Window, settings: object) -> Frame:
        frame = window.current
        opposite = as_levels(2 * NEUTRAL - np.arange(256))
        luma = map_luma(frame, 1 - ramp(frame.colour)).y
        return frame.with_planes(luma, cv2.LUT(frame.u, opposite), cv2.LUT(frame.v, opposite))


class Saturation(Filter):
    """Multiplies saturation, as far as each colour can go without changing its hue."""

    kernel_modules = (hsi,)

    gain: float = param(1.5, "The factor; 0 gives grey.", 0, 8)

    def apply(self, window: Window, settings: object) -> Frame:
        frame = window.current
        return hsi.regrade(frame, ramp(frame.colour), self.gain * hsi.UNCHANGED)
