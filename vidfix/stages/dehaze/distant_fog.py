"""Measures fog that thickens with distance, which may leave everything near the camera clear.

Snow, cloud and walls are as pale as fog. Only fog also has vertical structures that are sharp but
faint, above a foreground that is clearer than they are.
"""

import math
from typing import NamedTuple

import numpy as np

from vidfix.analysis.grid import blurred
from vidfix.analysis.sampling import active_area, brightness, quantile
from vidfix.analysis.smoothing import soft_step
from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Frame, resize, scaled
from vidfix.lazy import cv2
from vidfix.stages.dehaze.uniform_haze import FEW_CELLS, MIN_AIRLIGHT

PIXELS = 110_000  # in the reduced image
CELL = 16  # pixels along a cell's side
# This separable filter, horizontal and then vertical, responds to vertical lines.
VERTICAL_LINES = np.array([0.5, 0, -1, 0, 0.5], np.float32), np.full(5, 0.2, np.float32)
AROUND = np.ones((3, 3), np.uint8)
LEVEL = 1 / 255  # one 8-bit level, as a share of white
MAX_CELLS = 40  # along a side
NOISE_SHARE = 0.1  # quantile of the cells' energy that is taken for noise
MAX_NOISE = 2 * LEVEL  # limits that estimate where every cell is textured

# These are soft thresholds: each measure scores 0 at the pair's first value, and 1 at its second.
SEEN = 0.2 * LEVEL, 0.5 * LEVEL  # vertical detail that exceeds an encoder's blocking
DETAILED = 0.7 * LEVEL, 1.4 * LEVEL  # vertical detail that exceeds a cloud's
SOFT = 0.3, 0.15  # the deepest shade in a cell
HAZY = 0.2, 0.45  # its darkest point over the airlight
COLOURED = 0.7, 1.5  # its colour, over what its distance from the airlight allows
RISING = 0.15, 0.5  # the correlation of the haze with height
LAMPLIT = 1.8, 2.4  # the brightest cells over the top third of the image
OPEN = 0.3, 0.1  # the share of that third which has detail
UNEVEN = 0.15, 0.36  # the share by which haze is thinner on near objects than on far ones

MAX_GAIN = 3.2  # of contrast
EDGE_MEMORY_SECONDS = 20.0  # in which a remembered edge fades to 1/e, since fog can roll in
STILL = 0.01  # of white: the median change of the cells below which the camera has not moved
FOREGROUND = 0.05, 0.35  # of the height, from the bottom, over which the gain sets in


class Edges(NamedTuple):
    """Holds the strongest edges of each cell."""

    steps: Array  # as a share of white
    shades: Array  # by what share a small object is darker than its background


class EdgeMemory:
    """Remembers the sharp edges that each cell has shown under a fixed camera.

    Fog lets none through, so a dark car that crosses a cell proves that the air there is clear.
    """

    def __init__(self) -> None:
        self._known: tuple[Edges, Array] | None = None

    def update(self, edges: Edges, brightness: Array, seconds: float) -> Edges:
        """Return the stronger of these edges and those remembered from `seconds` ago."""
        if self._known and quantile(np.abs(brightness - self._known[1]), 0.5) < STILL:
            kept = math.exp(-seconds / EDGE_MEMORY_SECONDS)
            edges = Edges._make(map(np.maximum, edges, (kept * each for each in self._known[0])))
        self._known = edges, brightness
        return edges


class DistantFog(NamedTuple):
    """Describes the distant fog. Brightness runs from 0 to 1, and maps have one value per cell."""

    fog: float  # the share of the distant detail that looks hazy
    sharpest_step: float  # the step at the scene's sharpest edges
    usual_step: float  # the strongest step in the median cell
    uneven: float  # 0 under uniform haze, 1 if near objects are much clearer than far ones
    foreground: float  # the brightness of the image's lowest third
    background: Array  # the local background: the airlight, as it is in each cell
    gain: Array  # the contrast gain that the fog calls for: 1 over the transmission
    outdoors: Array  # 0 within a dashboard or a bar, else 1
    tint: Array  # the airlight's U and V, in levels from neutral


class Cells(NamedTuple):
    darkest: Array
    mean: Array
    brightest: Array
    energy: Array  # of vertical detail and noise
    chroma: Array  # rows × columns × U and V


