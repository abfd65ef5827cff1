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
    values: Array
    outside: Array  # where it lies beyond `min_cycles`
    drawn: Plane  # its amplitudes, as an image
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
        values = np.fft.fftshift(np.fft.fft2(window.current.y.astype(np.float32)))
        down, across = (np.arange(side) - side // 2 for side in values.shape)
        outside = np.hypot(down[:, None], across) >= self.min_cycles
        amplitudes = np.abs(values) * outside * (2 / values.size)
        if amplitudes.max() < FAINTEST:
            return None
        drawn = frozen(as_levels(amplitudes * (255 / amplitudes.max())))
        return Spectrum(values, outside, drawn, _detector().gradient(drawn))

    def update(
        self, window: Window, spectrum: Spectrum | None, seconds: float
    ) -> tuple[Spectrum, EdgeSettings] | None:
        if spectrum is None:
            return None
        profile, noise_gain, mask = spectrum.gradient
        return spectrum, EdgeSettings(mask, *self._thresholds.update(profile, noise_gain, seconds))

    def apply(self, window: Window, settings: tuple[Spectrum, EdgeSettings]) -> Frame:
        (values, outside, drawn, _), thresholds = settings
        lines, square = _detector().lines(drawn, thresholds), np.ones((3, 3), np.uint8)
        outlined = cv2.morphologyEx(lines, cv2.MORPH_CLOSE, square, iterations=CLOSINGS) > 0
        values[outlined & outside] = 0
        return window.current.with_planes(as_levels(np.fft.ifft2(np.fft.ifftshift(values)).real))


@functools.cache
def _detector() -> VectorEdges:
    return VectorEdges(reach=1, min_length=1, low=LOW, high=HIGH)
