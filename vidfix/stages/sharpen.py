"""Brings out detail: crisper edges, even lighting, or structure hidden in shadows."""

import numpy as np

from vidfix.analysis import noise
from vidfix.analysis.sampling import sample_plane, sample_shape
from vidfix.analysis.smoothing import Smoothed
from vidfix.filter import Filter
from vidfix.frame import Array, Frame, Plane, resize
from vidfix.grading import hsi, tables
from vidfix.lazy import cv2
from vidfix.stage import Window, param

_RADIUS = "The size of the detail, in pixels (a Gaussian's deviation).", 0.5, 10
NOISE_MARGIN = 1.5  # in noise σ; fainter detail is not boosted
SHADOW = 0.4  # the brightness, from 0 to 1, up to which shadows reach
SATURATION_LEVELS = 64  # of luma, for a detail that spans all saturations


class Boost(Filter):
    """Adds the luma's fine detail to it once more, except what is as faint as the noise."""

    kernel_modules = (noise,)

    amount: float = param(1.0, "How many times the detail is added.", 0, 5)
    radius: float = param(1.2, *_RADIUS)

    def reset(self) -> None:
        self._noise: Smoothed[float] = Smoothed()

    def analyse(self, window: Window, due: bool, hint: None) -> float:
        return noise.noise_sigma(window.current.y)

    def update(self, window: Window, sigma: float, seconds: float) -> float:
        return NOISE_MARGIN * self._noise.update(sigma, seconds)

    def apply(self, window: Window, faintest: float) -> Frame:
        frame = window.current
        boosts = tables.as_levels(self.amount * (np.arange(256) - faintest))
        blurred = cv2.GaussianBlur(frame.y, (0, 0), self.radius)
        peaks = cv2.LUT(cv2.subtract(frame.y, blurred), boosts)
        dips = cv2.LUT(cv2.subtract(blurred, frame.y), boosts)
        return _in_range(frame, cv2.subtract(cv2.add(frame.y, peaks), dips))


class Flatten(Filter):
    """Evens out uneven light: subtracts the local mean of luma, then stretches what is left."""

    size: int = param(128, "The side of the square that is averaged, in pixels.", 8, 2048)
    tail: float = param(0.005, "The share of pixels given up to black, and to white.", 0, 0.4)

    def reset(self) -> None:
        self._band = tables.SteadyBand()

    def analyse(self, window: Window, due: bool, hint: None) -> tuple[Plane, Array]:
        frame = window.current
        light = cv2.blur(frame.y, (self.size, self.size))
        shape = sample_shape(frame, tables.SAMPLES)
        detail = sample_plane(frame.y, shape).astype(np.float32) - sample_plane(light, shape)
        return light, tables.band(detail / (frame.colour.white - frame.colour.black), self.tail)

    def update(
        self, window: Window, measured: tuple[Plane, Array], seconds: float
    ) -> tuple[Plane, float, float]:
        light, band = measured
        return light, *self._band.update(band, seconds)

    def apply(self, window: Window, settings: tuple[Plane, float, float]) -> Frame:
        frame, (light, low, high) = window.current, settings
        black, span = frame.colour.black, frame.colour.white - frame.colour.black
        gain = 1 / (high - low)
        flat = cv2.addWeighted(frame.y, gain, light, -gain, black - low * span * gain)
        return _in_range(frame, flat)


class Shadows(Filter):
    """Adds the detail of the saturation channel to dark areas, where luma itself shows little.

    Saturation is relative to brightness, so its contrast does not fade in the dark. It rises where
    a surface darkens, so its negative is used.
    """

    kernel_modules = (hsi,)

    amount: float = param(1.0, "How strongly the detail is added.", 0, 5)
    radius: float = param(2.0, *_RADIUS)

    def apply(self, window: Window, settings: object) -> Frame:
        frame = window.current
        full = frame.with_planes(*(resize(plane, frame.y.shape) for plane in frame.planes))
        _, saturation = hsi.measure(full)
        detail = cv2.GaussianBlur(saturation, (0, 0), self.radius) - saturation
        # The weight fades towards black too, where saturation is a ratio of noise to noise.
        weights = np.interp(tables.ramp(frame.colour), (0, SHADOW / 4, SHADOW), (0, 1, 0))
        weights = (weights * self.amount * SATURATION_LEVELS).astype(np.float32)
        detail *= tables.look_up(frame.y, weights, frame.colour)
        return _in_range(frame, cv2.add(frame.y, detail, dtype=cv2.CV_8U))


def _in_range(frame: Frame, luma: Plane) -> Frame:
    return frame.with_planes(luma.clip(frame.colour.black, frame.colour.white, out=luma))


STAGE = {"boost": Boost, "flatten": Flatten, "shadows": Shadows}
