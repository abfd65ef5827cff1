"""Applies tone curves as look-up tables, and draws masks.

A curve holds one value, from 0 for black to 1 for white, for each level that the frame's range has
between the two: 220 or 256. `ramp` is the curve that changes nothing, and so also the input from
which to compute any other.
"""

import functools

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.colour import NEUTRAL, Colour
from vidfix.frame import Array, Frame, Plane, frozen
from vidfix.lazy import cv2

SAMPLES = 30_000  # pixels; this leaves 150 beyond a 0.5 % quantile
MIN_SPAN = 0.1  # of white; stretching a narrower band to the whole range shows only noise


@functools.cache
def ramp(colour: Colour) -> Array:
    return frozen(np.linspace(0, 1, colour.white - colour.black + 1, dtype=np.float32))


def look_up(luma: Plane, table: Array, colour: Colour) -> Array:
    """Return each pixel's entry in a table as long as a curve.

    Levels out of range take its ends.
    """
    return cv2.LUT(luma, table.take(np.arange(256) - colour.black, mode="clip"))


def map_luma(frame: Frame, curve: Array) -> Frame:
    """Return the frame with its luma passed through a curve, and its chroma as it was."""
    black, white = frame.colour.black, frame.colour.white
    table = as_levels(black + (white - black) * np.clip(curve, 0, 1))
    return frame.with_planes(look_up(frame.y, table, frame.colour))


def as_levels(values: Array) -> Plane:
    levels: Plane = np.clip(np.rint(values), 0, 255).astype(np.uint8)
    return levels


def band(sample: Array, tail: float) -> Array:
    """Return the ends of the band that holds all but `tail` of the values at each end."""
    ends: Array = np.quantile(sample, (tail, 1 - tail))
    return ends


def stretching_curve(low: float, high: float, colour: Colour) -> Array:
    """Return the straight line that takes a band to the whole range."""
    # Widening must not reach past black or white, or a black frame would turn grey.
    start = min(max(low, 0), 1 - (high - low))
    return np.clip((ramp(colour) - start) / (high - low), 0, 1)


class SteadyBand:
    """Follows a `band` over time. A narrow one is widened about its middle."""

    def __init__(self, min_span: float = MIN_SPAN) -> None:
        self._min_span = min_span
        self._ends: Smoothed[Array] = Smoothed()

    def update(self, ends: Array, seconds: float) -> tuple[float, float]:
        low, high = map(float, self._ends.update(ends, seconds))
        missing = max(0.0, self._min_span - (high - low))
        return low - missing / 2, high + missing / 2


def mask_frame(frame: Frame, mask: Plane) -> Frame:
    """Return the frame in black, with white where `mask` is 255. Values between come out grey."""
    luma = mask.clip(np.uint8(frame.colour.black), np.uint8(frame.colour.white))
    chroma = np.full_like(frame.u, NEUTRAL)
    return frame.with_planes(luma, chroma, chroma)
