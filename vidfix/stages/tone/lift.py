"""Lifts shadows in one pass: smooths the encoder's banding, and applies a local gain."""

from typing import NamedTuple

import numpy as np

from vidfix.analysis.grid import POSITIONS, WEIGHT_BITS, positions, widened
from vidfix.analysis.local_stats import FLAT, STEP, LocalStats
from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Frame, Plane, resize
from vidfix.kernel import GRID, NEW_PLANE, PLANE, SLICE, kernel, typed_kernel
from vidfix.workers import in_slices

BLUE = 1.75  # about what a level of U adds to blue
RED = 1.45  # about what a level of V adds to red
MIN_CONTRAST = 0.15  # the share of its contrast that a small highlight always keeps
TEXTURED = (5.5, 9.0)  # roughness after the gain, from texture that shares one gain to an edge
# Texture differs from its local mean by at most this share of its level. What is much darker, such
# as a person on a lit road, gets the larger gain of its own level.
TEXTURE = 0.35
CHROMA_STEP = 2.0  # input levels by which chroma is smoothed at most
VIVID = 12.0  # input levels; a colour that exceeds its luma by more counts as that much brighter
COLOURLESS = 6.0  # input levels; this close to black, colour is a coding artefact, and fades out

Level = np.float32
Range = tuple[Level, Level]  # black, and the span to white
Curve = tuple[Array, Array, Array]  # two rows each of the extra gain, the bend and the floor
ZERO = Level(0)
ONE = Level(1)


class Lift(NamedTuple):
    gain: float  # of the deepest shadows
    smoothing: float  # from 0 to 1
    black: float  # in empty places, what lies below this share of white is not lifted
    u: float  # its tint, in levels
    v: float
    saturation: float  # the share of the gain that colour gets


class Places(NamedTuple):
    """Holds coarse maps of how the lift varies over the image."""

    share: Array  # of the gain
    max_lift: Array  # of white: the furthest that any level is raised
    emptiness: Array  # 1 far from any object, and 0 among objects


def gains(levels: Array, gain: Array, max_lift: Array | float) -> Array:
    """Return each level's gain, which is `gain` at black and eases to 1 at white.

    Levels run from 0 to 1, and none is raised by more than `max_lift`.
    """
    bend = np.sqrt(1 + ((gain - 1) / max_lift * levels) ** 2)
    result: Array = 1 + (gain - 1) * (1 - levels) / bend
    return result


def lifted(frame: Frame, around: LocalStats, lift: Lift, places: Places) -> Frame:
    colour, grid = frame.colour, around.luma.shape
    span, extra = Level(colour.white - colour.black), places.share * Level(lift.gain - 1)
    floor = places.emptiness * Level(lift.black) * span
    curve = [resize(each, grid) for each in (extra, extra / places.max_lift, floor)]
    # Colour is smoothed only in empty places, since a detector finds people by it too.
    calm = resize(places.emptiness, grid) * Level(lift.smoothing)
    luma = (widened(each, frame.width) for each in (around.luma, around.roughness, *curve))
    chroma = (widened(each, frame.u.shape[1]) for each in (around.u, around.v, calm, *curve))
    result = tuple(np.empty_like(plane) for plane in frame.planes)
    in_slices(
        _lift,
        len(frame.u),
        frame.planes,
        (*luma, *positions(frame.height, grid[0])),
        (*chroma, *positions(len(frame.u), grid[0])),
        (Level(colour.black), span),
        Lift._make(np.array(lift, Level)),
        result,
    )
    return frame.with_planes(*result)


