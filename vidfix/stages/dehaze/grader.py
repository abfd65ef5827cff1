"""Runs the trained network that sets a tone curve for each cell. `training/judge` makes it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vidfix.analysis import networks
from vidfix.analysis.judge import Verdict
from vidfix.analysis.sampling import brightness, sample_plane
from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Frame, resize, scaled
from vidfix.kernel import reads, typed_kernel
from vidfix.lazy import cv2
from vidfix.stages.dehaze.uniform_haze import UniformHaze

WEIGHTS = Path(__file__).with_name("weights") / "grader.onnx"
GRID = 16, 28  # rows and columns of cells, whatever the frame's shape
CELL = 10  # samples along a cell's side, so that its extremes mean the same at every frame size
SHAPE = GRID[0] * CELL, GRID[1] * CELL
KNOTS = 65  # of a curve, evenly spaced from black to white
LEVELS = np.linspace(0, 1, KNOTS, dtype=np.float32)
FOGGY = -2.0, 0.0  # the judge's log-odds, over which local contrast comes to be raised
BEND = np.array([[1, 0, -2, 0, 1]], np.float32)  # This filter responds to lines, and not to slopes.


class Cells(NamedTuple):
    """Holds the network's input: a map of each statistic, as a share of white."""

    darkest: Any
    mean: Any
    brightest: Any
    across: Any  # the mean contrast of vertical lines
    down: Any  # and of horizontal ones
    deviation: Any
    u: Any
    v: Any
    floor: Any  # These two describe the uniform haze.
    airlight: Any


class Grade(NamedTuple):
    """Says how a scene is to be cleared. Brightness runs from 0 to 1."""

    curves: Array  # rows × columns × knots
    gain: float  # the mean gain of contrast that removing the even haze gives
    u: float  # the airlight's tint, as a share of white
    v: float
    airlight: float
    haze_level: float
    detail: float
    strength: float  # from 0, where the curves change nothing, to 1

    def at(self, levels: Array) -> Array:
        """Return rows × columns × levels: what each of the levels becomes in each cell."""
        return _interpolated(self.curves, levels.astype(np.float32))


def session() -> Any:
    return networks.load(WEIGHTS)


def sample(frame: Frame) -> Array:
    """Return those of the frame's `Cells` that do not depend on the haze, as one array."""
    luma = brightness(scaled(frame.y, SHAPE), frame.colour)
    mean, span = resize(luma, GRID), frame.colour.white - frame.colour.black
    lines = (resize(np.abs(cv2.filter2D(luma, -1, each)), GRID) for each in (BEND, BEND.T))
    deviation = np.sqrt((resize(luma * luma, GRID) - mean * mean).clip(0))
    chroma = (resize(sample_plane(each, SHAPE), GRID) for each in frame.planes[1:])
    tint = ((each - np.float32(NEUTRAL)) / span for each in chroma)
    return np.array([_least(luma), mean, -_least(-luma), *lines, deviation, *tint])


def with_haze(sampled: Array, haze: UniformHaze, patchiness: float) -> Array:
    """Return all of the `Cells`, as one array."""
    floor = resize(haze.floor(patchiness), GRID)
    return np.array([*sampled, floor, np.full_like(floor, haze.airlight)], np.float32)


def grade(
    sampled: Array, haze: UniformHaze, verdict: Verdict, strength: float, patchiness: float
) -> Grade:
    """Return the curves that clear a scene, with a share of their full effect."""
    cells = with_haze(sampled, haze, patchiness)
    feed = {"cells": cells[None], "verdict": np.array([verdict], np.float32)}
    curves, summary = session().run(None, feed)
    gain, u, v = summary.tolist()
    if not (Cells(*cells).floor.any() or verdict.fog > FOGGY[0]):
        strength = 0
    curves, gain = LEVELS + strength * (curves - LEVELS), 1 + strength * (gain - 1)
    return Grade(curves, gain, u, v, haze.airlight, haze.haze, haze.detail, strength)


@typed_kernel(reads(np.float32, 3), reads(np.float32, 1), brief=True)
def _interpolated(curves: Array, levels: Array) -> Array:
    places = levels * np.float32(KNOTS - 1)
    knots = np.minimum(places, KNOTS - 2).astype(np.uint8)
    result = np.empty((*GRID, len(levels)), np.float32)
    for row, column in np.ndindex(*GRID):
        curve = curves[row, column]
        for x, knot in enumerate(knots):
            low, high = curve[knot], curve[knot + np.uint8(1)]
            result[row, column, x] = low + (places[x] - knot) * (high - low)
    return result


def _least(plane: Array) -> Array:
    """Return the least value in each cell."""
    strips = plane.reshape(GRID[0], CELL, -1).min(1)
    return cv2.erode(strips, np.ones((1, CELL), np.uint8))[:, CELL // 2 :: CELL]
