"""Measures fog that thickens with distance, which may leave everything near the camera clear.

Snow, cloud and walls are as pale as fog. What fog has besides is upright things that are sharp but
faint, over a ground that is clearer than they are.
"""

import math
from typing import NamedTuple

import numpy as np

from vidfix.analysis.borders import scene_of
from vidfix.analysis.grid import blurred
from vidfix.analysis.sampling import brightness, quantile
from vidfix.analysis.thresholds import score
from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Frame, resize, scaled
from vidfix.lazy import cv2
from vidfix.stages.dehaze.edges import Edges
from vidfix.stages.dehaze.veil import FEW_CELLS, MIN_AIRLIGHT

PIXELS, CELL = 110_000, 16  # of the reduced picture, and across one of its cells
UPRIGHT = np.array([0.5, 0, -1, 0, 0.5], np.float32), np.full(5, 0.2, np.float32)  # across, down
AROUND = np.ones((3, 3), np.uint8)
LEVEL = 1 / 255
MOST_CELLS = 40  # along a side
NOISE_SHARE, MOST_NOISE = 0.1, 2 * LEVEL  # the quietest cells show the noise, unless all are rough

# Soft thresholds: each measure below scores 0 at the pair's first value, and 1 at its second.
SEEN = 0.2 * LEVEL, 0.5 * LEVEL  # upright detail that is more than an encoder's blocks
TELLING = 0.7 * LEVEL, 1.4 * LEVEL  # upright detail that is more than a cloud's
SOFT = 0.3, 0.15  # the deepest shade in a cell
VEILED = 0.2, 0.45  # its darkest point over the airlight
COLOURED = 0.7, 1.5  # its colour, over what its distance from the airlight allows
RISING = 0.15, 0.5  # the correlation of the veil with height
LAMPLIT = 1.8, 2.4  # the brightest cells over the top third of the picture
OPEN = 0.3, 0.1  # the share of that third which has detail
UNEVEN = 0.15, 0.36  # by what share the veil is thinner on near things than on far ones

MOST_GAIN = 3.2
FOREGROUND = 0.05, 0.35  # heights in the picture, over which the ground stops being near


class Distance(NamedTuple):
    """Brightness runs from 0 to 1. The maps have a value for each cell."""

    fog: float  # the share of the far detail that looks veiled
    crispest: float  # the step at the scene's sharpest edges
    usual_step: float  # and in its median cell
    uneven: float  # 0 under an even haze, 1 if near things are much clearer than far ones
    ground: float  # the brightness of the picture's lowest third
    backdrop: Array  # what things are seen against: the airlight, as it is in each place
    gain: Array  # of contrast, that the fog calls for: 1 over the transmission
    outdoors: Array  # 0 within a dashboard or a bar, else 1
    tint: Array  # the airlight's U and V, in levels from neutral


class Cells(NamedTuple):
    darkest: Array
    mean: Array
    brightest: Array
    energy: Array  # of upright detail and noise
    chroma: Array  # rows × columns × U and V


