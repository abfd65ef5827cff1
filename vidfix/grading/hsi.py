"""Measures and changes intensity and saturation without leaving YUV.

In HSI, I = (R + G + B)/3 and S = 1 − min(R, G, B)/I. Each of R, G, B and Y differs from I by a
linear function of the chroma. So a pixel takes a new intensity I′, and K times its saturation at
the same hue, when its chroma and its Y − I are multiplied by g = K·I′/I.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from vidfix.analysis.grid import POSITIONS, WEIGHT_BITS, between, positions, widened
from vidfix.colour import NEUTRAL, Colour
from vidfix.frame import Array, Frame, Plane, frozen
from vidfix.kernel import GRID, NEW_PLANE, PLANE, SLICE, kernel, reads, typed_kernel, writes
from vidfix.workers import in_slices

FRACTION = 5  # fractional bits of a level kept through interpolation, so that rows fit in int16
_MODEL = (np.float32,) * 10  # the signature entry for a `Model`
UNCHANGED = np.ones((1, 1), np.float32)


class Pivot(NamedTuple):
    """Gives the colour that a curve stretches the image away from: black, or a haze's airlight."""

    before: float = 0  # its intensity, from 0 to 1
    after: float = 0
    u: float = 0  # levels from neutral
    v: float = 0
    gain: float = 1  # g close to it, where the ratio of two small distances would be noise
    reach: float = 2  # levels that count as close


BLACK = Pivot()


def measure(sample: Frame) -> tuple[Plane, Array]:
    """Return a 4:4:4 frame's intensity, as indices into a curve, and its saturation, 0 to 1."""
    colour = sample.colour
    intensity = np.empty(sample.y.shape, np.uint8)
    saturation = np.empty(sample.y.shape, np.float32)
    planes = (plane.ravel() for plane in (*sample.planes, intensity, saturation))
    _measure(_model(colour), *planes)
    return intensity, saturation


def regrade(
    frame: Frame,
    curves: Array,
    gains: Array = UNCHANGED,
    pivot: Pivot = BLACK,
    *,
    by_luma: bool = False,
) -> Frame:
    """Pass intensity through a curve and multiply saturation, keeping hue and staying in gamut.

    `curves` is one curve or a grid of them, and `gains` a grid of K. A colour's distance from the
    `pivot` grows as its intensity's does. With `by_luma`, luma stands for intensity, so that a
    deeper blue does not also look darker.
    """
    curves = frozen(np.array(curves, np.float32, copy=None, ndmin=3))
    rows, columns = curves.shape[:2]
    chroma_rows, chroma_columns = frame.u.shape
    result = tuple(np.empty_like(plane) for plane in frame.planes)
    in_slices(
        _regrade,
        chroma_rows,
        frame.planes,
        frame.chroma_shift,
        _model(frame.colour, by_luma),
        (_tables(curves), *positions(frame.height, rows), *positions(frame.width, columns)),
        (widened(gains, chroma_columns), *positions(chroma_rows, len(gains))),
        _in_levels(pivot, frame.colour),
        result,
    )
    return frame.with_planes(*result)


def _in_levels(pivot: Pivot, colour: Colour) -> tuple[np.float32, ...]:
    span, unit = colour.white - colour.black, 1 << FRACTION
    scales = span * unit, span * unit, 1, 1, 1, unit
    return tuple(np.float32(value * scale) for value, scale in zip(pivot, scales, strict=True))


@typed_kernel(reads(np.float32, 3))
def _tables(curves: Array) -> Array:
    """Lay the curves out by level and then by column, so one load fetches a block and the next."""
    rows, columns, levels = curves.shape
    # Every row and column needs a next one.
    tables = np.empty((rows + 1, levels, columns + 1), np.int16)
    top, values = np.float32((levels - 1) << FRACTION), np.empty(levels, np.int16)
    for row in range(rows + 1):
        for column in range(columns + 1):
            curve = curves[min(row, rows - 1), min(column, columns - 1)]
            for x in range(levels):
                values[x] = _rounded(curve[x] * top, top)
            for x in range(levels):
                tables[row, x, column] = values[x]
    return tables.reshape(rows + 1, levels * (columns + 1))


# A model holds black, the span to white, and what a level of U and of V adds to each of B − I, G −
# I, R − I and Y − I.
Model = tuple[np.float32, ...]


