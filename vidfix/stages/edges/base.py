"""Defines what every edge detector has in common."""

from abc import abstractmethod
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from vidfix.analysis import noise
from vidfix.analysis.noise import NOISE_INTERVAL
from vidfix.analysis.smoothing import Smoothed
from vidfix.filter import Filter, Schedule
from vidfix.frame import Frame, Plane
from vidfix.grading.tables import mask_frame
from vidfix.lazy import cv2
from vidfix.stage import Window, param
from vidfix.stages.edges.thresholds import Profile, Thresholds

MIN_NOISE = 1.0  # levels; rounding and compression leave steps even in the cleanest sky
NOISE_LAG = 8 / 30  # seconds


class Gradient(NamedTuple):
    profile: Profile
    noise_gain: float  # the gradient's noise σ over the luma's
    field: Any  # whatever the detector needs again to find its lines


class EdgeSettings(NamedTuple):
    field: Any
    low: float
    high: float


class EdgeDetector(Filter):
    """Finds edges in luma, and draws them in white."""

    measures = ("edge_share",)
    kernel_modules: ClassVar[tuple[ModuleType, ...]] = (noise,)

    overlay: bool = param(False, "Draw the lines over the image, not on black.")

    def reset(self) -> None:
        self._estimates: Smoothed[float] = Smoothed(NOISE_LAG)
        self._noise = MIN_NOISE
        self._thresholds = self.thresholds()

    def schedule(self) -> Schedule:
        return Schedule(NOISE_INTERVAL)

    def analyse(self, window: Window, due: bool, hint: None) -> tuple[Gradient, float | None]:
        luma = window.current.y
        return self.gradient(luma), max(MIN_NOISE, noise.noise_sigma(luma)) if due else None

    def update(
        self, window: Window, measured: tuple[Gradient, float | None], seconds: float
    ) -> EdgeSettings:
        gradient, sigma = measured
        if sigma is not None:
            self._noise = self._estimates.update(sigma, max(seconds, NOISE_INTERVAL))
        profile, gain, field = self.adapted(gradient, window.current.y, self._noise)
        return EdgeSettings(field, *self._thresholds.update(profile, self._noise * gain, seconds))

    def apply(self, window: Window, settings: EdgeSettings) -> Frame:
        frame, lines = window.current, self.lines(window.current.y, settings)
        window.record(edge_share=cv2.countNonZero(lines) / lines.size)
        return _overlaid(frame, lines) if self.overlay else mask_frame(frame, lines)

    @abstractmethod
    def thresholds(self) -> Thresholds: ...

    @abstractmethod
    def gradient(self, luma: Plane) -> Gradient: ...

    def adapted(self, gradient: Gradient, luma: Plane, sigma: float) -> Gradient:
        """Return the gradient to use in noise of `sigma` levels.

        `update` calls this, in frame order.
        """
        return gradient

    @abstractmethod
    def lines(self, luma: Plane, settings: EdgeSettings) -> Plane:
        """Return 255 on edges, and 0 elsewhere."""


class Hysteresis(EdgeDetector):
    """Keeps weak edges where they continue strong ones (Canny 1986)."""

    low: float | None = param(
        None, "The least gradient along a line, as a share of the frame's strongest.", 0, 1
    )
    high: float | None = param(
        None, "The gradient that a line must pass somewhere, as a share of the strongest.", 0, 1
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low must not be above high")
        return self

    def thresholds(self) -> Thresholds:
        return Thresholds(self.low, self.high)


def _overlaid(frame: Frame, lines: Plane) -> Frame:
    lines &= np.uint8(frame.colour.white)
    return frame.with_planes(np.maximum(lines, frame.y, out=lines))
