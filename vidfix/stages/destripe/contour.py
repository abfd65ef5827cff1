"""The published way to remove stripes."""

import numpy as np

from vidfix.frame import Array, Frame, frozen
from vidfix.grading.tables import as_levels
from vidfix.lazy import cv2
from vidfix.stage import Stage, Window, param
from vidfix.stages.edges.vector import VectorEdges

CLOSINGS = 2
LOW, HIGH = 0.15, 0.5  # of the spectrum's steepest slope
FAINTEST = 5.0  # levels of amplitude; a spectrum with no higher peak holds only the scene


class Contour(Stage):
    """Outlines the peaks of the luma's spectrum with the edge detector, and zeroes them.

    This is the method of Pronkin 2025. The picture loses those frequencies too, and a wave that
    falls between two bins leaves ripples along the frame's borders.
    """

    min_cycles: int = param(16, "Waves with fewer cycles across the frame are spared.", 1, 1000)

    def reset(self) -> None:
        self._detector = VectorEdges(reach=1, min_length=1, low=LOW, high=HIGH)
        self._detector.reset()

    def process(self, window: Window) -> Frame:
        frame = window.current
        spectrum = np.fft.fftshift(np.fft.fft2(frame.y.astype(np.float32)))
        down, across = (np.arange(side) - side // 2 for side in spectrum.shape)
        outside = np.hypot(down[:, None], across) >= self.min_cycles
        amplitudes = np.abs(spectrum) * outside * (2 / spectrum.size)
        if amplitudes.max() < FAINTEST:
            return frame
        spectrum[self._outlined(amplitudes) & outside] = 0
        return frame.with_planes(as_levels(np.fft.ifft2(np.fft.ifftshift(spectrum)).real))

    def _outlined(self, amplitudes: Array) -> Array:
        drawn = frozen(as_levels(amplitudes * (255 / amplitudes.max())))
        lines = self._detector.tracer(drawn, noise=1.0)()
        square = np.ones((3, 3), np.uint8)
        return cv2.morphologyEx(lines, cv2.MORPH_CLOSE, square, iterations=CLOSINGS) > 0
