"""Estimates block motion from coarse to fine: take the best nearby vector, then refine it.

The scheme is that of Kroeger et al. (2016), on blocks that do not overlap. The refinement is Lucas
and Kanade's (1981), with weights that discount pixels which do not match.
"""

import functools
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from vidfix.analysis.motion.warp import warp
from vidfix.analysis.sampling import halved
from vidfix.frame import Array, Plane
from vidfix.kernel import PLANE, kernel, reads, typed_kernel, writes
from vidfix.lazy import cv2

BLOCK = 8  # pixels along a block's side
SQUARE = BLOCK, BLOCK
MAX_PIXELS = 240_000  # the luma is halved until it has no more
COARSEST_SIDE = 24  # pixels that the coarsest level's shorter side keeps at least
COARSEST_REACH = 3  # pixels searched each way at the coarsest level
# Each pair gives a pixel's allowed squared mismatch: in levels, and in pixels along its gradient.
LENIENT = (200.0, 4.0)
STRICT = (16.0, 0.1)  # leaves out the edges of flakes and of pedestrians
# squared gradient that a block needs for its vector to differ from its neighbours'
STIFFNESS = 20.0
# weights that pool a block's equations with its neighbours'
SHARING = np.array([0.15, 0.7, 0.15], np.float32)
MIN_IMPROVEMENT = (
    0.85  # a candidate must cut the mismatch to this share, which noise alone does not
)
DAMPING = 5.0  # squared gradient that keeps a step small where there is no texture
SHIFT_SAMPLES = 50_000  # pixels, at most, that tell whether the camera moved
REGIONS = 4  # along each side, for `camera_shift`
# This divides the coarse shift, which pedestrians and flakes disturb and which only has to catch
# fast pans.
COARSE_DISCOUNT = 8
CAMERA_SPREAD = 13  # blocks over which the camera's field is smooth
CLEARLY_BETTER = 0.8  # ratio of mismatches; following dense snow gains less, and an object more


@dataclass(frozen=True, eq=False)
class Pyramid:
    """Holds a reduced luma plane, and through `coarser` ever smaller copies of it."""

    image: Plane
    scale: int  # luma pixels across one of its pixels

    @classmethod
    def of(cls, luma: Plane, max_pixels: int = MAX_PIXELS) -> Self:
        scale = 1
        while luma.size > max_pixels:
            luma, scale = halved(luma), scale * 2
        return cls(luma, scale)

    @functools.cached_property
    def coarser(self) -> Self | None:
        if min(self.image.shape) < 2 * COARSEST_SIDE:
            return None
        return type(self)(cv2.pyrDown(self.image), 2 * self.scale)

    def at(self, scale: int) -> Self:
        return self.coarser.at(scale) if self.scale < scale and self.coarser else self

    @property
    def coarsest(self) -> Plane:
        return self.coarser.coarsest if self.coarser else self.image