@functools.cache
def _model(colour: Colour, by_luma: bool = False) -> Model:
    span = colour.white - colour.black
    from_luma = np.vstack([colour.yuv_to_bgr[:, 1:3] * span / 255, [0, 0]])
    from_intensity = from_luma if by_luma else from_luma - from_luma[:3].mean(0)
    return tuple(map(np.float32, (colour.black, span, *from_intensity.ravel())))


@kernel
def _offsets(model: Model, cb: np.float32, cr: np.float32) -> tuple[np.float32, ...]:
    """Return Y − I, I − min(R, G, B) and max(R, G, B) − I for this chroma, in levels."""
    blue, green = model[2] * cb + model[3] * cr, model[4] * cb + model[5] * cr
    red, luma = model[6] * cb + model[7] * cr, model[8] * cb + model[9] * cr
    return luma, -min(blue, green, red), max(blue, green, red)


@kernel
def _signed(chroma: np.uint8) -> np.float32:
    return np.float32(chroma) - np.float32(NEUTRAL)


@kernel
def _rounded(value: np.float32, top: np.float32) -> np.int32:
    return np.int32(min(max(value, np.float32(0)), top) + np.float32(0.5))


@typed_kernel(_MODEL, *[reads(np.uint8, 1)] * 3, writes(np.uint8, 1), writes(np.float32, 1))
def _measure(model: Model, y: Array, u: Array, v: Array, levels: Array, saturation: Array) -> None:
    black, span = model[:2]
    for x in range(len(y)):
        luma, below, _ = _offsets(model, _signed(u[x]), _signed(v[x]))
        intensity = np.float32(y[x]) - black - luma
        levels[x] = _rounded(intensity, span)
        saturation[x] = below / max(intensity, below, np.float32(1))