def judge(sampled: Cells, edges: Edges, exposure: float) -> Distance:
    whole = _exposed(sampled, exposure)
    scene = scene_of(whole.mean, rim=1)
    cells = Cells._make(each[scene] for each in whole)
    upper = cells.darkest[: (len(cells.darkest) + 1) // 2]
    airlight = quantile(upper, 0.95) + 4 * LEVEL
    tint = cells.chroma[: len(upper)][upper >= airlight - 4.01 * LEVEL].mean(0)

    telling = score(np.sqrt(cells.energy), TELLING)
    far = telling * _farness(telling)
    veiled = score(cells.darkest / max(airlight, MIN_AIRLIGHT), VEILED)
    # By day fog is grey, and palest at the top. At dusk it shows wherever lamps light and tint it.
    by_day = (1 - _coloured(cells, airlight, tint)) * score(_rise(cells.darkest), RISING)
    dusk = _dusk(cells, telling)
    faint = veiled * score(edges.shades[scene], SOFT) * (dusk + (1 - dusk) * by_day)
    fog = float((far * faint).sum() / (far.sum() + FEW_CELLS))
    ends = len(telling) // 8  # rows where clocks and captions are
    steps = edges.steps[scene][ends : len(telling) - ends]
    crispest, usual = (quantile(steps, share) for share in (0.95, 0.5))
    ground = quantile(cells.mean[len(cells.mean) * 2 // 3 :], 0.5)
    uneven = max(dusk, _unevenness(cells.darkest[telling > 0.5]))
    outdoors = np.zeros_like(whole.mean)
    outdoors[scene] = 1
    outdoors = cv2.dilate(np.maximum(outdoors, whole.brightest > ground), AROUND, iterations=2)
    maps = *_maps(whole, airlight), outdoors
    return Distance(fog, crispest, usual, uneven, ground, *maps, tint / LEVEL)


def sample(frame: Frame) -> tuple[Cells, Edges]:
    shrink = math.sqrt(PIXELS / frame.y.size)
    rows, columns = (min(max(1, round(n * shrink / CELL)), MOST_CELLS) for n in frame.y.shape)
    small, colour = scaled(frame.y, (rows * CELL, columns * CELL)), frame.colour
    smooth = cv2.GaussianBlur(brightness(small, colour), (3, 3), 0)
    mean = resize(smooth, (rows, columns))
    energy = resize(np.square(cv2.sepFilter2D(smooth, -1, *UPRIGHT)), (rows, columns))
    chroma = [
        resize(scaled(plane, (4 * rows, 4 * columns)), mean.shape) for plane in (frame.u, frame.v)
    ]
    tint = (np.dstack(chroma) - np.float32(NEUTRAL)) * LEVEL
    cells = Cells(-_peaks(-smooth), mean, _peaks(smooth), energy, tint)

    steps = cv2.morphologyEx(small, cv2.MORPH_GRADIENT, np.ones((5, 5), np.uint8))
    shades = cv2.morphologyEx(small, cv2.MORPH_BLACKHAT, np.ones((7, 7), np.uint8))
    steps, shades = (
        _peaks(each) / np.float32(colour.white - colour.black) for each in (steps, shades)
    )
    return cells, Edges(steps, shades / (cells.brightest + 12 * LEVEL))


def _peaks(plane: Array) -> Array:
    """The greatest value in each cell."""
    strips = plane.reshape(-1, CELL, plane.shape[1]).max(1)
    return cv2.dilate(strips, np.ones((1, CELL), np.uint8))[:, CELL // 2 :: CELL]


def _exposed(cells: Cells, exposure: float) -> Cells:
    """The cells at a steady exposure, and without the energy of their noise."""
    energy = cells.energy * exposure**2
    energy = np.maximum(energy - min(2 * quantile(energy, NOISE_SHARE), MOST_NOISE**2), 0)
    darkest, mean, brightest = (each * exposure for each in cells[:3])
    return Cells(darkest, mean, brightest, energy, cells.chroma)


def _farness(telling: Array) -> Array:
    """For each row, the share of the detail that lies below it: higher things are farther."""
    rows = telling.sum(1, keepdims=True)
    farness: Array = 1 - (rows.cumsum(0) - rows / 2) / max(rows.sum(), 1)
    return farness


def _dusk(cells: Cells, telling: Array) -> float:
    """Whether lamps outshine an open sky."""
    top = np.s_[: len(telling) // 3 + 1]
    lamps = quantile(cells.brightest, 0.97) / (quantile(cells.mean[top], 0.5) + LEVEL)
    return float(score(lamps, LAMPLIT) * score(telling[top].mean(), OPEN))


def _coloured(cells: Cells, airlight: float, tint: Array) -> Array:
    own_colour = np.linalg.norm(cells.chroma - tint * cells.mean[..., None] / airlight, axis=-1)
    allowed = 3 * LEVEL + 0.15 * np.maximum(airlight - cells.mean, 0)
    coloured: Array = score(own_colour / allowed, COLOURED)
    return coloured


def _rise(darkest: Array) -> float:
    """The veil's correlation with height. Widened first, so that it is seen past posts."""
    veil = cv2.dilate(darkest, np.ones((1, 3), np.uint8))
    height = np.linspace(1, -1, len(veil))
    return float(veil.mean(1) @ height / len(veil) / (veil.std() * height.std() + 1e-3))


def _unevenness(darkest: Array) -> float:
    """From the cells that have detail, in order from the top."""
    count = len(darkest) * 2 // 5
    if count < FEW_CELLS:
        return 0.0
    far, near = (quantile(part, 0.25) + LEVEL for part in (darkest[:count], darkest[-count:]))
    return score(1 - near / far, UNEVEN)


def _maps(cells: Cells, airlight: float) -> tuple[Array, Array]:
    """Bare sky gets no gain, as it has only blocks to show. Near things need none."""
    backdrop = cv2.dilate(np.minimum(cells.mean, airlight), AROUND)
    veil = cv2.morphologyEx(cells.darkest, cv2.MORPH_CLOSE, AROUND)
    worth = score(veil / airlight, VEILED) * cv2.dilate(score(np.sqrt(cells.energy), SEEN), AROUND)
    worth *= score(np.linspace(1, 0, len(worth), dtype=np.float32), FOREGROUND)[:, None]
    return blurred(backdrop), 1 + (MOST_GAIN - 1) * blurred(worth)
