"""Implements two methods that take a drop to be a one-frame spike over an unchanged background."""

import math

import numpy as np

from vidfix.analysis.components import Components
from vidfix.analysis.sampling import sample_plane
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, Frame, Plane, resize
from vidfix.lazy import cv2
from vidfix.stage import param
from vidfix.stages.derain.classic.detector import Detector, brighter, dilated

CORRELATION_LAG = 29 / 30  # seconds; the source averages 30 frames
CORRELATION_CELL = 16  # pixels that share one estimate
DIRECTIONS = 8  # over 180°
LAGS = (2, 5)  # pixels; the longer one reaches the rim of an 11×11 window
DIRECTEDNESS = 1.3  # the best direction's correlation over the worst's
SLOPE_ERRORS = 2  # a slope is out of range only beyond this many standard errors

MIN_AREA = 5  # pixels
MAX_ELONGATION = 95  # length over width
TILT_BIN = 5  # degrees
TILT_BIN_SHARE = 0.1  # of the streaks, which a bin must hold


class _Spikes(Detector):
    def spikes(self, before: Frame, frame: Frame, after: Frame) -> Plane:
        """Return 255 where the frame is brighter than both neighbours, and those agree."""
        if before is after:  # at the end of a scene, any moving edge would look like a spike
            return np.zeros_like(frame.y)
        rise = self.least_rise(frame, before, after)
        unchanged = cv2.absdiff(before.y, after.y) <= rise
        spikes: Plane = brighter(frame.y, cv2.max(before.y, after.y), rise) * unchanged
        return spikes


class Photometric(_Spikes):
    """Keeps spikes that are as transparent as a falling drop, where many have had one direction.

    A drop covers a pixel for a small share of the exposure, so along its streak the rise falls
    linearly with the background, by that share (Garg and Nayar 2007). For a fixed camera.
    """

    max_slope: float = param(0.039, "The share of the background that a drop may hide.", 0, 1)

    def prepare(self) -> None:
        Components(np.ones((1, 1), np.uint8)).sums(np.ones((1, 1), np.uint16))  # sums of products

    def reset(self) -> None:
        super().reset()
        self._correlations: Smoothed[Array] = Smoothed(CORRELATION_LAG)

    def detect(self, before: Frame, frame: Frame, after: Frame) -> Plane:
        groups = Components(self.spikes(before, frame, after))
        slope, error = _regression(groups, before.y, cv2.subtract(frame.y, before.y))
        margin = SLOPE_ERRORS * error
        streaks = groups.keep_only((-slope >= -margin) & (-slope <= self.max_slope + margin))
        return dilated(streaks & self._directed(streaks, float(frame.duration)))

    def _directed(self, streaks: Plane, seconds: float) -> Plane:
        """Return 255 where the last second's streaks correlate much better in one direction."""
        correlations = self._correlations.update(_correlations(streaks), seconds)
        correlations = cv2.blur(correlations, (3, 3))
        directed = correlations.max(axis=-1) > DIRECTEDNESS * correlations.min(axis=-1)
        return sample_plane(directed * np.uint8(255), (len(streaks), streaks.shape[1]))


class Shape(_Spikes):
    """Keeps spikes that are as long and thin as a streak of rain, and tilted like many others.

    The range of shapes follows from the sizes of drops and the usual exposures (Brewer and Liu
    2008). For a fixed camera. Round flakes mostly stay.
    """

    min_elongation: float = param(
        3.9, "The least length over width of a streak.", 1, MAX_ELONGATION
    )

    def detect(self, before: Frame, frame: Frame, after: Frame) -> Plane:
        spikes = self.spikes(before, frame, after)
        groups = Components(cv2.morphologyEx(spikes, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8)))
        elongation, tilt = groups.ellipses
        streaks = (groups.area >= MIN_AREA) & (elongation >= self.min_elongation)
        streaks &= elongation <= MAX_ELONGATION
        bins = np.rint(tilt / TILT_BIN).astype(np.intp) % (180 // TILT_BIN)
        counts = np.bincount(bins[streaks], minlength=180 // TILT_BIN)
        return dilated(groups.keep_only(streaks & (counts[bins] >= TILT_BIN_SHARE * counts.sum())))


def _regression(groups: Components, x: Plane, y: Plane) -> tuple[Array, Array]:
    """Return each group's least-squares slope of y on x, and that slope's standard error."""
    count, sum_x, sum_y = groups.area, groups.sums(x), groups.sums(y)
    xx, xy, yy = (
        groups.sums(np.multiply(a, b, dtype=np.uint16)) - sum_a * sum_b / count
        for a, b, sum_a, sum_b in [(x, x, sum_x, sum_x), (x, y, sum_x, sum_y), (y, y, sum_y, sum_y)]
    )
    xx += count / 12  # rounding to levels: over a flat background the slope is unknown, not 0/0
    slope = xy / xx
    return slope, np.sqrt((yy - slope * xy + count / 12) / np.maximum(1, count - 2) / xx)


def _correlations(marks: Plane) -> Array:
    """Return cell rows × columns × DIRECTIONS:
    how often a mark has another one in that direction.
    """
    (rows, columns), reach = marks.shape, max(LAGS)
    cells = math.ceil(rows / CORRELATION_CELL), math.ceil(columns / CORRELATION_CELL)
    height, width = (count * CORRELATION_CELL for count in cells)
    padded = np.pad(marks, [(reach, reach + height - rows), (reach, reach + width - columns)])

    def shifted(lag: int, angle: float) -> Plane:
        top, left = reach + round(lag * math.sin(angle)), reach + round(lag * math.cos(angle))
        return padded[top : top + height, left : left + width]

    pairs = (
        sum(resize(shifted(0, 0) & shifted(lag, angle), cells).astype(np.float32) for lag in LAGS)
        for angle in np.arange(DIRECTIONS) * math.pi / DIRECTIONS
    )
    return np.stack(list(pairs), axis=-1)
