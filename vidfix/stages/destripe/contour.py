"""Implements the published method of `destripe`."""

import functools
from typing import NamedTuple

import numpy as np

from vidfix.filter import Filter
from vidfix.frame import Array, Frame, Plane, frozen
from vidfix.grading.tables import as_levels
from vidfix.lazy import cv2
from vidfix.stage import Window, param
from vidfix.stages.edges.base import EdgeSettings, Gradient
from vidfix.stages.edges.vector import VectorEdges

CLOSINGS = 2  # morphological closings that fill an outlined peak
LOW = 0.15  # of the spectrum's steepest slope: the edge detector's low threshold
HIGH = 0.5  # the same for its high threshold
FAINTEST = 5.0  # levels of amplitude; a spectrum with no higher peak holds only the scene


class Spectrum(NamedTuple):
    values: Array  # the half that `rfft2` gives; the other half mirrors it
    drawn: Plane  # all of its amplitudes, as an image with frequency zero in the middle
    gradient: Gradient


class Contour(Filter):
    """Outlines the peaks of the luma's spectrum with the edge detector, and zeroes them.

    This is the method of Pronkin 2025. The image loses those frequencies too, and a wave that
    falls between two bins leaves ripples along the frame's borders.
    """

    kernel_modules = VectorEdges.kernel_modules

    min_cycles: int = param(16, "Waves with fewer cycles across the frame are spared.", 1, 1000)

    def reset(self) -> None:
        self._thresholds = _detector().thresholds()

    def analyse(self, window: Window, due: bool, hint: None) -> Spectrum | None:
        luma = window.current.y
        values = np.fft.rfft2(luma.astype(np.float32))
        amplitudes = np.abs(values) * _outside(luma.shape, self.min_cycles)
        if amplitudes.max() * 2 / luma.size < FAINTEST:
            return None
        half = cv2.convertScaleAbs(amplitudes, alpha=255 / float(amplitudes.max()))
        whole = np.zeros_like(luma)
        whole[:, : half.shape[1]] = half
        drawn = frozen(np.fft.fftshift(np.maximum(whole, _mirrored(whole))))
        return Spectrum(values, drawn, _detector().gradient(drawn))

    def update(
        self, window: Window, spectrum: Spectrum | None, seconds: float
    ) -> tuple[Spectrum, EdgeSettings] | None:
        if spectrum is None:
            return None
        profile, noise_gain, mask = spectrum.gradient
        return spectrum, EdgeSettings(mask, *self._thresholds.update(profile, noise_gain, seconds))

    def apply(self, window: Window, settings: tuple[Spectrum, EdgeSettings]) -> Frame:
        (values, drawn, _), thresholds = settings
        lines, square = _detector().lines(drawn, thresholds), np.ones((3, 3), np.uint8)
        closed = cv2.morphologyEx(lines, cv2.MORPH_CLOSE, square, iterations=CLOSINGS)
        outlined, half = np.fft.ifftshift(closed) > 0, np.s_[:, : values.shape[1]]
        # A wave has two peaks, and loses half of its amplitude for each one that is outlined.
        peaks = outlined[half].astype(np.float32) + _mirrored(outlined)[half]
        values *= 1 - peaks / 2 * _outside(drawn.shape, self.min_cycles)
        return window.current.with_planes(as_levels(np.fft.irfft2(values, drawn.shape)))


@functools.lru_cache(maxsize=2)
def _outside(shape: tuple[int, int], cycles: int) -> Array:
    """Return where the half spectrum of an image of this shape lies beyond so many cycles."""
    down = np.fft.ifftshift(np.arange(shape[0]) - shape[0] // 2)
    return frozen(np.hypot(down[:, None], np.arange(shape[1] // 2 + 1)) >= cycles)


def _mirrored(spectrum: Array) -> Array:
    """Return each bin's value at the opposite frequency."""
    return np.roll(spectrum[::-1, ::-1], 1, (0, 1))


@functools.cache
def _detector() -> VectorEdges:
    return VectorEdges(reach=1, min_length=1, low=LOW, high=HIGH)
