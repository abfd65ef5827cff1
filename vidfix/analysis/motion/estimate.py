"""Block motion from coarse to fine: borrow the best vector nearby, then refine it by gradients.

The scheme is that of Kroeger et al. (2016), on blocks that do not overlap. The refinement is
Lucas and Kanade's (1981), with weights that discount pixels which do not match.
"""

import functools
import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from vidfix.analysis.motion.warp import warp
from vidfix.analysis.sampling import halved, shared_half
from vidfix.frame import Array, Plane
from vidfix.kernel import PLANE, kernel, reads, typed_kernel, writes
from vidfix.lazy import cv2

BLOCK = 8
SQUARE = BLOCK, BLOCK
MAX_PIXELS = 240_000  # the picture is halved until it has no more
COARSEST_SIDE = 24
COARSEST_REACH = 3  # pixels searched each way at the coarsest level
# The squared mismatch that a pixel is allowed: in levels, and in pixels along its gradient.
LENIENT = (200.0, 4.0)
STRICT = (16.0, 0.1)  # leaves out the edges of flakes and of walkers
STIFFNESS = 20.0  # squared gradient that a block needs to part from its neighbours
SHARING = np.array([0.15, 0.7, 0.15], np.float32)  # of a block's evidence with its neighbours
LOYALTY = 0.85  # a borrowed vector must cut the mismatch to this share; noise alone does not
DAMPING = 5.0  # squared gradient that keeps a step small where there is no texture
SHIFT_SAMPLES = 50_000  # pixels, at most, that tell whether the camera moved
REGIONS = 4  # each way
COARSE_DISCOUNT = 8  # walkers and flakes sway the coarse step, which only has to catch fast pans
CAMERA_SPREAD = 13  # blocks over which the camera's field is smooth
CLEARLY_BETTER = 0.8  # following dense snow gains less than this, following an object more


@dataclass(frozen=True, eq=False)
class Pyramid:
    """A reduced picture, and through `coarser` ever smaller copies of it."""

    picture: Plane
    scale: int  # luma pixels across one of its pixels

    @classmethod
    def of(cls, luma: Plane, most: int = MAX_PIXELS) -> Self:
        scale = 1
        while luma.size > most:
            is_last = luma.size <= 4 * most  # larger copies are not worth their memory
            luma, scale = shared_half(luma) if is_last else halved(luma), scale * 2
        return cls(luma, scale)

    @functools.cached_property
    def coarser(self) -> Self | None:
        if min(self.picture.shape) < 2 * COARSEST_SIDE:
            return None
        return type(self)(cv2.pyrDown(self.picture), 2 * self.scale)

    def at(self, scale: int) -> Self:
        return self.coarser.at(scale) if self.scale < scale and self.coarser else self

    @property
    def coarsest(self) -> Plane:
        return self.coarser.coarsest if self.coarser else self.picture


