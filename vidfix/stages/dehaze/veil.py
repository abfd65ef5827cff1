"""Measures the even veil: the light that haze lays over a whole scene.

Almost any part of a clear scene holds something nearly black (He, Sun and Tang 2009). Under haze
the darkest thing in each part is as bright as the veil there.
"""

from typing import NamedTuple

import numpy as np

from vidfix.analysis.borders import scene_of
from vidfix.analysis.sampling import SPARSE, quantile, sample_plane
from vidfix.frame import Array, Frame
from vidfix.grading import hsi

CELLS = 8  # along each side
# Pixels sampled in each cell. A fixed count gives a cell's extremes one meaning at every size.
CELL = (30, 40)
AIRLIGHT_SHARE = 0.99  # the quantile of intensity that stands for the sky; above it are lamps
MIN_AIRLIGHT = 0.4  # or the slightly raised black of a night scene would pass for haze
SOFT = 0.04  # a cell with no greater step is sky, cloud or wall, which shows nothing of haze
DARK_POINT = 0.25  # a dark point lies below its cell's median by this share of the way to airlight
FEW_CELLS = 3  # too few to decide anything
CLEAR_SHARE = 0.15  # haze is judged by the clearest cells, but by more than a passing car covers
THIN_SHARE = 0.06  # the quantile of the cells' darkest points that gives the thinnest veil
STRAY = 0.5  # a point this far below the lower quartile is in front of the haze, or an overlay


class Veil(NamedTuple):
    """Brightness runs from 0 to 1."""

    haze: float  # the dark channel over the airlight: near 0 in clear air, 1 in a white-out
    airlight: float
    thinnest: float
    darkest: Array  # by cell, with strays replaced by `thinnest`
    middle: Array  # each cell's median


class Cells(NamedTuple):
    """What a frame shows at its own exposure. Cells outside the scene are infinitely bright."""

    brightest: float  # the level of the sky
    darkest: Array
    dark_channel: Array
    middle: Array
    steepest: Array  # step between two pixels


def sample(frame: Frame) -> Cells:
    shape = CELLS * CELL[0], CELLS * CELL[1]
    small = frame.with_planes(*(sample_plane(plane, shape) for plane in frame.planes))
    levels, saturation = hsi.measure(small)
    intensity = levels * np.float32(1 / (frame.colour.white - frame.colour.black))
    scene = scene_of(intensity)
    return Cells(
        quantile(intensity[scene][SPARSE], AIRLIGHT_SHARE),
        _darkest(intensity, scene),
        _darkest(intensity * (1 - saturation), scene),
        _medians(_by_cell(intensity)),
        _by_cell(np.abs(np.diff(intensity, prepend=intensity[:, :1]))).max(-1),
    )


def judge(cells: Cells, exposure: float) -> Veil:
    brightest, darkest, dark_channel, middle, steepest = Cells._make(
        each * exposure for each in cells
    )
    airlight, inside = min(max(brightest, MIN_AIRLIGHT), 1), np.isfinite(darkest)
    strays = darkest < STRAY * quantile(darkest[inside], 0.25)
    witnesses = (steepest > SOFT) & inside & ~(strays & _end_rows(inside))
    haze = 0.0
    # Plain asphalt lacks black as haze does, so only cells with a real dark point count.
    if np.sum(witnesses & (middle - darkest > DARK_POINT * (airlight - darkest))) > FEW_CELLS:
        haze = min(1.0, quantile(dark_channel[witnesses], CLEAR_SHARE) / airlight)

    # Not from the dark channel, which compression pushes below the veil at coloured edges.
    thinnest = quantile(darkest[inside & ~strays], THIN_SHARE)
    darkest[strays | ~inside] = thinnest
    return Veil(haze, airlight, thinnest, darkest, middle)


def _by_cell(plane: Array) -> Array:
    """Rows × columns × each cell's pixels."""
    return plane.reshape(CELLS, CELL[0], CELLS, CELL[1]).swapaxes(1, 2).reshape(CELLS, CELLS, -1)


def _darkest(values: Array, scene: tuple[slice, slice]) -> Array:
    """Each cell's least value within the scene; infinite for a cell outside it."""
    kept = np.full_like(values, np.inf)
    kept[scene] = values[scene]
    darkest: Array = _by_cell(kept).min(-1)
    return darkest


def _medians(cells: Array) -> Array:
    some = np.sort(cells[..., ::11])  # 11 shares no factor with a cell's width
    return some[..., some.shape[-1] // 2]


def _end_rows(inside: Array) -> Array:
    """The scene's first and last rows of cells, where clocks and a dashboard's rim are found."""
    ends = np.zeros_like(inside)
    ends[np.flatnonzero(inside.any(1))[[0, -1]]] = True
    return ends
