"""Builds the tone curves that remove haze, one for each cell. Brightness runs from 0 to 1.

Every curve rises from black to white, so light and dark never swap and no edge is invented.
"""

from typing import NamedTuple

import numpy as np

from vidfix.frame import Array
from vidfix.kernel import kernel, reads, typed_kernel

# Levels below the haze floor are compressed, never clipped. A cell that is mostly below the floor
# is in front of the haze, as a dashboard or a person is, and keeps more of their range.
TOE = 0.15  # share of the range that is kept
NEAR_TOE = 0.5  # the same in front of the haze
SOFTNESS = 0.2  # relative width of the toe and the shoulder
KNEE = 0.015  # of white; so close to its local background a pixel may be sky, and gets less gain
MAX_DARKENING = 0.6  # share of a level near the local background; darker levels lose less

Level = np.float32
ZERO = Level(0)
ONE = Level(1)


class Maps(NamedTuple):
    """Holds the parameters of the curves, with one value for each cell."""

    floor: Array  # the level of the haze, which becomes black
    gain: Array  # of what lies above it
    near: Array  # 1 where a cell lies in front of the haze
    background: Array  # the local background: the level that distant objects are seen against
    deepening: Array  # the further gain of what is a little darker than the background


def cleared(levels: Array, maps: Maps, airlight: float) -> Array:
    """Return cell rows × columns × levels: what each of `levels` becomes in each cell."""
    return _cleared(levels.astype(Level), np.dstack(maps).astype(Level), Level(airlight))


@typed_kernel(reads(np.float32, 1), reads(np.float32, 3), Level)
def _cleared(levels: Array, maps: Array, airlight: Level) -> Array:
    rows, columns, _ = maps.shape
    result = np.empty((rows, columns, len(levels)), Level)
    for row in range(rows):
        for column in range(columns):
            floor, gain, near, background, deepening = maps[row, column]
            background = _without_haze(background, floor, gain, near, airlight)
            for x in range(len(levels)):
                level = _without_haze(levels[x], floor, gain, near, airlight)
                result[row, column, x] = _deepened(level, background, deepening)
    return result


@kernel
def _without_haze(level: Level, floor: Level, gain: Level, near: Level, airlight: Level) -> Level:
    """Map a level along a line from `floor`, bent so that black and white stay in place."""
    kept = Level(TOE) + Level(NEAR_TOE - TOE) * near
    toe = level / (ONE + level * ((ONE / kept - ONE) / floor))
    slope = (ONE - (airlight - floor) * gain) / max(ONE - airlight, Level(1e-3))
    shoulder, width = ONE - (ONE - level) * slope, Level(SOFTNESS) * ((ONE - floor) * gain - ONE)
    line = _soft_min((level - floor) * gain, shoulder, width)
    return -_soft_min(-line, -toe, Level(SOFTNESS) * floor * gain)


@kernel
def _deepened(level: Level, background: Level, gain: Level) -> Level:
    """Multiply a level's small distance below the local background by `gain`.

    The background itself stays, so the sky gets no halo. Much darker levels are near, and stay too.
    """
    below = max(background - level, ZERO)
    wanted = (gain - ONE) * below * below / (below + Level(KNEE))
    share = max(level, ZERO) * (ONE / (background + Level(KNEE)))
    allowed = Level(MAX_DARKENING) * level * np.sqrt(share)
    return level - _soft_min(wanted, allowed, min(wanted, allowed))


@kernel
def _soft_min(first: Level, second: Level, width: Level) -> Level:
    """Return the lesser of two curves, with the corner rounded where they are within `width`."""
    closeness = max(width - abs(first - second), ZERO)
    return min(first, second) - closeness * closeness * (Level(0.25) / max(width, Level(1e-6)))
