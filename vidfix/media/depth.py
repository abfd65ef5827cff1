"""Carries 10-bit video through the 8-bit stages.

The stages see an 8-bit rendering of the frame. Only their changes are applied to the 10-bit planes,
so everything else keeps its exact levels.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vidfix.colour import NEUTRAL, Colour
from vidfix.frame import Array, Frame, Plane, TenBitPlanes, frozen, resize
from vidfix.kernel import GRID, NEW_GRID, NEW_PLANE, PLANE, kernel, reads, typed_kernel, writes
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
_BAYER = (0, 8, 2, 10), (12, 4, 14, 6), (3, 11, 1, 9), (15, 7, 13, 5)
DITHER = (np.array(_BAYER, np.float32) + 0.5) / 16
_TEN_BIT_PLANE = reads(np.uint16, 2)
_NEW_TEN_BIT_PLANE = writes(np.uint16, 2)
_TABLE = reads(np.float32, 1)


class Curves(NamedTuple):
    eight_bit: Array  # This maps each 10-bit level to the fractional 8-bit level that stages see.
    ten_bit: Array  # This maps each 8-bit level back to a 10-bit level.
    step: Array  # This is the slope of `ten_bit` at each 8-bit level.
    chroma_gain: Array  # This scales 10-bit chroma to 8 bits, for each 8-bit luma level.


def to_eight_bit(ten_bit: TenBitPlanes, colour: Colour) -> Frame:
    """Return the 8-bit frame that the stages see, with the 10-bit planes attached.

    The frame is dithered, so that a stage's curve also acts between levels and causes no banding.
    """
    curves = _curves(ten_bit.transfer, colour)
    y, u, v = (np.empty(plane.shape, np.uint8) for plane in ten_bit[:3])
    _render_luma(frozen(ten_bit.y), curves.eight_bit, y)
    gain = _chroma_gain(curves, y, u.shape)
    _render_chroma(frozen(ten_bit.u), gain, u)
    _render_chroma(frozen(ten_bit.v), gain, v)
    return Frame(y, u, v, colour, ten_bit=ten_bit)


def with_changes(before: Frame, after: Frame, ceiling: float = REFERENCE_WHITE) -> Frame:
    """Return `after` with the 10-bit planes of `before`, changed as the 8-bit planes were.

    In HDR, no pixel is lifted as far as `ceiling` nits, and brighter pixels are not lifted at all.
    """
    ten_bit = before.ten_bit
    if ten_bit is None or all(a is b for a, b in zip(before.planes, after.planes, strict=True)):
        return replace(after, ten_bit=ten_bit)
    curves = _curves(ten_bit.transfer, before.colour)
    y, u, v = (np.empty(plane.shape, np.uint16) for plane in ten_bit[:3])
    old_gain, new_gain = (_chroma_gain(curves, frame.y, u.shape) for frame in (before, after))
    originals = frozen(ten_bit.y), frozen(ten_bit.u), frozen(ten_bit.v)
    for index, result in (1, u), (2, v):
        change = cv2.subtract(after.planes[index], before.planes[index], dtype=cv2.CV_32F)
        _change_chroma(originals[index], change, _local_mean(change), old_gain, new_gain, result)
    change = np.empty(y.shape, np.float32)
    _luma_change(before.y, after.y, curves.ten_bit, change)
    top = np.inf
    if ten_bit.transfer in HDR_TRANSFERS:
        black, white = _range(before.colour)
        top = black + (white - black) * hdr.signal_of(ceiling, ten_bit.transfer)
    _change_luma(originals, before.y, curves.step, change, _local_mean(change), u, v, top, y)
    return replace(after, ten_bit=TenBitPlanes(y, u, v, ten_bit.transfer))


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
    tables = eight_bit, ten_bit, np.gradient(ten_bit), gain / RATIO
    return Curves(*(frozen(each.astype(np.float32)) for each in tables))


def _range(colour: Colour) -> tuple[int, int]:
    return (0, LEVELS - 1) if colour.full_range else (16 * RATIO, 235 * RATIO)


def _chroma_gain(curves: Curves, luma: Plane, shape: tuple[int, ...]) -> Array:
    return cv2.LUT(resize(luma, shape), curves.chroma_gain)


def _local_mean(change: Array) -> Array:
    """Return the mean of a change over one period of the dither."""
    return cv2.blur(change, DITHER.shape)


def _to_ten_bit(values: Array) -> Array:
    levels: Array = np.rint(values).clip(0, LEVELS - 1).astype(np.uint16)
    return levels


@typed_kernel(_TEN_BIT_PLANE, _TABLE, NEW_PLANE)
def _render_luma(luma: Array, curve: Array, result: Plane) -> None:
    for y in range(luma.shape[0]):
        for x in range(luma.shape[1]):
            result[y, x] = _dithered(curve[min(luma[y, x], np.uint16(LEVELS - 1))], y, x)


@typed_kernel(_TEN_BIT_PLANE, GRID, NEW_PLANE)
def _render_chroma(chroma: Array, gain: Array, result: Plane) -> None:
    for y in range(chroma.shape[0]):
        for x in range(chroma.shape[1]):
            result[y, x] = _dithered(np.float32(NEUTRAL) + _signed(chroma[y, x]) * gain[y, x], y, x)


@typed_kernel(PLANE, PLANE, _TABLE, NEW_GRID)
def _luma_change(before: Plane, after: Plane, curve: Array, change: Array) -> None:
    for y in range(before.shape[0]):
        for x in range(before.shape[1]):
            change[y, x] = curve[after[y, x]] - curve[before[y, x]]


@typed_kernel(_TEN_BIT_PLANE, GRID, GRID, GRID, GRID, _NEW_TEN_BIT_PLANE)
def _change_chroma(
    original: Array, change: Array, mean: Array, old_gain: Array, new_gain: Array, result: Array
) -> None:
    for y in range(original.shape[0]):
        for x in range(original.shape[1]):
            smooth = _without_dither(change[y, x], mean[y, x], np.float32(1))
            signed = (_signed(original[y, x]) * old_gain[y, x] + smooth) / new_gain[y, x]
            result[y, x] = _rounded(np.float32(TEN_BIT_NEUTRAL) + signed)


@typed_kernel(
    (_TEN_BIT_PLANE,) * 3,
    PLANE,
    _TABLE,
    GRID,
    GRID,
    _TEN_BIT_PLANE,
    _TEN_BIT_PLANE,
    float,
    _NEW_TEN_BIT_PLANE,
)
def _change_luma(
    originals: tuple[Array, Array, Array],
    before: Plane,
    steps: Array,
    change: Array,
    mean: Array,
    new_u: Array,
    new_v: Array,
    top: float,
    result: Array,
) -> None:
    """Add the change to the luma, but lift no pixel's brightest channel as far as `top`."""
    luma, old_u, old_v = originals
    height, width = luma.shape
    down, across = int(len(old_u) < height), int(old_u.shape[1] < width)
    old_above, new_above, step = np.empty((3, width), np.float32)
    for y in range(height):
        if y & down == 0:
            _above_luma(old_u[y >> down], old_v[y >> down], across, old_above)
            _above_luma(new_u[y >> down], new_v[y >> down], across, new_above)
        for x in range(width):
            step[x] = steps[before[y, x]]
        for x in range(width):
            level = np.float32(luma[y, x])
            brightest = level + old_above[x]
            lift = np.float32(MAX_LIFT) * max(np.float32(top) - brightest, np.float32(0))
            wanted = level + _without_dither(change[y, x], mean[y, x], step[x])
            result[y, x] = _rounded(min(wanted, brightest + lift - new_above[x]))


