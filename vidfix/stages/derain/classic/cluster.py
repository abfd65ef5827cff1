"""Learns two levels of brightness for each pixel: its background, and weather in front of it."""

import functools
import math

import numpy as np

from vidfix.analysis.sampling import sample_plane
from vidfix.analysis.smoothing import span
from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Frame, Plane
from vidfix.grading.tables import mask_frame
from vidfix.lazy import cv2
from vidfix.stage import Window, param
from vidfix.stages.derain.classic.detector import REFERENCE_PIXELS, FixedCamera, brighter, dilated

LEARNING_LAG = 59 / 30  # seconds; the source learns from 60 frames
CREEP = 30  # levels per second by which the background follows under a moving object
FIRST_RISE = 12  # levels above the background at which the weather's centre starts
CHROMA_TOLERANCE = 4  # levels
CONTRAST = 3  # times the threshold: a difference that noise cannot explain


class Cluster(FixedCamera):
    """Learns each pixel's background over two seconds, and puts it back where weather covers it.

    A pixel's values gather around two centres. Those nearer the brighter one are weather, unless
    they bring colour or belong to a moving object (Jia et al. 2012). For a fixed camera.
    """

    ahead = 3  # frames for which a particle may cover a pixel

    object_width: int = param(
        13, "What changes and is this wide, in pixels of a 1280×720 frame, is an object.", 3, 99
    )

    def reset(self) -> None:
        self._seen = 0
        self._background: list[Array] = []
        self._weather_rise: Array = np.empty(0)  # the brighter centre, above the background

    def update(self, window: Window, measured: object, seconds: float) -> Frame:
        frame = window.current
        if not self._seen:
            self._background = [plane.astype(np.float32) for plane in frame.planes]
            self._weather_rise = np.full(frame.y.shape, FIRST_RISE, np.float32)
        background = frame.with_planes(*map(cv2.convertScaleAbs, self._background))
        threshold = self.least_rise(frame, window[-1])
        rise = cv2.subtract(frame.y, background.y)

        objects = self._objects(frame, background, threshold)
        nearer_weather = brighter(rise, cv2.convertScaleAbs(self._weather_rise, alpha=0.5), 1)
        weather = brighter(frame.y, background.y, threshold) & nearer_weather
        weather &= _colourless(frame, background) & ~objects
        marks: Plane = dilated(weather) & self._seen_again(window, background, threshold)
        self._learn(frame, rise, weather & marks, marks, objects, seconds)

        window.record(precipitation_share=cv2.countNonZero(marks) / marks.size)
        if self.show == "mask":
            return mask_frame(frame, marks)
        pairs = zip(frame.planes, background.planes, strict=True)
        return frame.with_planes(
            *(cv2.copyTo(new, sample_plane(marks, old.shape), old.copy()) for old, new in pairs)
        )

    def _seen_again(self, window: Window, background: Frame, threshold: int) -> Plane:
        """Return 255 where a later frame matches the background. That may hold a person."""
        later = (window[step + 1] for step in range(self.ahead))
        unlike = (_unlike(frame, background, threshold) for frame in later)
        return cv2.bitwise_not(functools.reduce(cv2.min, unlike))

    def _objects(self, frame: Frame, background: Frame, threshold: int) -> Plane:
        """Return 255 on changes too wide for a particle, with a margin for thinner limbs."""
        changed = _differs(frame.y, background.y, CONTRAST * threshold)
        side = max(3, round(self.object_width * math.sqrt(frame.y.size / REFERENCE_PIXELS))) | 1
        cores = cv2.erode(changed, np.ones((side, side), np.uint8))
        return cv2.dilate(cores, np.ones((5 * side, 5 * side), np.uint8))

    def _learn(
        self,
        frame: Frame,
        rise: Plane,
        weather: Plane,
        marks: Plane,
        objects: Plane,
        seconds: float,
    ) -> None:
        """Update each pixel's weather centre where `weather` is set, or else its other one."""
        self._seen += 1
        rate = 1 / span(self._seen, LEARNING_LAG, seconds)
        cv2.accumulateWeighted(
            rise, self._weather_rise, 1 / span(math.inf, LEARNING_LAG, seconds), weather
        )
        for plane, centre in zip(frame.planes, self._background, strict=True):
            moving, covered = (sample_plane(mask, plane.shape) for mask in (objects, marks))
            cv2.accumulateWeighted(plane, centre, rate, cv2.bitwise_not(cv2.max(moving, covered)))
            # Under objects it follows slowly, so that whatever comes to stay does join the
            # background.
            cv2.add(
                centre, (plane - centre).clip(-CREEP * seconds, CREEP * seconds), centre, moving
            )


def _differs(plane: Plane, other: Plane, tolerance: int) -> Plane:
    return cv2.threshold(cv2.absdiff(plane, other), tolerance, 255, cv2.THRESH_BINARY)[1]


def _unlike(frame: Frame, other: Frame, tolerance: int) -> Plane:
    chroma = cv2.max(
        _differs(frame.u, other.u, CHROMA_TOLERANCE), _differs(frame.v, other.v, CHROMA_TOLERANCE)
    )
    return cv2.max(_differs(frame.y, other.y, tolerance), sample_plane(chroma, frame.y.shape))


def _colourless(frame: Frame, background: Frame) -> Plane:
    """Return 255 where chroma has stayed or moved towards grey, since weather adds white light."""
    passed = np.full_like(frame.u, 255)
    for plane, usual in [(frame.u, background.u), (frame.v, background.v)]:
        allowed = plane.clip(np.minimum(usual, NEUTRAL), np.maximum(usual, NEUTRAL))
        passed &= ~_differs(plane, allowed, CHROMA_TOLERANCE)
    return sample_plane(passed, (frame.height, frame.width))
