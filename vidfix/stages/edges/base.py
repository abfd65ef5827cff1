"""What every edge detector has in common."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
from pydantic import model_validator

from vidfix.analysis.noise import noise_sigma
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Frame, Plane
from vidfix.grading.masks import mask_frame
from vidfix.lazy import cv2
from vidfix.stage import Painter, Painting, Window, param
from vidfix.stages.edges.thresholds import SETTLING_FRAMES, Thresholds

LEAST_NOISE = 1.0  # levels: rounding and compression leave steps even in the cleanest sky
NOISE_INTERVAL = 4  # frames between estimates

Tracer = Callable[[], Plane]  # gives 255 on edges and 0 elsewhere, on any thread


class EdgeDetector(Painter):
    """Finds edges in luma, and draws them in white."""

    measures = ("edge_share",)

    overlay: bool = param(False, "Draw the lines over the picture, not on black.")

    def reset(self) -> None:
        self._estimates: Smoothed[float] = Smoothed(SETTLING_FRAMES / NOISE_INTERVAL)
        self._noise = 0.0

    def prepare(self, window: Window) -> Painting:
        frame = window.current
        if not self._noise or frame.index % NOISE_INTERVAL == 0:
            self._noise = self._estimates.update(max(LEAST_NOISE, noise_sigma(frame.y)))
        return partial(self._draw, window, self.tracer(frame.y, self._noise))

    def _draw(self, window: Window, trace: Tracer) -> Frame:
        frame, lines = window.current, trace()
        window.record(edge_share=cv2.countNonZero(lines) / lines.size)
        return _overlaid(frame, lines) if self.overlay else mask_frame(frame, lines)

    @abstractmethod
    def tracer(self, luma: Plane, noise: float) -> Tracer:
        """Set the thresholds for this frame. `noise` is the deviation of the luma's noise."""


class Hysteresis(EdgeDetector):
    """A detector that keeps weak edges where they continue strong ones (Canny 1986)."""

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

    def reset(self) -> None:
        super().reset()
        self._thresholds = Thresholds(self.low, self.high)


def _overlaid(frame: Frame, lines: Plane) -> Frame:
    lines &= np.uint8(frame.colour.white)
    return frame.with_planes(np.maximum(lines, frame.y, out=lines))
