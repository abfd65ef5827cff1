"""Meters a dark scene: where it has detail, where it is lit, and what its black is.

Brightness runs from 0 to 1, and is the greatest of R, G and B, so that a deep blue is not dark.
"""

from typing import NamedTuple

import numpy as np

from vidfix.analysis import probe
from vidfix.analysis.local_stats import LocalStats
from vidfix.analysis.sampling import SPARSE, inside_border, quantile
from vidfix.analysis.smoothing import soft_step
from vidfix.frame import Array, Frame
from vidfix.lazy import cv2
from vidfix.stages.tone.lift import BLUE, RED

GREEN = (-0.3, -0.6)  # about what a level of U and of V adds to green
BAR = 1  # levels above black; a border that is darker, and smooth, is a black bar
BAR_ROUGHNESS = -3  # log₂ of levels

# A block has detail if it rises through both ranges. Banding is not rough; noise has no relief.
ROUGH = (-1, 0.25)  # log₂ of levels
RELIEF = (0.08, 0.2)  # levels by which the local means vary
NOISE_RELIEF = 0.07  # of the pixels' own deviation, which noise leaves in the local means

# Sensors raise black. If the image's darkest part is featureless, its level is taken for black.
DARK_SHARE = 0.25  # of the image, which is that part
BLACK_SHARE = 0.08  # quantile of luma that gives the black level
MAX_BLACK = 0.1  # of white
EMPTY = (0.15, 0.7)  # the share of blocks with detail, over which an area stops being featureless

SPECK = 5, 5  # blocks; a narrower bright thing, such as a flake or a star, is not an object
OBJECT_RELIEF = (0.15, 0.45)  # levels; flare is a smooth slope, which has no relief
LIGHT_SPREAD = 4.0  # σ in cells of a map, over which a lit thing counts as near
SPREAD = 5.0  # σ in cells of a map: so wide that no halo shows
CROWDED = (0.2, 0.55)  # the share of the blocks nearby that show objects


class Blocks(NamedTuple):
    """Holds maps of every third block, so that their 3×3 neighbourhoods do not overlap."""

    luma: Array
    u: Array  # levels from neutral
    v: Array
    value: Array  # the greatest of R, G and B
    detail: Array  # 0 where a block is featureless, 1 where it has detail
    objects: Array  # 1 where a block shows more than a speck or a smooth slope
    is_black: Array  # whether it could be part of a black bar
    source: Array  # This map is of single pixels of the source's luma, so it shows small lamps.

    @property
    def active(self) -> tuple[slice, slice]:
        """Return the part inside any black bars."""
        return inside_border(self.is_black, rim=1)


class Black(NamedTuple):
    level: float
    u: float  # its tint, in levels
    v: float


def sample(frame: Frame, around: LocalStats) -> Blocks:
    luma, u, v, roughness = (each[SPARSE] for each in around)
    is_black = (luma < BAR) & (roughness < BAR_ROUGHNESS)
    value = luma + np.maximum(np.maximum(BLUE * u, RED * v), GREEN[0] * u + GREEN[1] * v)
    relief = _relief(around.luma, around.roughness)
    detail = np.minimum(soft_step(roughness, ROUGH), soft_step(relief, RELIEF))
    without_specks = cv2.morphologyEx(around.luma, cv2.MORPH_OPEN, np.ones(SPECK, np.uint8))
    objects = soft_step(_relief(without_specks, None), OBJECT_RELIEF)
    span = frame.colour.white - frame.colour.black
    value = (value / span).clip(0, 1)
    return Blocks(luma / span, u, v, value, detail, objects, is_black, probe.samples(frame))


def black(blocks: Blocks) -> Black:
    active = blocks.active
    luma, u, v, _, detail = (each[active] for each in blocks[:5])
    darkest = luma <= quantile(luma, DARK_SHARE)
    empty = 1 - soft_step(float(detail[darkest].mean()), EMPTY)
    level = min(max(quantile(luma, BLACK_SHARE), 0), MAX_BLACK)
    return Black(empty * level, empty * float(u[darkest].mean()), empty * float(v[darkest].mean()))


def emptiness(blocks: Blocks) -> Array:
    """Return a smooth map that is 1 far from any object, as in the sky, and 0 among objects."""
    result: Array = 1 - soft_step(_spread(blocks.objects, SPREAD), CROWDED)
    return result


def illumination(blocks: Blocks) -> Array:
    """Return a smooth map of the brightness of the lit things near each place."""
    return _spread(cv2.dilate(blocks.luma, np.ones((3, 3), np.uint8)), LIGHT_SPREAD)


def _spread(grid: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(grid, (0, 0), sigma, borderType=cv2.BORDER_REFLECT)


def _relief(luma: Array, roughness: Array | None) -> Array:
    """Return the levels by which the local means differ from their 5×5 mean, beyond the noise."""
    relief: Array = cv2.blur(np.abs(luma - cv2.blur(luma, (5, 5))), (5, 5))[SPARSE]
    return relief if roughness is None else relief - NOISE_RELIEF * np.exp2(roughness[SPARSE])
