"""The tone curves that take haze out. Brightness runs from 0 to 1, and settings may be maps.

Every curve rises from black to white, so light and dark never swap and no edge is invented.
"""

import numpy as np

from vidfix.frame import Array
from vidfix.lazy import cv2

KNOTS = np.linspace(0, 1, 45, dtype=np.float32)  # the levels at which curves are worked out
# What lies below the veil is compressed into this share of its range, never clipped. A cell that
# is mostly below it holds something before the haze, a dashboard or a person, and keeps more.
TOE, NEAR_TOE = 0.15, 0.5
SOFTNESS = 0.2  # of the toe and the shoulder
CALM = 0.015  # this close to its backdrop, a pixel may be sky, and the gain is still setting in
MOST_DARKENING = 0.5  # of a pixel at the backdrop's level; less for darker ones


def without_veil(levels: Array, floor: Array, gains: Array, near: Array, airlight: float) -> Array:
    """A straight line from `floor`, bent at both ends so that black and white stay in place."""
    kept = TOE + (NEAR_TOE - TOE) * near
    line = (levels - floor) * gains
    toe = levels / (1 + levels * (1 / kept - 1) / floor)
    top = (airlight - floor) * gains
    shoulder = 1 - (1 - levels) * (1 - top) / max(1 - airlight, 1e-3)
    line = _soft_min(line, shoulder, SOFTNESS * ((1 - floor) * gains - 1))
    return -_soft_min(-line, -toe, SOFTNESS * floor * gains)


def deepened(levels: Array, backdrop: Array, gains: Array) -> Array:
    """What is a little darker than its backdrop becomes `gains` times as much darker.

    The backdrop stays, so the sky has no halo. What is much darker is near, and stays too.
    """
    below = np.maximum(backdrop - levels, 0)
    wanted = (gains - 1) * below**2 / (below + CALM)
    allowed = MOST_DARKENING * levels * np.sqrt(np.maximum(levels, 0) / (backdrop + CALM))
    darker: Array = levels - _soft_min(wanted, allowed, np.minimum(wanted, allowed))
    return darker


def through(curves: Array, levels: Array) -> Array:
    """Curves at their `KNOTS`, interpolated at other levels.

    Not as a product of matrices: that wakes the threads of BLAS, which then spin.
    """
    places = levels / KNOTS[1]
    before = places.astype(np.intp).clip(0, len(KNOTS) - 2)
    by_knot = np.ascontiguousarray(curves.reshape(-1, len(KNOTS)).T)  # so that whole rows are taken
    result = np.diff(by_knot, axis=0)[before]
    result *= (places - before).astype(np.float32)[:, None]
    result += by_knot[before]
    by_cell: Array = cv2.transpose(result)
    return by_cell.reshape(*curves.shape[:-1], -1)


def _soft_min(first: Array, second: Array, width: Array) -> Array:
    """The lesser of two curves, with the corner rounded where they are within `width`."""
    closeness = np.maximum(width - np.abs(first - second), 0)
    result: Array = np.minimum(first, second) - closeness**2 / np.maximum(4 * width, 1e-6)
    return result
