"""Measures uniform haze: the light that it adds over a whole scene.

Almost any part of a clear scene holds something nearly black (He, Sun and Tang 2009). Under haze
the darkest thing in each part is as bright as the haze there.
"""

from typing import NamedTuple

import numpy as np

from vidfix.analysis.grid import blurred
from vidfix.analysis.sampling import SPARSE, active_area, quantile, sample_plane
from vidfix.analysis.smoothing import soft_step
from vidfix.frame import Array, Frame
from vidfix.grading import hsi

CELLS = 8  # along each side
# A fixed sample gives a cell's extremes the same meaning at every frame size.
CELL = (30, 40)  # rows and columns sampled in each cell
AIRLIGHT_SHARE = 0.99  # the quantile of intensity that stands for the sky; above it are lamps
# of white; without it, a night scene's slightly raised black would pass for haze
MIN_AIRLIGHT = 0.4
SOFT = 0.04  # of white; a cell with no greater step is sky, cloud or wall, and says nothing
# A cell's dark point must lie below its median by this share of its distance from the airlight.
DARK_POINT = 0.25
FEW_CELLS = 3  # so many cells are too few to decide anything
CLEAR_SHARE = 0.15  # quantile of the cells that sets the haze; more than a passing car covers
THIN_SHARE = 0.06  # quantile of the cells' darkest points that gives the thinnest haze
OUTLIER = 0.5  # of the lower quartile; a darker point is in front of the haze, or an overlay

HAZY = 0.08, 0.13  # the range of `haze` over which it comes to be removed; clear scenes reach 0.1
CHANNEL_MARGIN = 1.1  # times the dark channel, which compression pushes too low
LOCAL_TRUST = 0.6  # weight of a cell's own estimate, since the cell may just be pale
MIN_TRANSMISSION = 0.3  # any more gain shows banding in the sky
PATCHINESS = 0.04  # of white, by default


class UniformHaze(NamedTuple):
    """Describes the uniform haze. Brightness runs from 0 to 1."""

    haze: float  # the dark channel over the airlight: near 0 in clear air, 1 in a white-out
    detail: float  # the steepest step in the median cell
    airlight: float
    thinnest: float  # the level of the haze where it is thinnest
    darkest: Array  # each cell's darkest level, with outliers replaced by `thinnest`

    def floor(self, patchiness: float) -> Array:
        """Return the level in each cell that would become black if all of the haze were removed."""
        # Haze adds to every colour channel, so a scene's own deep colour must not count as haze.
        everywhere = min(self.thinnest, CHANNEL_MARGIN * self.haze * self.airlight)
        local = np.minimum(LOCAL_TRUST * (self.darkest - everywhere), patchiness)
        local = np.minimum(local, self.darkest - self.thinnest)
        floor: Array = (everywhere + blurred(local)).clip(0, (1 - MIN_TRANSMISSION) * self.airlight)
        return floor * soft_step(self.haze, HAZY)


class Cells(NamedTuple):
    """Holds each cell's statistics. Whatever lies in the borders is infinite."""

    samples: Array  # a finer grid of single pixels, which shows the level of the sky
    darkest: Array
    dark_channel: Array
    middle: Array
    steepest: Array  # the greatest step between adjacent pixels


def sample(frame: Frame) -> Cells:
    shape = CELLS * CELL[0], CELLS * CELL[1]
    small = frame.with_planes(*(sample_plane(plane, shape) for plane in frame.planes))
    levels, saturation = hsi.measure(small)
    intensity = levels * np.float32(1 / (frame.colour.white - frame.colour.black))
    scene = active_area(intensity)
    active = _within(intensity, scene)
    return Cells(
        active[SPARSE],
        _by_cell(active).min(-1),
        _by_cell(_within(intensity * (1 - saturation), scene)).min(-1),
        _medians(_by_cell(intensity)),
        _by_cell(np.abs(np.diff(intensity, prepend=intensity[:, :1]))).max(-1),
    )


def estimate(cells: Cells) -> UniformHaze:
    samples, darkest, dark_channel, middle, steepest = cells
    brightest = quantile(samples[np.isfinite(samples)], AIRLIGHT_SHARE)
    airlight, inside = min(max(brightest, MIN_AIRLIGHT), 1), np.isfinite(darkest)
    outliers = darkest < OUTLIER * quantile(darkest[inside], 0.25)
    informative = (steepest > SOFT) & inside & ~(outliers & _end_rows(inside))
    haze = 0.0
    # Plain asphalt lacks black as haze does, so only cells with a real dark point count.
    if np.sum(informative & (middle - darkest > DARK_POINT * (airlight - darkest))) > FEW_CELLS:
        haze = min(1.0, quantile(dark_channel[informative], CLEAR_SHARE) / airlight)

    # The dark channel is not used here, since compression pushes it too low at coloured edges.
    thinnest = quantile(darkest[inside & ~outliers], THIN_SHARE)
    darkest = np.where(outliers | ~inside, thinnest, darkest)
    return UniformHaze(haze, quantile(steepest[inside], 0.5), airlight, thinnest, darkest)


def _by_cell(plane: Array) -> Array:
    """Reshape a plane to cell rows × cell columns × each cell's pixels."""
    return plane.reshape(CELLS, CELL[0], CELLS, CELL[1]).swapaxes(1, 2).reshape(CELLS, CELLS, -1)


def _within(values: Array, scene: tuple[slice, slice]) -> Array:
    """Return the values within the active area, and infinity outside it."""
    kept = np.full_like(values, np.inf)
    kept[scene] = values[scene]
    return kept


def _medians(cells: Array) -> Array:
    some = np.sort(cells[..., ::11])  # 11 shares no factor with a cell's width
    return some[..., some.shape[-1] // 2]


def _end_rows(inside: Array) -> Array:
    """Mark the first and last rows of active cells, which hold clocks and dashboards."""
    ends = np.zeros_like(inside)
    ends[np.flatnonzero(inside.any(1))[[0, -1]]] = True
    return ends