@typed_kernel(
    (PLANE,) * 3,
    (int, int),
    _MODEL,
    (reads(np.int16, 2), *POSITIONS, *POSITIONS),
    (GRID, *POSITIONS),
    (np.float32,) * 6,
    (NEW_PLANE,) * 3,
    *SLICE,
)
def _regrade(
    planes: tuple[Plane, ...],
    shift: tuple[int, int],
    model: Model,
    curves: tuple[Array, ...],
    saturation: tuple[Array, ...],
    pivot: Model,
    result: tuple[Plane, ...],
    top: int,
    bottom: int,
) -> None:
    """Regrade the chroma rows from `top` to `bottom`, each with its one or two rows of luma."""
    y, u, v = planes
    tables, block_row, down, block_column, across = curves
    gains, gain_row, gain_down = saturation
    height, width = y.shape
    count = u.shape[1]
    size = tables.shape[1]
    words, pitch = np.empty(size // 2 + 1, np.uint32), np.int16(size // (model[1] + 1))
    # These are two views of one row of tables: its values, and each value with the next as one
    # word.
    table, table_pairs = words.view(np.int16)[:size], as_strided(words, (size - 1,), (2,))
    entries, pairs = np.empty(width, np.uint16), np.empty(2 * width, np.int16)
    before, after = np.empty((2, width), np.int16), np.empty((2, width), np.int16)
    excess = np.empty(count << shift[1], np.int16)  # Y − I under each luma pixel
    narrow = np.empty((3, count), np.int16)
    offset, old, new = narrow[0], narrow[1], narrow[2]
    floats = np.empty((3, count), np.float32)
    gain, cb, cr = floats[0], floats[1], floats[2]

    for row in range(top, bottom):
        first = row << shift[0]
        lines = min(1 << shift[0], height - first)
        _luma_offsets(model, u[row], v[row], offset)
        _spread(offset, excess)
        for line in range(lines):
            block = block_row[first + line]
            _mix_tables(tables[block], tables[block + 1], down[first + line], table)
            _intensities(model, y[first + line], excess, block_column, pitch, before[line], entries)
            _fetch(table_pairs, entries, pairs.view(np.uint32))
            _mix_pairs(pairs, across, after[line])

        _average(after[0], after[lines - 1], new)
        _mix_gains(gains[gain_row[row]], gains[gain_row[row] + 1], gain_down[row], gain)
        _average(before[0], before[lines - 1], old)
        _follow_intensity(old, new, pivot, gain)
        _stretch(u[row], pivot[2], gain, cb)
        _stretch(v[row], pivot[3], gain, cr)
        _fit_gamut(model, cb, cr, new, gain, offset)
        _store_chroma(cb, gain, result[1][row])
        _store_chroma(cr, gain, result[2][row])
        _spread(offset, excess)
        for line in range(lines):
            _store_luma(model, after[line], excess, result[0][first + line])


@kernel
def _luma_offsets(model: Model, u: Array, v: Array, offset: Array) -> None:
    for x in range(len(u)):
        offset[x] = np.int32(np.rint(model[0] + _offsets(model, _signed(u[x]), _signed(v[x]))[0]))


@kernel
def _mix_tables(upper: Array, lower: Array, weight: np.int16, mixed: Array) -> None:
    for x in range(len(mixed)):
        mixed[x] = between(upper[x], lower[x], weight)


@kernel
def _intensities(
    model: Model,
    y: Array,
    excess: Array,
    block: Array,
    pitch: np.int16,
    intensity: Array,
    entries: Array,
) -> None:
    """Write a row's intensities, and the index of each in its row of tables."""
    span = np.int16(model[1])
    for x in range(len(y)):
        level = min(max(np.int16(y[x] - excess[x]), np.int16(0)), span)
        intensity[x] = level << FRACTION
        entries[x] = level * pitch + block[x]


@kernel
def _fetch(table: Array, entries: Array, found: Array) -> None:
    """Gather table entries.

    This is the one loop that cannot be vectorised, so it does nothing else.
    """
    for x in range(len(entries)):
        found[x] = table[entries[x]]


@kernel
def _mix_pairs(pairs: Array, weight: Array, mixed: Array) -> None:
    for x in range(len(mixed)):
        mixed[x] = between(pairs[2 * x], pairs[2 * x + 1], weight[x])


@kernel
def _mix_gains(upper: Array, lower: Array, weight: np.int16, mixed: Array) -> None:
    share = np.float32(weight / (1 << WEIGHT_BITS))
    for x in range(len(mixed)):
        mixed[x] = upper[x] + share * (lower[x] - upper[x])


@kernel
def _follow_intensity(old: Array, new: Array, pivot: Model, gain: Array) -> None:
    """Turn the saturation gain K into the chroma gain g, in place."""
    before, after, _, _, close, reach = pivot
    for x in range(len(gain)):
        was, now = abs(np.float32(old[x]) - before), abs(np.float32(new[x]) - after)
        gain[x] *= (now + close * reach) / (was + reach)


@kernel
def _stretch(chroma: Array, centre: np.float32, gain: Array, signed: Array) -> None:
    for x in range(len(chroma)):
        signed[x] = centre + gain[x] * (_signed(chroma[x]) - centre)


@kernel
def _fit_gamut(model: Model, cb: Array, cr: Array, new: Array, kept: Array, offset: Array) -> None:
    """Write the share of the chroma that keeps R, G and B in range, and the new Y − I."""
    tiny, unit, one = np.float32(1e-3), np.float32(1 << FRACTION), np.float32(1)
    for x in range(len(cb)):
        luma, below, above = _offsets(model, cb[x], cr[x])
        level = np.float32(new[x]) / unit
        kept[x] = min(one, level / max(below, tiny), (model[1] - level) / max(above, tiny))
        offset[x] = np.int32(kept[x] * luma * unit)


@kernel
def _store_chroma(signed: Array, kept: Array, chroma: Array) -> None:
    for x in range(len(chroma)):
        chroma[x] = _rounded(np.float32(NEUTRAL) + kept[x] * signed[x], np.float32(255))


@kernel
def _store_luma(model: Model, intensity: Array, excess: Array, y: Array) -> None:
    black, span = np.int16(model[0]), np.int16(model[1])
    for x in range(len(y)):
        level = np.int16(np.int16(intensity[x] + excess[x] + (1 << FRACTION - 1)) >> FRACTION)
        y[x] = black + min(max(level, np.int16(0)), span)


@kernel
def _spread(narrow: Array, wide: Array) -> None:
    """Upsample a row from the width of chroma to that of luma, by repetition."""
    if len(wide) == len(narrow):
        for x in range(len(narrow)):
            wide[x] = narrow[x]
    else:
        for x in range(len(narrow)):
            wide[2 * x] = wide[2 * x + 1] = narrow[x]


@kernel
def _average(upper: Array, lower: Array, narrow: Array) -> None:
    """Average two rows at the width of luma into one at the width of chroma."""
    if len(upper) == len(narrow):
        for x in range(len(narrow)):
            narrow[x] = np.uint16(upper[x] + lower[x]) >> 1
    else:
        narrow[-1] = (upper[-1] + lower[-1]) >> 1  # an odd width's last column has no partner
        for x in range(len(upper) // 2):
            narrow[x] = (
                np.uint16(upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]) >> 2
            )
