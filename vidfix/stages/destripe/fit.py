"""The default way to remove stripes."""

import math

import numpy as np

from vidfix.colour import Colour
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2
from vidfix.stage import Stage, Window, param
from vidfix.stages.destripe.clipping import Clipping
from vidfix.stages.destripe.search import find_waves

MAX_ROUNDS = 30
SETTLED = 0.3  # levels, root mean square, that the last round moved the picture by
WORTH_SEARCHING = 1.0  # levels, root mean square, that clipping hid
MAX_GAIN = 4  # by which a wave is taken to be stronger than it looks


class Fit(Stage):
    """Finds the waves that cover the whole frame, and subtracts them.

    Frequencies last, so they are searched for only now and then. Amplitudes and phases are fitted
    to each frame, so stripes may roll. A frame in which nothing is found stays as it is.
    """

    measures = ("stripe_amplitude",)

    min_amplitude: float = param(0.5, "Fainter waves are left alone, in levels.", 0.05, 100)
    search_frames: int = param(25, "Frames between searches for new waves.", 1, 10_000)

    def reset(self) -> None:
        self._age = 0
        self._found: list[_Stripes] = []

    def process(self, window: Window) -> Frame:
        frame = window.current
        # Work on the channels in which the stripes were clipped: for a picture, its colours.
        is_picture = frame.colour.full_range and frame.chroma_shift == (0, 0)
        channels = cv2.split(frame.bgr) if is_picture else frame.planes
        if self._age % self.search_frames == 0:
            self._found = [_Stripes(each, frame.colour, self.min_amplitude) for each in channels]
        self._age += 1
        clean = [found.remove(each) for found, each in zip(self._found, channels, strict=True)]
        window.record(stripe_amplitude=max(found.amplitude for found in self._found))
        if not any(found.waves for found in self._found):
            return frame
        return frame.with_bgr(cv2.merge(clean)) if is_picture else frame.with_planes(*clean)


class _Stripes:
    """What a search of one channel found."""

    def __init__(self, channel: Plane, colour: Colour, least: float) -> None:
        self.amplitude = 0.0  # of one wave as strong as all of them, in the latest frame
        self.waves = find_waves(channel, least)
        self._colour = colour
        if not self.waves:
            return
        # Clipping weakens waves and adds false ones, so look again once it is undone.
        clipping = Clipping(channel, colour)
        picture = self._unclipped(clipping, clipping.seen)
        if _distance(picture, clipping.seen) > WORTH_SEARCHING:
            self.waves = find_waves(picture, least) or self.waves
            picture = self._unclipped(clipping, picture)
        true, seen = (np.abs(self.waves.fit(each)) for each in (picture, clipping.seen))
        self._gains = np.minimum(true / np.maximum(seen, 1e-6), MAX_GAIN)

    def remove(self, channel: Plane) -> Plane:
        if not self.waves:
            return channel
        clipping = Clipping(channel, self._colour)
        picture = clipping.undone(self.waves.draw(self._gains * self.waves.fit(clipping.seen)))
        amplitudes = self.waves.fit(picture)
        self.amplitude = float(np.linalg.norm(amplitudes))
        picture -= self.waves.draw(amplitudes)
        picture -= self.waves.unevenness(picture, amplitudes)
        return cv2.convertScaleAbs(np.maximum(picture, 0, out=picture))

    def _unclipped(self, clipping: Clipping, picture: Array) -> Array:
        """Fit the waves and undo the clipping by turns, until the two agree."""
        for _ in range(MAX_ROUNDS):
            before, picture = picture, clipping.undone(self.waves.draw(self.waves.fit(picture)))
            if _distance(picture, before) < SETTLED:
                break
        return picture


def _distance(picture: Array, other: Array) -> float:
    return cv2.norm(picture, other) / math.sqrt(picture.size)
