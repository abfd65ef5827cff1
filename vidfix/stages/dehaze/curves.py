"""The tone curves that take haze out, one for each cell. Brightness runs from 0 to 1.

Every curve rises from black to white, so light and dark never swap and no edge is invented.
"""

from typing import NamedTuple

import numpy as np

from vidfix.frame import Array
from vidfix.kernel import kernel, reads, typed_kernel

# What lies below the veil is compressed into this share of its range, never clipped. A cell that
# is mostly below it is in front of the haze, as a dashboard or a person is, and keeps more.
TOE, NEAR_TOE = 0.15, 0.5
SOFTNESS = 0.2  # of the toe and the shoulder
KNEE = 0.015  # this close to its backdrop, a pixel may be sky, and the gain is still setting in
MOST_DARKENING = 0.6  # of a pixel at the backdrop's level; less for darker ones

Level = np.float32
ZERO, ONE = Level(0), Level(1)


class Maps(NamedTuple):
    """Each has a value for every cell."""

    floor: Array  # the veil, which becomes black
    gain: Array  # of what lies above it
    near: Array  # 1 where a cell lies in front of the haze
    backdrop: Array
    deepening: Array  # the further gain of what is a little darker than the backdrop


def cleared(levels: Array, maps: Maps, airlight: float) -> Array:
    """What `levels` become in each cell."""
    return _cleared(levels.astype(Level), np.dstack(maps).astype(Level), Level(airlight))


@typed_kernel(reads(np.float32, 1), reads(np.float32, 3), Level)
def _cleared(levels: Array, maps: Array, airlight: Level) -> Array:
    rows, columns, _ = maps.shape
    result = np.empty((rows, columns, len(levels)), Level)
    for row in range(rows):
        for column in range(columns):
            floor, gain, near, backdrop, deepening = maps[row, column]
            backdrop = _without_veil(backdrop, floor, gain, near, airlight)
            for x in range(len(levels)):
                level = _without_veil(levels[x], floor, gain, near, airlight)
                result[row, column, x] = _deepened(level, backdrop, deepening)
    return result


@kernel
def _without_veil(level: Level, floor: Level, gain: Level, near: Level, airlight: Level) -> Level:
    """A straight line from `floor`, bent at both ends so that black and white stay in place."""
    kept = Level(TOE) + Level(NEAR_TOE - TOE) * near
    toe = level / (ONE + level * ((ONE / kept - ONE) / floor))
    slope = (ONE - (airlight - floor) * gain) / max(ONE - airlight, Level(1e-3))
    shoulder, width = ONE - (ONE - level) * slope, Level(SOFTNESS) * ((ONE - floor) * gain - ONE)
    line = _soft_min((level - floor) * gain, shoulder, width)
    return -_soft_min(-line, -toe, Level(SOFTNESS) * floor * gain)


@kernel
def _deepened(level: Level, backdrop: Level, gain: Level) -> Level:
    """What is a little darker than its backdrop becomes `gain` times as much darker.

    The backdrop stays, so the sky has no halo. What is much darker is near, and stays too.
    """
    below = max(backdrop - level, ZERO)
    wanted = (gain - ONE) * below * below / (below + Level(KNEE))
    share = max(level, ZERO) * (ONE / (backdrop + Level(KNEE)))
    allowed = Level(MOST_DARKENING) * level * np.sqrt(share)
    return level - _soft_min(wanted, allowed, min(wanted, allowed))


@kernel
def _soft_min(first: Level, second: Level, width: Level) -> Level:
    """The lesser of two curves, with the corner rounded where they are within `width`."""
    closeness = max(width - abs(first - second), ZERO)
    return min(first, second) - closeness * closeness * (Level(0.25) / max(width, Level(1e-6)))
