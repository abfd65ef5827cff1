"""A coarse look at a frame, for stages that judge how hazy or how dark a scene is."""

import math

import numpy as np

from vidfix.analysis.sampling import sample_plane
from vidfix.frame import Array, Frame

CELLS = 8  # along each side
# Pixels sampled in each cell. A fixed count gives a cell's extremes one meaning at every size.
CELL = (30, 40)
BORDER_SHARE = 0.6  # of a line's pixels: a dashboard is curved, and has lit dials
# A border darker than this share of the mean is a bar or a dashboard, not the scene...
BORDER_DARKNESS = 0.4
MIN_SCENE = 0.25  # ...unless it leaves less than this share, as upright video in bars nearly does


def survey(frame: Frame) -> Frame:
    """A 4:4:4 sample of the frame that divides evenly into cells."""
    shape = CELLS * CELL[0], CELLS * CELL[1]
    return frame.with_planes(*(sample_plane(plane, shape) for plane in frame.planes))


def by_cell(plane: Array) -> Array:
    """A survey's plane as rows × columns × each cell's pixels."""
    return plane.reshape(CELLS, CELL[0], CELLS, CELL[1]).swapaxes(1, 2).reshape(CELLS, CELLS, -1)


def scene_of(brightness: Array, rim: int = 0) -> tuple[slice, slice]:
    """The part of a picture that is no bar and no dashboard."""
    scene = inside_border(brightness < BORDER_DARKNESS * brightness.mean(), rim)
    return scene if brightness[scene].size >= MIN_SCENE * brightness.size else np.s_[:, :]


def inside_border(dark: Array, rim: int = 0) -> tuple[slice, slice]:
    """The rows and columns left once the lines that are mostly `dark` are cut from each edge.

    `rim` more go with them, where lines are blurred.
    """
    rows = _inner(dark.mean(1, dtype=np.float32) < BORDER_SHARE, rim)
    return rows, _inner(dark[rows].mean(0, dtype=np.float32) < BORDER_SHARE, rim)


def quantile(values: Array, share: float) -> float:
    """As numpy's, which takes several times as long on so few values."""
    ordered = np.sort(values.astype(np.float32), None)
    place = share * (len(ordered) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    return float(low + place % 1 * (high - low))


def _inner(lit: Array, rim: int) -> slice:
    found = np.flatnonzero(lit)
    if len(found) <= 2 * rim:
        return slice(0, len(lit))
    return slice(found[0] + rim * (not lit[0]), found[-1] + 1 - rim * (not lit[-1]))
