"""Ten bits around a chain of eight. Stages see the picture as it looks, and only what they change
is carried back, so all else keeps its exact levels.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vidfix.colour import NEUTRAL, Colour
from vidfix.frame import Array, Frame, Plane, TenBitPlanes, resize
from vidfix.lazy import cv2
from vidfix.media import hdr
from vidfix.media.metadata.mastering import HDR_TRANSFERS, REFERENCE_WHITE

LEVELS = 1024
RATIO = LEVELS // 256
TEN_BIT_NEUTRAL = RATIO * NEUTRAL
# Tone mapping flattens highlights. This share of the plain signal keeps their levels apart.
UNMAPPED = 0.15
WIDE_GAMUT = 1.4  # BT.2020's chroma is smaller than BT.709's for the same colour, by about this
MAX_LIFT = 0.7  # of the way to the ceiling, so that lifted levels stay apart
ROUNDING = 0.5  # levels by which a change made in eight bits may be off
DITHER = (np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) + 0.5) / 16


class Curves(NamedTuple):
    shown: Array  # for each 10-bit level, the level that the stages see, with its fraction
    ten_bit: Array  # the way back
    chroma_gain: Array  # on the way there, for each level that they see


def as_it_looks(ten_bit: TenBitPlanes, colour: Colour) -> Frame:
    """Dithered, so that a stage's curve acts between the levels too, and draws no bands."""
    curves = _curves(ten_bit.transfer, colour)
    y = _dithered(curves.shown.take(ten_bit.y, mode="clip"))
    gain = _chroma_gain(curves, y, ten_bit.u.shape)
    u, v = (_dithered(NEUTRAL + _signed(plane) * gain) for plane in (ten_bit.u, ten_bit.v))
    return Frame(y, u, v, colour, ten_bit=ten_bit)


def with_changes(before: Frame, after: Frame, ceiling: float = REFERENCE_WHITE) -> Frame:
    """Return `after`, with the 10-bit planes of `before` changed as its own were.

    In HDR, nothing is lifted to `ceiling` nits, and what is brighter already is not lifted at all.
    """
    ten_bit = before.ten_bit
    if ten_bit is None or all(a is b for a, b in zip(before.planes, after.planes, strict=True)):
        return replace(after, ten_bit=ten_bit)
    curves = _curves(ten_bit.transfer, before.colour)
    old, new = (cv2.LUT(each.y, curves.ten_bit) for each in (before, after))
    unit = cv2.LUT(before.y, np.gradient(curves.ten_bit))
    y = ten_bit.y + _smoothed(new - old, unit)
    old, new = (_chroma_gain(curves, each.y, ten_bit.u.shape) for each in (before, after))
    pairs = zip((ten_bit.u, ten_bit.v), before.planes[1:], after.planes[1:], strict=True)
    u, v = (
        _levels(TEN_BIT_NEUTRAL + (_signed(own) * old + _smoothed(np.float32(now) - was, 1)) / new)
        for own, was, now in pairs
    )
    if ten_bit.transfer in HDR_TRANSFERS:
        black, white = _range(before.colour)
        top = black + (white - black) * hdr.signal_of(ceiling, ten_bit.transfer)
        brightest = ten_bit.y + _above_luma(ten_bit.u, ten_bit.v, y.shape)
        allowed = brightest + MAX_LIFT * np.maximum(np.float32(top) - brightest, 0)
        y = np.minimum(y, allowed - _above_luma(u, v, y.shape))
    return replace(after, ten_bit=TenBitPlanes(_levels(y), u, v, ten_bit.transfer))


def planes(frame: Frame, transfer: int) -> tuple[Array, Array, Array]:
    """Its 10-bit planes. One that has none, being of eight bits or fitted to size, gets them made."""
    if frame.ten_bit:
        return frame.ten_bit[:3]
    curves = _curves(transfer, frame.colour)
    gain = _chroma_gain(curves, frame.y, frame.u.shape)
    u, v = (_levels(TEN_BIT_NEUTRAL + (np.float32(c) - NEUTRAL) / gain) for c in frame.planes[1:])
    return _levels(cv2.LUT(frame.y, curves.ten_bit)), u, v


def widened(alpha: Plane) -> Array:
    """Return an alpha plane in ten bits."""
    return _levels(alpha * np.float32((LEVELS - 1) / 255))


@functools.cache
def _curves(transfer: int, colour: Colour) -> Curves:
    black, white = _range(colour)
    look = signal = (np.arange(LEVELS) - black) / (white - black)
    if is_hdr := transfer in HDR_TRANSFERS:
        look = UNMAPPED * signal + (1 - UNMAPPED) * hdr.grey_as_sdr(signal, transfer)
    shown = colour.black + (colour.white - colour.black) * look
    ten_bit = np.interp(np.arange(256), shown, np.arange(LEVELS))
    # Chroma is a difference of signals, so it grows as steeply as the curve rises.
    slope = RATIO * np.interp(ten_bit, np.arange(LEVELS), np.gradient(shown))
    gain = np.maximum(WIDE_GAMUT * slope, 1) if is_hdr else np.ones(256)
    return Curves(*(each.astype(np.float32) for each in (shown, ten_bit, gain / RATIO)))


def _range(colour: Colour) -> tuple[int, int]:
    return (0, LEVELS - 1) if colour.full_range else (16 * RATIO, 235 * RATIO)


def _above_luma(u: Array, v: Array, shape: tuple[int, ...]) -> Array:
    """Return the levels by which each pixel's brightest channel exceeds its luma, in BT.2020."""
    u, v = _signed(u), _signed(v)
    above = np.maximum(np.maximum(1.4746 * v, 1.8814 * u), -0.1646 * u - 0.5714 * v)
    return cv2.resize(above, shape[::-1], interpolation=cv2.INTER_NEAREST)


def _chroma_gain(curves: Curves, luma: Plane, shape: tuple[int, ...]) -> Array:
    return cv2.LUT(resize(luma, shape), curves.chroma_gain)


def _smoothed(change: Array, unit: Array | float) -> Array:
    """Without the dither, as far as rounding explains it. No change stays none."""
    limit = ROUNDING * unit * (change != 0).astype(np.float32)
    result: Array = change + np.clip(cv2.blur(change, DITHER.shape) - change, -limit, limit)
    return result


def _signed(chroma: Array) -> Array:
    return chroma.astype(np.float32) - TEN_BIT_NEUTRAL


def _dithered(levels: Array) -> Plane:
    result: Plane = (levels + _dither(levels.shape)).clip(0, 255).astype(np.uint8)
    return result


@functools.lru_cache(maxsize=2)
def _dither(shape: tuple[int, int]) -> Array:
    rows, columns = (np.arange(side) % len(DITHER) for side in shape)
    pattern: Array = DITHER.astype(np.float32)[rows[:, None], columns]
    return pattern


def _levels(values: Array) -> Array:
    levels: Array = np.rint(values).clip(0, LEVELS - 1).astype(np.uint16)
    return levels
