"""Implements the default method of `destripe`."""

import math
from collections.abc import Sequence

import numpy as np

from vidfix.colour import Colour
from vidfix.filter import Filter, Schedule
from vidfix.frame import Array, Frame, Plane, resize
from vidfix.lazy import cv2
from vidfix.stage import Window, param
from vidfix.stages.destripe.search import find_waves

MARGIN = 3  # levels; compression and rounding move clipped pixels off the limit
MID_GREY = 128  # level
FIRM_WEIGHT = 0.25  # the share of known pixels nearby above which no wider mean is consulted

MAX_ROUNDS = 30  # of fitting and unclipping
SETTLED = 0.3  # levels, root mean square; the rounds stop at a smaller change
WORTH_SEARCHING = 1.0  # levels, root mean square; if clipping hid more, the search is repeated
MAX_GAIN = 4  # clipping weakens a wave; it is scaled up by this at most


class Clipping:
    """Restores the pixels that stripes drove into black or white, where only a bound is known."""

    def __init__(self, channel: Plane, colour: Colour) -> None:
        self.seen = channel.astype(np.float32)
        self._known = (channel > colour.black + MARGIN) & (channel < colour.white - MARGIN)
        self._places = np.flatnonzero(~self._known)

    def undone(self, stripes: Array) -> Array:
        """Return the striped image as it would be unclipped, estimated from nearby pixels."""
        places = self._places
        if len(places) in (0, self.seen.size):
            return self.seen
        scene = self.seen - stripes
        scene.put(places, 0)
        guess = _spread(scene, self._known.astype(np.float32), places) + stripes.take(places)
        bound, image = self.seen.take(places), self.seen.copy()
        image.put(places, np.where((guess > bound) == (bound > MID_GREY), guess, bound))
        return image


def _spread(sums: Array, weights: Array, places: Array | slice = slice(None)) -> Array:
    """Return the mean of the known pixels around each flat index, widening where they are few."""
    sums, weights = (cv2.GaussianBlur(each, (3, 3), 0, dst=each) for each in (sums, weights))
    total, weight = sums.ravel()[places], weights.ravel()[places]
    missing = np.maximum(FIRM_WEIGHT - weight, 0)
    if sums.size > 1 and missing.any():
        half = -(-sums.shape[0] // 2), -(-sums.shape[1] // 2)
        wider = _spread(resize(sums, half), resize(weights, half)).reshape(half)
        total, weight = (
            total + missing * resize(wider, sums.shape).ravel()[places],
            weight + missing,
        )
    means: Array = total / weight
    return means


class _Stripes:
    """Holds the waves that a search of one channel found, and removes them from later frames."""

    def __init__(self, channel: Plane, colour: Colour, least: float) -> None:
        self.waves = find_waves(channel, least)
        self._colour = colour
        if not self.waves:
            return
        # Clipping weakens waves and adds false ones, so look again once it is undone.
        clipping = Clipping(channel, colour)
        image = self._unclipped(clipping, clipping.seen)
        if _distance(image, clipping.seen) > WORTH_SEARCHING:
            self.waves = find_waves(image, least) or self.waves
            image = self._unclipped(clipping, image)
        true, seen = (np.abs(self.waves.fit(each)) for each in (image, clipping.seen))
        self._gains = np.minimum(true / np.maximum(seen, 1e-6), MAX_GAIN)

    def removed(self, channel: Plane) -> tuple[Plane, float]:
        """Return the clean channel, and the amplitude in levels of all removed waves as one."""
        if not self.waves:
            return channel, 0.0
        clipping = Clipping(channel, self._colour)
        image = clipping.undone(self.waves.draw(self._gains * self.waves.fit(clipping.seen)))
        amplitudes = self.waves.fit(image)
        image -= self.waves.draw(amplitudes)
        image -= self.waves.unevenness(image, amplitudes)
        clean = cv2.convertScaleAbs(np.maximum(image, 0, out=image))
        return clean, float(np.linalg.norm(amplitudes))

    def _unclipped(self, clipping: Clipping, image: Array) -> Array:
        """Fit the waves and undo the clipping by turns, until the two agree."""
        for _ in range(MAX_ROUNDS):
            before, image = image, clipping.undone(self.waves.draw(self.waves.fit(image)))
            if _distance(image, before) < SETTLED:
                break
        return image


class Fit(Filter):
    """Finds the waves that cover the whole frame, and subtracts them.

    Frequencies last, so they are searched for only now and then. Amplitudes and phases are fitted
    to each frame, so stripes may roll. A frame in which nothing is found stays as it is.
    """

    measures = ("stripe_amplitude",)

    min_amplitude: float = param(0.5, "Fainter waves are left alone, in levels.", 0.05, 100)
    search_seconds: float = param(0.83, "The time between searches for new waves.", 0.01, 600)

    def schedule(self) -> Schedule:
        return Schedule(self.search_seconds)

    def analyse(self, window: Window, due: bool, hint: None) -> list[_Stripes] | None:
        frame = window.current
        return (
            [_Stripes(each, frame.colour, self.min_amplitude) for each in _channels(frame)]
            if due
            else None
        )

    def update(
        self, window: Window, found: list[_Stripes] | None, seconds: float
    ) -> list[_Stripes] | None:
        self._found: list[_Stripes] = found or self._found
        window.record(stripe_amplitude=0.0)
        return self._found if any(each.waves for each in self._found) else None

    def apply(self, window: Window, found: list[_Stripes]) -> Frame:
        frame = window.current
        clean, amplitudes = zip(*map(_Stripes.removed, found, _channels(frame)), strict=True)
        window.record(stripe_amplitude=max(amplitudes))
        return frame.with_bgr(cv2.merge(clean)) if _is_image(frame) else frame.with_planes(*clean)


def _channels(frame: Frame) -> Sequence[Plane]:
    """Return the channels in which stripes were clipped: B, G and R for a still image, else YUV."""
    return cv2.split(frame.bgr) if _is_image(frame) else frame.planes


def _is_image(frame: Frame) -> bool:
    return frame.colour.full_range and frame.chroma_shift == (0, 0)


def _distance(image: Array, other: Array) -> float:
    return cv2.norm(image, other) / math.sqrt(image.size)