@kernel
def _above_luma(u: Array, v: Array, shift: int, result: Array) -> None:
    """Write the levels by which each pixel's brightest channel exceeds its luma, in BT.2020."""
    for x in range(len(result)):
        blue, red = _signed(u[np.uint64(x >> shift)]), _signed(v[np.uint64(x >> shift)])
        green = np.float32(-0.1646) * blue - np.float32(0.5714) * red
        result[x] = max(np.float32(1.4746) * red, np.float32(1.8814) * blue, green)


@kernel
def _without_dither(change: np.float32, mean: np.float32, step: np.float32) -> np.float32:
    """Move a change towards its local mean, as far as rounding explains it. Zero stays zero.

    `step` is the size of one 8-bit level, in the units of `change`.
    """
    limit = np.float32(ROUNDING) * step if change else np.float32(0)
    return change + min(max(mean - change, -limit), limit)


@kernel
def _signed(chroma: np.uint16) -> np.float32:
    return np.float32(chroma) - np.float32(TEN_BIT_NEUTRAL)


@kernel
def _dithered(level: np.float32, y: int, x: int) -> np.uint8:
    return np.uint8(
        np.int32(min(max(level + DITHER[y & 3, x & 3], np.float32(0)), np.float32(255)))
    )


@kernel
def _rounded(level: np.float32) -> np.uint16:
    return np.uint16(np.int32(min(max(np.rint(level), np.float32(0)), np.float32(LEVELS - 1))))
