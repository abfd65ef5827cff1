"""A coarse look at a frame, for stages that judge how hazy or how dark a scene is."""

import numpy as np

from vidfix.analysis.sampling import sample_plane
from vidfix.frame import Array, Frame

CELLS = 8  # along each side
# Pixels sampled in each cell. A fixed count gives a cell's extremes one meaning at every size.
CELL = (30, 40)
BORDER_SHARE = 0.6  # of a line's pixels: a dashboard is curved, and has lit dials


def survey(frame: Frame) -> Frame:
    """A 4:4:4 sample of the frame that divides evenly into cells."""
    shape = CELLS * CELL[0], CELLS * CELL[1]
    return frame.with_planes(*(sample_plane(plane, shape) for plane in frame.planes))


def by_cell(plane: Array) -> Array:
    """A survey's plane as rows × columns × each cell's pixels."""
    return plane.reshape(CELLS, CELL[0], CELLS, CELL[1]).swapaxes(1, 2).reshape(CELLS, CELLS, -1)


def inside_border(dark: Array) -> tuple[slice, slice]:
    """The rows and columns left once the lines that are mostly `dark` are cut from each edge."""
    rows = _inner(dark.mean(1, dtype=np.float32) < BORDER_SHARE)
    return rows, _inner(dark[rows].mean(0, dtype=np.float32) < BORDER_SHARE)


def _inner(lit: Array) -> slice:
    found = np.flatnonzero(lit)
    return slice(found[0], found[-1] + 1) if len(found) else slice(0, len(lit))
