"""What the network is shown: how a reduced picture differs from its background and its neighbours.

Training calls the same code, so a change here needs new weights.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from vidfix.analysis.sampling import halved, shared_half
from vidfix.analysis.shared import once_for_each_plane
from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Plane
from vidfix.kernel import NEW_PLANE, PLANE, kernel, reads, typed_kernel, writes
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive.background import Background
from vidfix.stages.derain.adaptive.masks import PALE, paler, square
from vidfix.stages.derain.adaptive.neighbours import Five, Neighbours
from vidfix.stages.derain.adaptive.order import excess, mean, ranked

# What a picture of so many pixels or more is reduced by. 360p, 720p and 1080p become 320×180: four
# times as many pixels clean hardly better, and fewer would show too little of a distant person.
SCALES = {0: 1, 140_000: 2, 560_000: 4, 2_000_000: 6}
MAX_FINER_PIXELS = 250_000
CELL = 4  # reduced pixels across
MULTIPLE = 8  # of the rows and columns of cells, since the network halves them three times
DIFFERENCES, CELL_VALUES = 9, 16
CHANNELS = DIFFERENCES * CELL**2 + CELL_VALUES
ZERO, INPUT_UNITS = 128, 32  # the byte that stands for 0, and the steps from there to 1
GRAINS = 6  # the cell values that are measured at full size
GRAIN_GAIN = 24  # bytes for the root of a level
TRAVEL = 7  # the side of the square within which a mover's parts are sought in adjacent frames

Six = tuple[Plane, ...]  # the five frames, then the background


class Scene(NamedTuple):
    """A frame among its aligned neighbours."""

    luma: Five
    chroma: Array  # U and V × before, now and after × cells
    sides: tuple[int, int]  # how many neighbours are real, on the longer side and the shorter
    widest: float  # the widest particle, in pixels
    scale: int  # pixels across one of the reduced picture

    @classmethod
    def of(
        cls, neighbours: Neighbours, chroma: tuple[Five, ...], widest: float, scale: int
    ) -> Self:
        luma = neighbours.five(0)
        grid = cell_grid(luma[2], scale)
        colours = np.array([[on_cells(plane, grid) for plane in five[1:-1]] for five in chroma])
        return cls(luma, colours, (len(neighbours.longer), len(neighbours.shorter)), widest, scale)


class Features(NamedTuple):
    cells: Array  # rows × columns × CHANNELS bytes, padded to the MULTIPLE
    reduced: Six
    finer: Six | None  # at twice that size, where it is small enough to look for figures in


def scale_of(luma: Plane) -> int:
    return max(scale for pixels, scale in SCALES.items() if luma.size >= pixels)


def cell_grid(luma: Plane, scale: int) -> tuple[int, int]:
    rows, columns = (-(-side // (CELL * scale)) for side in luma.shape)
    return rows, columns


def on_cells(plane: Plane, grid: tuple[int, ...]) -> Plane:
    """Sampled, which is enough for what changes slowly across the picture."""
    return cv2.resize(plane, grid[::-1])


def gather(scene: Scene, background: Background) -> Features:
    planes, grid = (*scene.luma, background.luma), cell_grid(scene.luma[2], scene.scale)
    reduced, finer = _reduced(planes, scene.scale, grid)

    values = np.empty((CELL_VALUES, *grid), np.uint8)
    _grain(planes, scene.scale, values)
    values[GRAINS:] = *_looks(scene, reduced[2], background), *_circumstances(scene, grid)

    rows, columns = (-(-side // MULTIPLE) * MULTIPLE for side in grid)
    cells = np.empty((rows, columns, CHANNELS), np.uint8)
    cells[grid[0] :] = cells[:, grid[1] :] = ZERO
    lines = np.empty((DIFFERENCES * CELL, reduced[2].shape[1]), np.uint8)
    line_words, cell_words = lines.view(np.uint32), cells.view(np.uint32)
    _fill_cells(reduced, travelling_parts(reduced), values, lines, line_words, cells, cell_words)
    return Features(cells, reduced, finer)


def travelling_parts(reduced: Six) -> Plane:
    """The brightest pale thing that is close by in both adjacent frames, or else the background.

    A lamp, a plate or a wheel travels with its car, and most flakes are gone in a frame.
    """
    _, before, _, after, _, background = reduced
    pale_parts = (cv2.min(each, paler(each, background, PALE)) for each in (before, after))
    earlier, later = (cv2.dilate(each, square(TRAVEL)) for each in pale_parts)
    return cv2.max(cv2.min(earlier, later), background)


def _reduced(planes: Six, scale: int, grid: tuple[int, int]) -> tuple[Six, Six | None]:
    """Before a fixed camera, most of these planes were reduced for the last frame too."""
    if scale == 1:
        return _padded(planes, grid, CELL), None
    if scale > 2:
        planes = tuple(map(shared_half if scale == 4 else _third, planes))
    finer = _padded(planes, grid, 2 * CELL)
    return tuple(map(shared_half, finer)), finer if finer[2].size <= MAX_FINER_PIXELS else None


@once_for_each_plane
def _third(plane: Plane) -> Plane:
    """Means of 3×3 pixels, which OpenCV is slow at. Up to two rows and columns are left over."""
    result = np.empty([side // 3 for side in plane.shape], np.uint8)
    _average_nines(plane, result)
    return result


def _padded(planes: Six, grid: tuple[int, int], cell: int) -> Six:
    """With the last row and column repeated up to whole cells."""
    below, right = (cell * cells - side for cells, side in zip(grid, planes[2].shape, strict=True))
    if not (below or right):
        return planes
    return tuple(cv2.copyMakeBorder(p, 0, below, 0, right, cv2.BORDER_REPLICATE) for p in planes)


def _looks(scene: Scene, picture: Plane, background: Background) -> list[Plane]:
    """Brightness, the trust in the background, colour, and its changes. Weather is grey."""
    before, now, after = colours = scene.chroma.swapaxes(0, 1)
    grey = np.full_like(now, NEUTRAL)
    was_vivid, is_vivid, will_be_vivid = (_distance(each, grey) for each in colours)
    others = (
        on_cells(background.votes, is_vivid.shape),
        is_vivid,
        cv2.subtract(is_vivid, cv2.max(was_vivid, will_be_vivid)),
        cv2.subtract(cv2.min(was_vivid, will_be_vivid), is_vivid),
        cv2.max(_distance(now, before), _distance(now, after)),
    )
    return [cv2.LUT(halved(halved(picture)), _HALF), *(cv2.LUT(each, _ROOT) for each in others)]


def _distance(colour: Array, other: Array) -> Plane:
    u, v = map(cv2.absdiff, colour, other)
    return cv2.add(u, v)


def _circumstances(scene: Scene, grid: tuple[int, int]) -> Array:
    """The same for every cell."""
    longer, shorter = scene.sides
    widest = math.log(min(max(scene.widest / scene.scale, 4), 48) / 14)
    values = np.array([longer / 2 - 1, shorter - 2, math.log2(scene.scale) - 1, widest])
    coded = (ZERO + INPUT_UNITS * values).astype(np.uint8)
    return np.broadcast_to(coded[:, None, None], (len(values), *grid))


_HALF = (ZERO // 2 + np.arange(256) // 2).astype(np.uint8)
_ROOT = (ZERO + 7 * np.sqrt(np.arange(256))).astype(np.uint8)


@typed_kernel(PLANE, NEW_PLANE)
def _average_nines(plane: Plane, result: Plane) -> None:
    sums = np.empty(plane.shape[1], np.uint16)
    for y in range(len(result)):
        for x in range(len(sums)):
            sums[x] = plane[3 * y, x] + plane[3 * y + 1, x] + plane[3 * y + 2, x]
        for x in range(result.shape[1]):
            total = np.uint16(sums[3 * x] + sums[3 * x + 1] + sums[3 * x + 2] + 4)
            result[y, x] = total // np.uint16(9)


@typed_kernel(
    (PLANE,) * 6,
    PLANE,
    reads(np.uint8, 3),
    writes(np.uint8, 2),
    writes(np.uint32, 2),
    writes(np.uint8, 3),
    writes(np.uint32, 3),
)
def _fill_cells(
    planes: Six,
    travelling: Plane,
    values: Array,
    lines: Array,
    line_words: Array,
    cells: Array,
    cell_words: Array,
) -> None:
    """The words are views of the bytes, in which a cell's row of four pixels moves at once."""
    current, background = planes[2], planes[5]
    height, width = current.shape
    references = np.empty((DIFFERENCES - 5, width), np.uint8)
    for row in range(height // CELL):
        for line in range(CELL):
            y = row * CELL + line
            _fetch_references(planes, travelling, y, references)
            # Five silhouettes, then the frame's excess over its neighbours in time and in space.
            for index in range(DIFFERENCES):
                level = planes[index if index < 5 else 2][y]
                reference = background[y] if index < 5 else references[index - 5]
                for x in range(width):
                    lines[index * CELL + line, x] = _companded(level[x], reference[x])
        for column in range(width // CELL):
            for word in range(DIFFERENCES * CELL):
                cell_words[row, column, word] = line_words[word, column]
            for index in range(CELL_VALUES):
                cells[row, column, CHANNELS - CELL_VALUES + index] = values[index, row, column]


@kernel
def _fetch_references(planes: Six, travelling: Plane, y: int, result: Array) -> None:
    """The second darkest neighbour; the brightest close by in both adjacent frames; the darker of
    the means across and down; and what travels."""
    far_before, before, current, after, far_after, _ = planes
    height, width = current.shape
    for x in range(width):
        result[0, x] = ranked(far_before[y, x], before[y, x], after[y, x], far_after[y, x])[1]
        result[1, x], result[3, x] = current[y, x], travelling[y, x]
    above, below = max(y - 1, 0), min(y + 1, height - 1)
    for plane in (before, after):
        for x in range(width - 2):
            beside = max(plane[y, x], plane[y, x + 2])
            upright = max(max(plane[above, x + 1], plane[below, x + 1]), plane[y, x + 1])
            result[1, x + 1] = min(result[1, x + 1], max(beside, upright))
    above, below = max(y - 2, 0), min(y + 2, height - 1)
    for x in range(width):
        result[2, x] = mean(current[above, x], current[below, x])
    for x in range(width - 4):
        result[2, x + 2] = min(result[2, x + 2], mean(current[y, x], current[y, x + 4]))


@kernel
def _companded(level: np.uint8, reference: np.uint8) -> np.uint8:
    """Their difference, stretched near 0, so that bright streaks do not swamp faint ones."""
    size = np.subtract(max(level, reference), min(level, reference))
    steep = np.multiply(min(size, np.uint8(32)), np.uint8(4))
    even = np.add(min(size, np.uint8(128)), np.uint8(24))
    shallow = np.add(np.right_shift(size, np.uint8(2)), np.uint8(64))
    size, zero = min(min(steep, even), shallow), np.uint8(ZERO)
    return np.uint8(np.add(zero, size) if level > reference else np.subtract(zero, size))


@typed_kernel((PLANE,) * 6, int, writes(np.uint8, 3))
def _grain(planes: Six, scale: int, values: Array) -> None:
    """Means over a few lines at full size, which show noise and streaks that reducing hides."""
    _, before, current, after, _, background = planes
    height, width = current.shape
    _, rows, columns = values.shape
    side = CELL * scale
    sums = np.empty((GRAINS, columns * side), np.uint16)
    for row in range(rows):
        for term in range(GRAINS):
            for x in range(columns * side):
                sums[term, x] = 0
        for line in range(CELL):
            y = min(row * side + line * scale, height - 1)
            for x in range(width):
                b, c, d = before[y, x], current[y, x], after[y, x]
                sums[0, x] += excess(c, max(b, d))
                sums[1, x] += excess(min(b, d), c)
            for x in range(width - 1):
                sums[2, x] += excess(background[y, x], current[y, x])
                sums[3, x] += excess(current[y, x], current[y, x + 1])
            for x in range(width - 2):  # how sharply the silhouette bends: flakes are soft
                left = excess(current[y, x], background[y, x])
                right = excess(current[y, x + 2], background[y, x + 2])
                own, beside = excess(current[y, x + 1], background[y, x + 1]), mean(left, right)
                sums[4, x] += excess(own, beside)
                sums[5, x] += excess(beside, own)
        for term in range(GRAINS):
            for column in range(columns):
                total = np.uint16(0)
                for part in range(scale):
                    for x in range(CELL):
                        place = np.uint64(column * side + part * CELL + x)
                        total = np.add(total, sums[term, place])
                root = np.sqrt(np.float32(total) * np.float32(GRAIN_GAIN**2 / (CELL * side)))
                values[term, row, column] = ZERO + np.int32(min(root, np.float32(127)))
