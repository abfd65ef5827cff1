"""Restores the pixels that stripes drove into black or white, where only a bound is known."""

import numpy as np

from vidfix.colour import Colour
from vidfix.frame import Array, Plane, resize
from vidfix.lazy import cv2

MARGIN = 3  # levels: compression and rounding move clipped pixels off the limit
MID_GREY = 128
FIRM_WEIGHT = 0.25  # the share of known pixels nearby above which no wider mean is consulted


class Clipping:
    def __init__(self, channel: Plane, colour: Colour) -> None:
        self.seen = channel.astype(np.float32)
        self._known = (channel > colour.black + MARGIN) & (channel < colour.white - MARGIN)
        self._places = np.flatnonzero(~self._known)

    def undone(self, stripes: Array) -> Array:
        """The striped picture as it would be with no limits, judging by the pixels around."""
        places = self._places
        if len(places) in (0, self.seen.size):
            return self.seen
        scene = self.seen - stripes
        scene.put(places, 0)
        guess = _spread(scene, self._known.astype(np.float32), places) + stripes.take(places)
        bound, picture = self.seen.take(places), self.seen.copy()
        picture.put(places, np.where((guess > bound) == (bound > MID_GREY), guess, bound))
        return picture


def _spread(sums: Array, weights: Array, places: Array | slice = slice(None)) -> Array:
    """Means of the known pixels around flat `places`, over ever wider areas where they are few."""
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