def block_vectors(image: Plane, other: Plane, coarser: Array | None) -> Array:
    """Return block rows × block columns × (right, down), given the next coarser level's vectors."""
    rows, columns = (-(-side // BLOCK) for side in image.shape)
    if coarser is None:
        vectors = np.zeros((rows, columns, 2), np.float32)
    else:
        vectors = 2 * cv2.resize(coarser, (columns, rows), interpolation=cv2.INTER_LINEAR)
    _search_candidates(image, other, vectors, COARSEST_REACH if coarser is None else 0)
    return refined(image, other, cv2.medianBlur(vectors, 3))


def refined(image: Plane, other: Plane, vectors: Array) -> Array:
    """Refine the vectors by one Gauss–Newton step.

    Blocks with little texture follow their neighbours.
    """
    sums = gradient_sums(image, warp(other, vectors, SQUARE), *LENIENT, 1)
    _make_absolute(sums, vectors, cv2.medianBlur(vectors, 3))
    return _solved(cv2.sepFilter2D(sums, -1, SHARING, SHARING), 0.0)


def background_vectors(image: Plane, other: Plane, vectors: Array) -> Array:
    """Return a smooth field for the camera, with `vectors` only where they fit clearly better."""
    camera = camera_vectors(image, other, median_vector(vectors), _smooth_step)
    local, smooth = (_block_mismatch(image, other, each) for each in (vectors, camera))
    return np.where((local < CLEARLY_BETTER * smooth)[..., None], vectors, camera)


def median_vector(vectors: Array) -> Array:
    median: Array = np.sort(vectors.reshape(-1, 2), axis=0)[vectors.size // 4]
    return median


def camera_vectors(
    image: Plane, other: Plane, guess: Array, step: Callable[[Array], Array]
) -> Array:
    """Refine `guess` by two steps. It may be following snow, so zero motion competes with it."""
    camera = np.full((*(-(-side // BLOCK) for side in image.shape), 2), guess, np.float32)
    sums = gradient_sums(image, warp(other, camera, SQUARE), *STRICT, 2)
    at_rest = gradient_sums(image, other, *STRICT, 2)
    if _matching_texture(at_rest) > _matching_texture(sums):
        camera, sums = np.zeros_like(camera), at_rest
    camera += step(sums)
    camera += step(gradient_sums(image, warp(other, camera, SQUARE), *STRICT, 2))
    return camera


def affine_step(sums: Array) -> Array:
    """Return the field of one shift, roll, zoom and shear, with all blocks weighted alike."""
    rows, columns, _ = sums.shape
    places = _places(rows, columns)
    sums = sums.reshape(-1, 5)
    xx, xy, yy, *errors = sums.T / (sums[:, 0] + sums[:, 2] + STIFFNESS)
    xx, xy, yy = ((places * each) @ places.T for each in (xx, xy, yy))
    matrix = np.block([[xx, xy], [xy, yy]]) + np.eye(6)
    solution = np.linalg.solve(matrix, (errors @ places.T).ravel()).reshape(2, 3)
    step: Array = (solution @ places).T.reshape(rows, columns, 2).astype(np.float32)
    return step


@functools.lru_cache(8)
def _places(rows: int, columns: int) -> Array:
    """Return three rows: 1, and each block's vertical and horizontal position, from −1 to 1."""
    down, across = np.meshgrid(np.linspace(-1, 1, rows), np.linspace(-1, 1, columns), indexing="ij")
    return np.array([np.ones_like(down), down, across], np.float32).reshape(3, -1)


def camera_shift(ours: Pyramid, theirs: Pyramid) -> float:
    """Return how far the background moved, in reduced pixels. Large shifts read too low."""
    row_step = 1 + ours.image.size // SHIFT_SAMPLES
    fine = gradient_sums(ours.image, theirs.image, *STRICT, row_step)
    coarse = gradient_sums(ours.coarsest, theirs.coarsest, *LENIENT, 1)
    return max(_typical_step(fine), _typical_step(coarse) / COARSE_DISCOUNT)


def _typical_step(sums: Array) -> float:
    """Return the regions' median step. Each is solved alone, or a zoom or roll would cancel."""
    steps = _solved(_region_means(sums), DAMPING).reshape(-1, 2).tolist()
    return statistics.median(math.hypot(*step) for step in steps)


def _matching_texture(sums: Array) -> float:
    """Return the squared gradient summed over matching pixels. A better fit scores higher."""
    return float(sums[..., 0].sum() + sums[..., 2].sum())


def _smooth_step(sums: Array) -> Array:
    return _solved(cv2.blur(sums, (CAMERA_SPREAD, CAMERA_SPREAD)), DAMPING)


def _block_mismatch(image: Plane, other: Plane, vectors: Array) -> Array:
    difference = cv2.absdiff(image, warp(other, vectors, SQUARE))
    while difference.shape != vectors.shape[:2]:
        difference = halved(difference)
    return cv2.blur(difference.astype(np.float32), (3, 3))


@typed_kernel(reads(np.float32, 3), brief=True)
def _region_means(sums: Array) -> Array:
    rows, columns, terms = sums.shape
    down, across = min(rows, REGIONS), min(columns, REGIONS)
    means = np.zeros((down, across, terms), np.float32)
    share = np.float32(down * across / (rows * columns))
    for row in range(rows):
        for column in range(columns):
            r, c = row * down // rows, column * across // columns
            for term in range(terms):
                means[r, c, term] += share * sums[row, column, term]
    return means


@typed_kernel(writes(np.float32, 3), reads(np.float32, 3), reads(np.float32, 3), brief=True)
def _make_absolute(sums: Array, vectors: Array, usual: Array) -> None:
    """Turn equations for a step into equations for the vector, which blocks can then share."""
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            s, v, u = sums[row, column], vectors[row, column], usual[row, column]
            s[3] += s[0] * v[0] + s[1] * v[1] + STIFFNESS * u[0]
            s[4] += s[1] * v[0] + s[2] * v[1] + STIFFNESS * u[1]
            s[0] += STIFFNESS
            s[2] += STIFFNESS


@typed_kernel(reads(np.float32, 3), float, brief=True)
def _solved(sums: Array, damping: float) -> Array:
    """Solve each block's two normal equations, and return its vector."""
    vectors = np.empty((sums.shape[0], sums.shape[1], 2), np.float32)
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            s = sums[row, column]
            xx, xy, yy = s[0] + damping, np.float64(s[1]), s[2] + damping
            vectors[row, column, 0] = (yy * s[3] - xy * s[4]) / (xx * yy - xy * xy)
            vectors[row, column, 1] = (xx * s[4] - xy * s[3]) / (xx * yy - xy * xy)
    return vectors


@typed_kernel(PLANE, PLANE, float, float, int)
def gradient_sums(image: Plane, other: Plane, levels: float, pixels: float, row_step: int) -> Array:
    """Return each block's weighted sums of gx², gx·gy, gy², gx·e and gy·e, for a mismatch e."""
    height, width = image.shape
    rows, columns = (height + BLOCK - 1) // BLOCK, (width + BLOCK - 1) // BLOCK
    sums = np.zeros((rows, columns, 5), np.float32)
    terms = np.zeros((5, columns * BLOCK), np.float32)
    for row in range(rows):
        for y in range(max(1, row * BLOCK), min(height - 1, (row + 1) * BLOCK), row_step):
            for x in range(width - 2):
                ax = _difference(image[y, x + 2], image[y, x])
                bx = _difference(other[y, x + 2], other[y, x])
                ay = _difference(image[y + 1, x + 1], image[y - 1, x + 1])
                by = _difference(other[y + 1, x + 1], other[y - 1, x + 1])
                gx, gy = (ax + bx) * np.float32(0.25), (ay + by) * np.float32(0.25)
                e = _difference(image[y, x + 1], other[y, x + 1])
                allowed = np.float32(levels) + np.float32(pixels) * (gx * gx + gy * gy)
                fit = allowed / (allowed + e * e + (ax - bx) * (ax - bx) + (ay - by) * (ay - by))
                weight = fit * fit
                terms[0, x + 1] += weight * gx * gx
                terms[1, x + 1] += weight * gx * gy
                terms[2, x + 1] += weight * gy * gy
                terms[3, x + 1] += weight * gx * e
                terms[4, x + 1] += weight * gy * e
        for term in range(5):
            for column in range(columns):
                total = np.float32(0)
                for x in range(BLOCK):
                    total += terms[term, column * BLOCK + x]
                sums[row, column, term] = total
            for x in range(columns * BLOCK):
                terms[term, x] = 0
    return sums


@kernel
def _difference(level: int, other: int) -> np.float32:
    return np.float32(np.int32(np.int32(level) - np.int32(other)))


@typed_kernel(PLANE, PLANE, writes(np.float32, 3), int)
def _search_candidates(image: Plane, other: Plane, vectors: Array, reach: int) -> None:
    """Give each block the best of its vector, its neighbours', and those within `reach` of 0."""
    rows, columns = vectors.shape[:2]
    side = 2 * reach + 1
    for row in range(rows):
        for column in range(columns):
            best = -1.0  # It is not measured until a candidate differs from the block's own vector.
            for option in range(4 + side * side):
                if option < 4:  # left, up, right and down
                    r = min(max(row + (0, -1, 0, 1)[option], 0), rows - 1)
                    c = min(max(column + (-1, 0, 1, 0)[option], 0), columns - 1)
                    right, down = vectors[r, c, 0], vectors[r, c, 1]
                else:
                    right = np.float32((option - 4) % side - reach)
                    down = np.float32((option - 4) // side - reach)
                held_right, held_down = vectors[row, column, 0], vectors[row, column, 1]
                if max(abs(right - held_right), abs(down - held_down)) < 1:
                    continue
                if best < 0:
                    best = MIN_IMPROVEMENT * _mismatch(
                        image, other, row, column, held_right, held_down
                    )
                mismatch = _mismatch(image, other, row, column, right, down)
                if mismatch < best:
                    best = mismatch
                    vectors[row, column, 0], vectors[row, column, 1] = right, down


@kernel
def _mismatch(image: Plane, other: Plane, row: int, column: int, right: float, down: float) -> int:
    """Return the sum of absolute differences (SAD) over a checkerboard of the block's pixels."""
    height, width = image.shape
    dx, dy = round(right), round(down)
    total = BLOCK  # This bias keeps a level or two from deciding in a flat block.
    for y in range(row * BLOCK, min(height, (row + 1) * BLOCK)):
        there = np.uint32(min(max(y + dy, 0), height - 1))
        for x in range(column * BLOCK + y % 2, min(width, (column + 1) * BLOCK), 2):
            theirs = other[there, np.uint32(min(max(x + dx, 0), width - 1))]
            total += int(abs(np.int16(image[np.uint32(y), np.uint32(x)]) - np.int16(theirs)))
    return total
