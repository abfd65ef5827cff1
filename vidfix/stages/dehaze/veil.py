"""Measures the veil: the light that haze lays over a scene.

Almost any part of a clear scene holds something nearly black (He, Sun and Tang 2009). Under haze
the darkest thing in each part is as bright as the veil there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Frame
from vidfix.stages.parts import hsi
from vidfix.stages.parts.flicker import Flicker
from vidfix.stages.parts.survey import by_cell, inside_border, survey
from vidfix.stages.parts.tables import STEADY_FRAMES, luma_sample

SURVEY_INTERVAL = 5  # frames; haze changes slowly, and the average glides between surveys
AIRLIGHT_SHARE = 0.99  # the quantile of intensity that stands for the sky; above it are lamps
MIN_AIRLIGHT = 0.4  # or the slightly raised black of a night scene would pass for haze
# A border darker than this share of the mean intensity is a bar or a dashboard, not the scene...
BORDER_DARKNESS = 0.4
MIN_SCENE = 0.3  # ...unless it leaves less than this share, as upright video in bars nearly does
FLAT = 0.04  # a cell with less range than this is bare sky or wall, which shows nothing of haze
MIN_WITNESSES = 4  # cells
CLEAR_SHARE = 0.15  # haze is judged by the clearest cells, but by more than a passing car covers
THIN_SHARE = 0.06  # the quantile of the cells' darkest points that gives the thinnest veil
STRAY = 0.5  # a point this far below the lower quartile is before the haze, or printed on top
CAST_SHARE = 0.9  # a tint that this many of the pixels have is the haze's own
SPARSE = np.s_[::3, ::3]  # enough of the survey for a quantile


class Veil(NamedTuple):
    """Brightness runs from 0 to 1."""

    haze: float  # the dark channel over the airlight: near 0 in clear air, 1 in a white-out
    airlight: float
    thinnest: float
    darkest: Array  # by cell, with strays replaced by `thinnest`
    middle: Array  # each cell's median
    cast: Array  # of U and V, in levels


class VeilMeter:
    """Follows the veil through a scene, as it would be at a steady exposure."""

    def __init__(self) -> None:
        self._flicker = Flicker(STEADY_FRAMES)
        self._averages: list[Smoothed[Any]] = [Smoothed(STEADY_FRAMES) for _ in Veil._fields]
        self._count = 0

    def update(self, frame: Frame) -> tuple[Veil, float]:
        """The veil, and the gain that steadies this frame."""
        exposure = self._flicker.gain(luma_sample(frame))
        if self._count % SURVEY_INTERVAL == 0:
            self._found = measure(frame, exposure)
        self._count += 1
        pairs = zip(self._averages, self._found, strict=True)
        return Veil._make(average.update(value) for average, value in pairs), exposure


def measure(frame: Frame, exposure: float) -> Veil:
    sample = survey(frame)
    levels, saturation = hsi.measure(sample)
    intensity = levels * np.float32(exposure / (frame.colour.white - frame.colour.black))
    scene, cells = _scene(intensity), by_cell(intensity)
    airlight = min(max(_quantile(intensity[scene][SPARSE], AIRLIGHT_SHARE), MIN_AIRLIGHT), 1)

    darkest = _darkest(intensity, scene)
    inside = np.isfinite(darkest)
    strays = darkest < STRAY * _quantile(darkest[inside], 0.25)
    witnesses = (cells.max(-1) - darkest > FLAT) & ~(strays & _end_rows(inside))
    haze = _haze(_darkest(intensity * (1 - saturation), scene)[witnesses], airlight)

    # Not from the dark channel, which compression pushes below the veil at coloured edges.
    thinnest = _quantile(darkest[inside & ~strays], THIN_SHARE)
    darkest[strays | ~inside] = thinnest
    cast = np.array([_cast(sample.u[scene]), _cast(sample.v[scene])])
    return Veil(haze, airlight, thinnest, darkest, _medians(cells), cast)


def _scene(intensity: Array) -> tuple[slice, slice]:
    scene = inside_border(intensity < BORDER_DARKNESS * intensity.mean())
    return scene if intensity[scene].size >= MIN_SCENE * intensity.size else np.s_[:, :]


def _darkest(values: Array, scene: tuple[slice, slice]) -> Array:
    """Each cell's least value within the scene; infinite for a cell outside it."""
    kept = np.full_like(values, np.inf)
    kept[scene] = values[scene]
    darkest: Array = by_cell(kept).min(-1)
    return darkest


def _medians(cells: Array) -> Array:
    some = np.sort(cells[..., ::11])  # 11 shares no factor with a cell's width
    return some[..., some.shape[-1] // 2]


def _end_rows(inside: Array) -> Array:
    """The scene's first and last rows of cells, where clocks and a dashboard's rim are found."""
    ends = np.zeros_like(inside)
    ends[np.flatnonzero(inside.any(1))[[0, -1]]] = True
    return ends


def _haze(dark_channel: Array, airlight: float) -> float:
    if len(dark_channel) < MIN_WITNESSES:
        return 0.0
    return min(1.0, _quantile(dark_channel, CLEAR_SHARE) / airlight)


def _cast(chroma: Array) -> float:
    low, high = (
        _quantile(chroma[SPARSE], share) - NEUTRAL for share in (1 - CAST_SHARE, CAST_SHARE)
    )
    return min(max(0, low), high)


def _quantile(values: Array, share: float) -> float:
    """As numpy's, which takes several times as long on so few values."""
    ordered = np.sort(values.astype(np.float32), None)
    place = share * (len(ordered) - 1)
    low, high = ordered[math.floor(place)], ordered[math.ceil(place)]
    return float(low + place % 1 * (high - low))