@typed_kernel(
    (PLANE,) * 3,
    (*[GRID] * 5, *POSITIONS),
    (*[GRID] * 6, *POSITIONS),
    (Level, Level),
    Lift._make([Level] * 6),
    (NEW_PLANE,) * 3,
    *SLICE,
)
def _lift(
    planes: tuple[Plane, ...],
    luma_maps: tuple[Array, ...],
    chroma_maps: tuple[Array, ...],
    levels: Range,
    lift: Lift,
    result: tuple[Plane, ...],
    top: int,
    bottom: int,
) -> None:
    """Lift the chroma rows from `top` to `bottom`, each with its one or two rows of luma."""
    y, u, v = planes
    means, roughness, more, bend, floor, block, down = luma_maps
    mean_u, mean_v, calm, chroma_more, chroma_bend, chroma_floor = chroma_maps[:6]
    chroma_block, chroma_down = chroma_maps[6:]
    (height, width), count = y.shape, u.shape[1]
    lines, across = 1 + (len(u) < height), 1 + (count < width)
    vivid, wide_vivid = np.empty(count, np.uint8), np.empty(count * across, np.uint8)
    sampled, gain = np.empty(count, np.uint8), np.empty(count, Level)
    for row in range(top, bottom):
        for x in range(count):
            above = max(Level(BLUE) * _signed(u[row, x]), Level(RED) * _signed(v[row, x]))
            vivid[x] = np.int32(max(above - Level(VIVID), ZERO))
        if across == 2:
            for x in range(count):
                wide_vivid[2 * x] = wide_vivid[2 * x + 1] = vivid[x]
                sampled[x] = y[row * lines, 2 * x]
        else:
            wide_vivid, sampled = vivid, y[row * lines].copy()
        for line in range(row * lines, min((row + 1) * lines, height)):
            first, share = block[line], _share(down[line])
            stats, curve = (
                (means[first:], roughness[first:]),
                (more[first:], bend[first:], floor[first:]),
            )
            _lift_luma(y[line], wide_vivid, stats, curve, share, levels, lift, result[0][line])
        first, share = chroma_block[row], _share(chroma_down[row])
        curve = chroma_more[first:], chroma_bend[first:], chroma_floor[first:]
        _colour_gains(sampled, vivid, calm[first:], curve, share, levels, lift, gain)
        _lift_chroma(u[row], mean_u[first:], calm[first:], share, gain, lift.u, result[1][row])
        _lift_chroma(v[row], mean_v[first:], calm[first:], share, gain, lift.v, result[2][row])


@kernel
def _lift_luma(
    y: Array,
    vivid: Array,
    stats: tuple[Array, Array],
    curve: Curve,
    down: Level,
    levels: Range,
    lift: Lift,
    out: Array,
) -> None:
    (means, roughness), (extra_gains, bends, floors) = stats, curve
    (black, span), stops = levels, Level(np.log2(lift.gain))
    for x in range(len(y)):
        own, rough = Level(y[x]) - black, _between(roughness, x, down)
        detail, floor = own - _between(means, x, down), _between(floors, x, down)
        level = own - lift.smoothing * _falling(rough, FLAT) * _within(detail, STEP)
        texture = _within(detail, Level(TEXTURE) * abs(own))
        base = own - _falling(rough + stops, TEXTURED) * texture
        extra, bend = _between(extra_gains, x, down), _between(bends, x, down)
        extra = _extra_gain(base + Level(vivid[x]) - floor, span, extra, bend)
        level += min(max(level - floor, ZERO) * extra, Level(1 - MIN_CONTRAST) * (span - level))
        out[x] = np.int32(black + Level(0.5) + min(max(level, ZERO), span))


@kernel
def _colour_gains(
    y: Array,
    vivid: Array,
    calm: Array,
    curve: Curve,
    down: Level,
    levels: Range,
    lift: Lift,
    result: Array,
) -> None:
    (black, span), (extra_gains, bends, floors) = levels, curve
    for x in range(len(result)):
        level = Level(y[x]) - black - _between(floors, x, down) + Level(vivid[x])
        kept = ONE - _between(calm, x, down) * _falling(level, (0.0, COLOURLESS))
        extra = _extra_gain(level, span, _between(extra_gains, x, down), _between(bends, x, down))
        result[x] = (ONE + extra * lift.saturation) * kept


@kernel
def _lift_chroma(
    chroma: Array, means: Array, calm: Array, down: Level, gain: Array, tint: float, out: Array
) -> None:
    for x in range(len(out)):
        own = _signed(chroma[x])
        artefact = _within(own - _between(means, x, down), CHROMA_STEP) + tint
        own -= _between(calm, x, down) * artefact
        out[x] = np.int32(Level(NEUTRAL + 0.5) + _within(own * gain[x], 127))


@kernel
def _extra_gain(level: Level, span: Level, more: Level, bend: Level) -> Level:
    """Return what `gains` does, minus 1. `more` is that at black; `bend` is `more` / lift."""
    share = min(max(level, ZERO), span) * (ONE / span)
    bent = bend * share
    return Level((more - more * share) / np.sqrt(ONE + bent * bent))


@kernel
def _between(rows: Array, x: int, down: Level) -> Level:
    return Level(rows[0, x] + down * (rows[1, x] - rows[0, x]))


@kernel
def _share(weight: np.int16) -> Level:
    return Level(weight / (1 << WEIGHT_BITS))


@kernel
def _falling(value: Level, band: tuple[float, float]) -> Level:
    """Return a ramp that falls from 1 to 0 across the band."""
    return min(max((Level(band[1]) - value) * Level(1 / (band[1] - band[0])), ZERO), ONE)


@kernel
def _signed(chroma: np.uint8) -> Level:
    return Level(chroma) - Level(NEUTRAL)


@kernel
def _within(value: Level, limit: float | Level) -> Level:
    return min(max(value, Level(-limit)), Level(limit))