def estimate(sampled: Cells, edges: Edges, exposure: float) -> DistantFog:
    """Estimate the fog from a frame's cells. `exposure` is the gain that removes flicker."""
    whole = _exposed(sampled, exposure)
    scene = active_area(whole.mean, rim=1)
    cells = Cells._make(each[scene] for each in whole)
    upper = cells.darkest[: (len(cells.darkest) + 1) // 2]
    airlight = quantile(upper, 0.95) + 4 * LEVEL
    tint = cells.chroma[: len(upper)][upper >= airlight - 4.01 * LEVEL].mean(0)

    detailed = soft_step(np.sqrt(cells.energy), DETAILED)
    far = detailed * _farness(detailed)
    hazy = soft_step(cells.darkest / max(airlight, MIN_AIRLIGHT), HAZY)
    # By day fog is grey, and palest at the top. At dusk it shows wherever lamps light and tint it.
    by_day = (1 - _coloured(cells, airlight, tint)) * soft_step(_rise(cells.darkest), RISING)
    dusk = _dusk(cells, detailed)
    faint = hazy * soft_step(edges.shades[scene], SOFT) * (dusk + (1 - dusk) * by_day)
    fog = float((far * faint).sum() / (far.sum() + FEW_CELLS))
    ends = len(detailed) // 8  # rows where clocks and captions are
    steps = edges.steps[scene][ends : len(detailed) - ends]
    sharpest_step, usual = (quantile(steps, share) for share in (0.95, 0.5))
    foreground = quantile(cells.mean[len(cells.mean) * 2 // 3 :], 0.5)
    uneven = max(dusk, _unevenness(cells.darkest[detailed > 0.5]))
    outdoors = np.zeros_like(whole.mean)
    outdoors[scene] = 1
    outdoors = cv2.dilate(np.maximum(outdoors, whole.brightest > foreground), AROUND, iterations=2)
    maps = *_maps(whole, airlight), outdoors
    return DistantFog(fog, sharpest_step, usual, uneven, foreground, *maps, tint / LEVEL)


def sample(frame: Frame) -> tuple[Cells, Edges]:
    """Return the statistics and the edges of each cell of a reduced copy of the frame."""
    shrink = math.sqrt(PIXELS / frame.y.size)
    rows, columns = (min(max(1, round(n * shrink / CELL)), MAX_CELLS) for n in frame.y.shape)
    small, colour = scaled(frame.y, (rows * CELL, columns * CELL)), frame.colour
    smooth = cv2.GaussianBlur(brightness(small, colour), (3, 3), 0)
    mean = resize(smooth, (rows, columns))
    energy = resize(np.square(cv2.sepFilter2D(smooth, -1, *VERTICAL_LINES)), (rows, columns))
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
    """Return the greatest value in each cell."""
    strips = plane.reshape(-1, CELL, plane.shape[1]).max(1)
    return cv2.dilate(strips, np.ones((1, CELL), np.uint8))[:, CELL // 2 :: CELL]


def _exposed(cells: Cells, exposure: float) -> Cells:
    """Return the cells at a steady exposure, and without the energy of their noise."""
    energy = cells.energy * exposure**2
    energy = np.maximum(energy - min(2 * quantile(energy, NOISE_SHARE), MAX_NOISE**2), 0)
    darkest, mean, brightest = (each * exposure for each in cells[:3])
    return Cells(darkest, mean, brightest, energy, cells.chroma)


def _farness(detailed: Array) -> Array:
    """Return, for each row, the share of the detail that lies below it.

    Higher rows are farther off.
    """
    rows = detailed.sum(1, keepdims=True)
    farness: Array = 1 - (rows.cumsum(0) - rows / 2) / max(rows.sum(), 1)
    return farness


def _dusk(cells: Cells, detailed: Array) -> float:
    """Return, from 0 to 1, how clearly lamps outshine an open sky."""
    top = np.s_[: len(detailed) // 3 + 1]
    lamps = quantile(cells.brightest, 0.97) / (quantile(cells.mean[top], 0.5) + LEVEL)
    return float(soft_step(lamps, LAMPLIT) * soft_step(detailed[top].mean(), OPEN))


def _coloured(cells: Cells, airlight: float, tint: Array) -> Array:
    """Return, from 0 to 1, how clearly each cell has more colour than fog would leave."""
    own_colour = np.linalg.norm(cells.chroma - tint * cells.mean[..., None] / airlight, axis=-1)
    allowed = 3 * LEVEL + 0.15 * np.maximum(airlight - cells.mean, 0)
    coloured: Array = soft_step(own_colour / allowed, COLOURED)
    return coloured


def _rise(darkest: Array) -> float:
    """Return the correlation of the haze with height. It is dilated first, to see past posts."""
    haze = cv2.dilate(darkest, np.ones((1, 3), np.uint8))
    height = np.linspace(1, -1, len(haze))
    return float(haze.mean(1) @ height / len(haze) / (haze.std() * height.std() + 1e-3))


def _unevenness(darkest: Array) -> float:
    """Return, from 0 to 1, how much clearer the lowest detailed cells are than the highest."""
    count = len(darkest) * 2 // 5
    if count < FEW_CELLS:
        return 0.0
    far, near = (quantile(part, 0.25) + LEVEL for part in (darkest[:count], darkest[-count:]))
    return soft_step(1 - near / far, UNEVEN)


def _maps(cells: Cells, airlight: float) -> tuple[Array, Array]:
    """Return the local background and the contrast gain.

    Bare sky and the foreground get no gain.
    """
    background = cv2.dilate(np.minimum(cells.mean, airlight), AROUND)
    haze = cv2.morphologyEx(cells.darkest, cv2.MORPH_CLOSE, AROUND)
    gain_share = soft_step(haze / airlight, HAZY) * cv2.dilate(
        soft_step(np.sqrt(cells.energy), SEEN), AROUND
    )
    gain_share *= soft_step(np.linspace(1, 0, len(gain_share), dtype=np.float32), FOREGROUND)[
        :, None
    ]
    return blurred(background), 1 + (MAX_GAIN - 1) * blurred(gain_share)
