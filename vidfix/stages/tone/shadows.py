"""What a dark picture holds."""

from typing import NamedTuple

import numpy as np

from vidfix.analysis.borders import inside_border
from vidfix.analysis.surroundings import Surroundings
from vidfix.analysis.thresholds import score
from vidfix.colour import Colour
from vidfix.frame import Array
from vidfix.lazy import cv2

SPARSE = np.s_[::3, ::3]  # blocks that share no neighbours
BAR, BAR_ROUGHNESS = 1, -3  # a border that is black to within a level is no part of the scene
# A block has detail if both rise through these ranges. Banding is not rough; noise has no relief.
ROUGH, RELIEF = (-1, 0.25), (0.12, 0.25)  # roughness; levels by which the means vary
BLUE, RED, GREEN = 1.75, 1.45, (-0.3, -0.6)  # about what a level of U or V adds to each
# A dim room is lifted evenly. Among lamps that would turn a black sky into a glow, so there the
# gain goes where there are things to see.
THINGS = (0.15, 0.45)  # levels of relief; flare is a smooth slope, which has none
SPREAD = 5.0  # cells of the map: so wide that no halo shows
CROWDED = (0.2, 0.55)  # the share of the blocks nearby that are things
BARE_WORTH = 0.2  # the share of the gain that empty sky gets


class Sample(NamedTuple):
    """Blocks of the scene in a row. Brightness runs from 0 to 1."""

    luma: Array
    u: Array
    v: Array
    value: Array  # the greatest of R, G and B
    held: Array  # 0 where a block is featureless, 1 where it has detail


def sample(around: Surroundings, colour: Colour) -> Sample:
    relief = _relief(around.luma)
    bars = (around.luma[SPARSE] < BAR) & (around.roughness[SPARSE] < BAR_ROUGHNESS)
    scene = inside_border(bars, rim=1)
    luma, u, v, roughness, relief = (each[SPARSE][scene].ravel() for each in (*around, relief))
    value = luma + np.maximum(np.maximum(BLUE * u, RED * v), GREEN[0] * u + GREEN[1] * v)
    held = np.minimum(score(roughness, ROUGH), score(relief, RELIEF))
    span = colour.white - colour.black
    return Sample(luma / span, u, v, (value / span).clip(0, 1), held)


def bareness(around: Surroundings) -> Array:
    """A coarse map of the share of the gain that each place goes without, among lamps."""
    ground = cv2.morphologyEx(around.luma, cv2.MORPH_OPEN, np.ones((5, 5), np.uint8))  # no specks
    things = score(_relief(ground)[SPARSE], THINGS)
    nearby = cv2.GaussianBlur(things, (0, 0), SPREAD, borderType=cv2.BORDER_REFLECT)
    bare: Array = (1 - BARE_WORTH) * (1 - score(nearby, CROWDED))
    return bare


def _relief(luma: Array) -> Array:
    return cv2.blur(np.abs(luma - cv2.blur(luma, (5, 5))), (5, 5))