def block_vectors(picture: Plane, other: Plane, coarser: Array | None) -> Array:
    """Block rows × block columns × (right, down), given the vectors of the next coarser level."""
    rows, columns = (-(-side // BLOCK) for side in picture.shape)
    if coarser is None:
        vectors = np.zeros((rows, columns, 2), np.float32)
    else:
        vectors = 2 * cv2.resize(coarser, (columns, rows), interpolation=cv2.INTER_LINEAR)
    _borrow(picture, other, vectors, COARSEST_REACH if coarser is None else 0)
    return refined(picture, other, cv2.medianBlur(vectors, 3))


def refined(picture: Plane, other: Plane, vectors: Array) -> Array:
    """One Gauss–Newton step. Blocks with little texture follow those around them."""
    sums = _gradient_sums(picture, warp(other, vectors, SQUARE), *LENIENT, 1)
    _make_absolute(sums, vectors, cv2.medianBlur(vectors, 3))
    return _solved(cv2.sepFilter2D(sums, -1, SHARING, SHARING), 0.0)


def scenery_vectors(picture: Plane, other: Plane, vectors: Array) -> Array:
    """One smooth field for the camera, and `vectors` only where they fit clearly better."""
    camera = camera_vectors(picture, other, median_vector(vectors), _smooth_step)
    local, smooth = (_block_mismatch(picture, other, each) for each in (vectors, camera))
    return np.where((local < CLEARLY_BETTER * smooth)[..., None], vectors, camera)


def median_vector(vectors: Array) -> Array:
    median: Array = np.sort(vectors.reshape(-1, 2), axis=0)[vectors.size // 4]
    return median


def camera_vectors(
    picture: Plane, other: Plane, guess: Array, step: Callable[[Array], Array]
) -> Array:
    """Two steps from the `guess`. That may be following snow, so a camera at rest competes."""
    camera = np.full((*(-(-side // BLOCK) for side in picture.shape), 2), guess, np.float32)
    sums = _gradient_sums(picture, warp(other, camera, SQUARE), *STRICT, 2)
    at_rest = _gradient_sums(picture, other, *STRICT, 2)
    if _matching_texture(at_rest) > _matching_texture(sums):
        camera, sums = np.zeros_like(camera), at_rest
    camera += step(sums)
    camera += step(_gradient_sums(picture, warp(other, camera, SQUARE), *STRICT, 2))
    return camera


def affine_step(sums: Array) -> Array:
    """One shift, roll, zoom and shear for the whole picture, with an equal say for each block."""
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
    """For each block: 1, and how far down and across it lies, from -1 to 1."""
    down, across = np.meshgrid(np.linspace(-1, 1, rows), np.linspace(-1, 1, columns), indexing="ij")
    return np.array([np.ones_like(down), down, across], np.float32).reshape(3, -1)


def camera_shift(ours: Pyramid, theirs: Pyramid) -> float:
    """How far the background moved, in reduced pixels. Large shifts read too low."""
    row_step = 1 + ours.picture.size // SHIFT_SAMPLES
    fine = _gradient_sums(ours.picture, theirs.picture, *STRICT, row_step)
    coarse = _gradient_sums(ours.coarsest, theirs.coarsest, *LENIENT, 1)
    return max(_typical_step(fine), _typical_step(coarse) / COARSE_DISCOUNT)


def _typical_step(sums: Array) -> float:
    """The median over regions, each solved by itself so that a zoom or a roll does not cancel."""
    steps = _solved(_region_means(sums), DAMPING).reshape(-1, 2).tolist()
    return statistics.median(math.hypot(*step) for step in steps)


def _matching_texture(sums: Array) -> float:
    return float(sums[..., 0].sum() + sums[..., 2].sum())


def _smooth_step(sums: Array) -> Array:
    return _solved(cv2.blur(sums, (CAMERA_SPREAD, CAMERA_SPREAD)), DAMPING)


def _block_mismatch(picture: Plane, other: Plane, vectors: Array) -> Array:
    difference = cv2.absdiff(picture, warp(other, vectors, SQUARE))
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
    """The solution of each block's two equations."""
    vectors = np.empty((sums.shape[0], sums.shape[1], 2), np.float32)
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            s = sums[row, column]
            xx, xy, yy = s[0] + damping, np.float64(s[1]), s[2] + damping
            vectors[row, column, 0] = (yy * s[3] - xy * s[4]) / (xx * yy - xy * xy)
            vectors[row, column, 1] = (xx * s[4] - xy * s[3]) / (xx * yy - xy * xy)
    return vectors


@typed_kernel(PLANE, PLANE, float, float, int)
def _gradient_sums(
    picture: Plane, other: Plane, levels: float, pixels: float, row_step: int
) -> Array:
    """Per block, the weighted sums of gx², gx·gy, gy², gx·e and gy·e, with e the mismatch."""
    height, width = picture.shape
    rows, columns = (height + BLOCK - 1) // BLOCK, (width + BLOCK - 1) // BLOCK
    sums = np.zeros((rows, columns, 5), np.float32)
    terms = np.zeros((5, columns * BLOCK), np.float32)
    for row in range(rows):
        for y in range(max(1, row * BLOCK), min(height - 1, (row + 1) * BLOCK), row_step):
            for x in range(width - 2):
                ax = _difference(picture[y, x + 2], picture[y, x])
                bx = _difference(other[y, x + 2], other[y, x])
                ay = _difference(picture[y + 1, x + 1], picture[y - 1, x + 1])
                by = _difference(other[y + 1, x + 1], other[y - 1, x + 1])
                gx, gy = (ax + bx) * np.float32(0.25), (ay + by) * np.float32(0.25)
                e = _difference(picture[y, x + 1], other[y, x + 1])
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
def _borrow(picture: Plane, other: Plane, vectors: Array, reach: int) -> None:
    """Let each block take a neighbour's vector, none, or one within `reach`, if it fits better."""
    rows, columns = vectors.shape[:2]
    side = 2 * reach + 1
    for row in range(rows):
        for column in range(columns):
            best = -1.0  # not measured until a rival differs from the block's own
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
                    best = LOYALTY * _mismatch(picture, other, row, column, held_right, held_down)
                mismatch = _mismatch(picture, other, row, column, right, down)
                if mismatch < best:
                    best = mismatch
                    vectors[row, column, 0], vectors[row, column, 1] = right, down


@kernel
def _mismatch(
    picture: Plane, other: Plane, row: int, column: int, right: float, down: float
) -> int:
    """The sum of absolute differences over half of a block's pixels, like a chessboard."""
    height, width = picture.shape
    dx, dy = round(right), round(down)
    total = BLOCK  # so that a level or two cannot decide in a flat block
    for y in range(row * BLOCK, min(height, (row + 1) * BLOCK)):
        there = np.uint32(min(max(y + dy, 0), height - 1))
        for x in range(column * BLOCK + y % 2, min(width, (column + 1) * BLOCK), 2):
            theirs = other[there, np.uint32(min(max(x + dx, 0), width - 1))]
            total += int(abs(np.int16(picture[np.uint32(y), np.uint32(x)]) - np.int16(theirs)))
    return total
