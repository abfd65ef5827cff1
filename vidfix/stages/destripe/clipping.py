"""Restores the pixels that stripes drove into black or white, where only a bound is known."""

import numpy as np

from vidfix.colour import Colour
from vidfix.frame import Array, Plane, resize
from vidfix.lazy import cv2

MARGIN = 3  # levels: compression and rounding move clipped pixels off the limit
FIRM_WEIGHT = 0.25  # the share of known pixels nearby above which no wider mean is consulted


class Clipping:
    def __init__(self, channel: Plane, colour: Colour) -> None:
        self.seen = channel.astype(np.float32)
        self._low, self._high = channel <= colour.black + MARGIN, channel >= colour.white - MARGIN
        self._known = ~(self._low | self._high)

    def undone(self, stripes: Array) -> Array:
        """The striped picture as it would be with no limits, judging by the pixels around."""
        if self._known.all() or not self._known.any():
            return self.seen
        weights = self._known.astype(np.float32)
        hidden = _spread((self.seen - stripes) * weights, weights) + stripes - self.seen
        rising = hidden > 0
        picture: Array = self.seen + hidden * (rising & self._high | ~rising & self._low)
        return picture


def _spread(sums: Array, weights: Array) -> Array:
    """Local means of the known pixels, over ever wider areas where they are few."""
    sums, weights = (cv2.GaussianBlur(each, (3, 3), 0) for each in (sums, weights))
    if sums.size > 1:
        half = -(-sums.shape[0] // 2), -(-sums.shape[1] // 2)
        wider = resize(_spread(resize(sums, half), resize(weights, half)), sums.shape)
        missing = np.maximum(FIRM_WEIGHT - weights, 0)
        sums += missing * wider
        weights += missing
    means: Array = sums / np.maximum(weights, 1e-12)
    return means
