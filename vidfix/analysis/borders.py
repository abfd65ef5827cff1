"""Finds the scene within black bars, and above a dashboard."""

import numpy as np

from vidfix.frame import Array

BORDER_SHARE = 0.6  # of a line's pixels: a dashboard is curved, and has lit dials
# A border darker than this share of the mean is a bar or a dashboard, not the scene...
BORDER_DARKNESS = 0.4
MIN_SCENE = 0.25  # ...unless it leaves less than this share, as upright video in bars nearly does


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


def _inner(lit: Array, rim: int) -> slice:
    found = np.flatnonzero(lit)
    if len(found) <= 2 * rim:
        return slice(0, len(lit))
    return slice(found[0] + rim * (not lit[0]), found[-1] + 1 - rim * (not lit[-1]))
