"""Defines what the classic methods share: mark the weather, then fill it in from other frames."""

import math
from abc import abstractmethod

import numpy as np

from vidfix.analysis import components
from vidfix.analysis.sampling import sample_plane, sample_shape
from vidfix.frame import Frame, Plane
from vidfix.grading.tables import mask_frame
from vidfix.lazy import cv2
from vidfix.stage import Window, param
from vidfix.stages.derain.base import Precipitation
from vidfix.stages.derain.classic import filling

REFERENCE_PIXELS = 1280 * 720  # frame size for which areas are given
MIN_RISE = 3  # levels (Garg and Nayar 2007)
NOISE_DEVIATIONS = 2.5  # standard deviations of the change between frames that a rise must exceed
SAMPLE_PIXELS = 10_000  # that the noise is estimated from
MEDIAN_TO_DEVIATION = 1.4826  # converts a Gaussian's median absolute deviation to its σ


class FixedCamera(Precipitation):
    """Looks for pixels that are brighter than their background, under a fixed camera."""

    behind = 1

    threshold: int | None = param(
        None, "The least rise in brightness, in levels. Automatic is 3, or more in noise.", 1, 255
    )

    def least_rise(self, frame: Frame, *neighbours: Frame) -> int:
        """Return `threshold`, or else a rise in levels that these frames' noise seldom makes."""
        if self.threshold is not None:
            return self.threshold
        shape = sample_shape(frame, SAMPLE_PIXELS)
        own, *others = (sample_plane(each.y, shape) for each in (frame, *neighbours))
        usual = _median(np.stack([cv2.absdiff(own, other) for other in others]))
        return max(MIN_RISE, round(NOISE_DEVIATIONS * MEDIAN_TO_DEVIATION * usual))


class Detector(FixedCamera):
    """Marks each frame against its two neighbours, and fills the marks from them."""

    ahead = 2  # marking the next frame takes the one after it
    kernel_modules = components, filling

    def reset(self) -> None:
        self._cleaned: tuple[Frame, Frame] | None = None
        self._next_marks: Plane | None = None

    def update(self, window: Window, measured: object, seconds: float) -> Frame:
        frame, marks = window.current, self._next_marks
        if marks is None:
            marks = self.detect(window[-1], frame, window[1])
        self._next_marks = self.detect(frame, *window.future) if len(window.future) > 1 else None
        window.record(precipitation_share=cv2.countNonZero(marks) / marks.size)
        if self.show == "mask":
            return mask_frame(frame, marks)
        # Cleaned frames stand in for past ones, so their marked pixels come from earlier frames
        # still.
        earlier, before = self._cleaned or (window[-1], window[-1])
        after = window[1] if window.future else before
        after_marks = np.zeros_like(marks) if self._next_marks is None else self._next_marks
        cleaned = filling.filled(frame, marks, earlier, before, after, after_marks)
        self._cleaned = before, cleaned
        return cleaned

    @abstractmethod
    def detect(self, before: Frame, frame: Frame, after: Frame) -> Plane:
        """Return 255 where `frame` shows weather, else 0.

        It is called once for each frame, in order.
        """


def brighter(plane: Plane, background: Plane, rise: int) -> Plane:
    """Return 255 where `plane` is at least `rise` levels above `background`."""
    return cv2.threshold(cv2.subtract(plane, background), rise - 1, 255, cv2.THRESH_BINARY)[1]


def dilated(marks: Plane) -> Plane:
    """Return the marks grown by one pixel, to take in the soft rims of particles."""
    return cv2.dilate(marks, np.ones((3, 3), np.uint8))


def area_scale(frame: Frame) -> float:
    """Return a particle's area in this frame over its area in the reference frame.

    In smaller frames only its length shrinks: its width is already that of the lens's blur.
    """
    ratio = frame.y.size / REFERENCE_PIXELS
    return max(ratio, math.sqrt(ratio))


def _median(changes: Plane) -> float:
    """Return the median, interpolated within its level, since in clean footage it is below one."""
    shares = np.bincount(changes.ravel()).cumsum() / changes.size
    return float(np.interp(0.5, shares, np.arange(len(shares)) + 0.5))
