"""Carries 10-bit video through the 8-bit stages.

The stages see an 8-bit rendering of the frame. Only their changes are applied to the 10-bit planes,
so everything else keeps its exact levels.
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
RATIO = LEVELS // 256  # 10-bit levels per 8-bit level
TEN_BIT_NEUTRAL = RATIO * NEUTRAL
# Tone mapping flattens highlights. Mixing in this share of the raw signal keeps them distinct.
UNMAPPED_SHARE = 0.15
# For the same colour, BT.2020's chroma is smaller than BT.709's by about this factor.
WIDE_GAMUT_GAIN = 1.4
# A level rises at most this share of the way to the ceiling, so lifted levels stay distinct.
MAX_LIFT = 0.7
ROUNDING = 0.5  # A change made in 8 bits may be off by this many levels.
DITHER = (np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) + 0.5) / 16


class Curves(NamedTuple):
    eight_bit: Array  # This maps each 10-bit level to the fractional 8-bit level that stages see.
    ten_bit: Array  # This maps each 8-bit level back to a 10-bit level.
    chroma_gain: Array  # This scales 10-bit chroma to 8 bits, for each 8-bit luma level.


def to_eight_bit(ten_bit: TenBitPlanes, colour: Colour) -> Frame:
    """Return the 8-bit frame that the stages see, with the 10-bit planes attached.

    The frame is dithered, so that a stage's curve also acts between levels and causes no banding.
    """
    curves = _curves(ten_bit.transfer, colour)
    y = _dithered(curves.eight_bit.take(ten_bit.y, mode="clip"))
    gain = _chroma_gain(curves, y, ten_bit.u.shape)
    u, v = (_dithered(NEUTRAL + _signed(plane) * gain) for plane in (ten_bit.u, ten_bit.v))
    return Frame(y, u, v, colour, ten_bit=ten_bit)


def with_changes(before: Frame, after: Frame, ceiling: float = REFERENCE_WHITE) -> Frame:
    """Return `after` with the 10-bit planes of `before`, changed as the 8-bit planes were.

    In HDR, no pixel is lifted as far as `ceiling` nits, and brighter pixels are not lifted at all.
    """
    ten_bit = before.ten_bit
    if ten_bit is None or all(a is b for a, b in zip(before.planes, after.planes, strict=True)):
        return replace(after, ten_bit=ten_bit)
    curves = _curves(ten_bit.transfer, before.colour)
    old_luma = cv2.LUT(before.y, curves.ten_bit)
    new_luma = cv2.LUT(after.y, curves.ten_bit)
    step = cv2.LUT(before.y, np.gradient(curves.ten_bit))
    y = ten_bit.y + _without_dither(new_luma - old_luma, step)
    old_gain = _chroma_gain(curves, before.y, ten_bit.u.shape)
    new_gain = _chroma_gain(curves, after.y, ten_bit.u.shape)

    def changed_chroma(original: Array, old: Array, new: Array) -> Array:
        change = _without_dither(np.subtract(new, old, dtype=np.float32), 1)
        return _to_ten_bit(TEN_BIT_NEUTRAL + (_signed(original) * old_gain + change) / new_gain)

    u = changed_chroma(ten_bit.u, before.u, after.u)
    v = changed_chroma(ten_bit.v, before.v, after.v)
    if ten_bit.transfer in HDR_TRANSFERS:
        black, white = _range(before.colour)
        top = black + (white - black) * hdr.signal_of(ceiling, ten_bit.transfer)
        brightest = ten_bit.y + _above_luma(ten_bit.u, ten_bit.v, y.shape)
        allowed = brightest + MAX_LIFT * np.maximum(np.float32(top) - brightest, 0)
        y = np.minimum(y, allowed - _above_luma(u, v, y.shape))
    return replace(after, ten_bit=TenBitPlanes(_to_ten_bit(y), u, v, ten_bit.transfer))


def planes(frame: Frame, transfer: int) -> tuple[Array, Array, Array]:
    """Return a frame's 10-bit planes, or derive them if the frame is 8-bit or was resized."""
    if frame.ten_bit:
        return frame.ten_bit[:3]
    curves = _curves(transfer, frame.colour)
    gain = _chroma_gain(curves, frame.y, frame.u.shape)
    u, v = (
        _to_ten_bit(TEN_BIT_NEUTRAL + (np.float32(c) - NEUTRAL) / gain) for c in frame.planes[1:]
    )
    return _to_ten_bit(cv2.LUT(frame.y, curves.ten_bit)), u, v


def widened(alpha: Plane) -> Array:
    """Convert an 8-bit alpha plane to 10 bits."""
    return _to_ten_bit(alpha * np.float32((LEVELS - 1) / 255))


@functools.cache
def _curves(transfer: int, colour: Colour) -> Curves:
    black, white = _range(colour)
    rendered = signal = (np.arange(LEVELS) - black) / (white - black)
    if is_hdr := transfer in HDR_TRANSFERS:
        rendered = UNMAPPED_SHARE * signal + (1 - UNMAPPED_SHARE) * hdr.grey_as_sdr(
            signal, transfer
        )
    eight_bit = colour.black + (colour.white - colour.black) * rendered
    ten_bit = np.interp(np.arange(256), eight_bit, np.arange(LEVELS))
    # Chroma is a difference of signals, so it scales with the slope of the curve.
    slope = RATIO * np.interp(ten_bit, np.arange(LEVELS), np.gradient(eight_bit))
    gain = np.maximum(WIDE_GAMUT_GAIN * slope, 1) if is_hdr else np.ones(256)
    return Curves(*(each.astype(np.float32) for each in (eight_bit, ten_bit, gain / RATIO)))


def _range(colour: Colour) -> tuple[int, int]:
    return (0, LEVELS - 1) if colour.full_range else (16 * RATIO, 235 * RATIO)


def _above_luma(u: Array, v: Array, shape: tuple[int, ...]) -> Array:
    """Return the levels by which each pixel's brightest channel exceeds its luma, in BT.2020."""
    u, v = _signed(u), _signed(v)
    above = np.maximum(np.maximum(1.4746 * v, 1.8814 * u), -0.1646 * u - 0.5714 * v)
    return cv2.resize(above, shape[::-1], interpolation=cv2.INTER_NEAREST)


def _chroma_gain(curves: Curves, luma: Plane, shape: tuple[int, ...]) -> Array:
    return cv2.LUT(resize(luma, shape), curves.chroma_gain)


def _without_dither(change: Array, step: Array | float) -> Array:
    """Remove the dither from a change, as far as rounding explains it. Zero stays zero.

    `step` is the size of one 8-bit level, in the units of `change`.
    """
    limit = ROUNDING * step * (change != 0).astype(np.float32)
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


def _to_ten_bit(values: Array) -> Array:
    levels: Array = np.rint(values).clip(0, LEVELS - 1).astype(np.uint16)
    return levels
