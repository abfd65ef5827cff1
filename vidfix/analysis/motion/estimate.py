"""Block motion from coarse to fine: borrow the best vector nearby, then refine it by gradients.

The scheme is that of Kroeger et al. (2016), on blocks that do not overlap. The refinement is
Lucas and Kanade's (1981), with weights that discount pixels which do not match.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from vidfix.analysis.motion.warp import warp
from vidfix.frame import Array, Plane
from vidfix.kernel import kernel
from vidfix.lazy import cv2

BLOCK = 8
MAX_PIXELS = 240_000  # the picture is halved until it has no more
COARSEST_SIDE = 24
COARSEST_REACH = 3  # pixels searched each way at the coarsest level
OUTLIER = 8.0  # levels of mismatch at which a pixel counts half
STIFFNESS = 20.0  # squared gradient that a block needs to part from its neighbours
SHARING = np.array([0.15, 0.7, 0.15], np.float32)  # of a block's evidence with its neighbours
LOYALTY = 0.85  # a borrowed vector must cut the mismatch to this share; noise alone does not
CAMERA_SPREAD = 4.0  # blocks over which the camera's field is smooth
CLEARLY_BETTER = 0.7  # following dense snow gains less than this, following an object more


@dataclass(frozen=True, eq=False)
class Pyramid:
    """A reduced picture, and ever smaller copies of that."""

    base: Plane
    scale: int  # luma pixels across one pixel of `base`

    @classmethod
    def of(cls, luma: Plane) -> Self:
        scale = 1
        while luma.size > MAX_PIXELS:
            luma, scale = halved(luma), scale * 2
        return cls(luma, scale)

    @cached_property
    def levels(self) -> list[Plane]:
        """Coarsest first."""
        levels = [self.base]
        while min(levels[0].shape) >= 2 * COARSEST_SIDE:
            levels.insert(0, cv2.pyrDown(levels[0]))
        return levels


def halved(plane: Plane) -> Plane:
    """Means of 2×2 pixels. An odd side repeats its last pixel."""
    rows, columns = plane.shape
    if rows % 2 or columns % 2:
        plane = cv2.copyMakeBorder(plane, 0, rows % 2, 0, columns % 2, cv2.BORDER_REPLICATE)
    return cv2.resize(plane, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)


def block_vectors(ours: Pyramid, theirs: Pyramid) -> Array:
    """Block rows × block columns × (right, down), in pixels of the base."""
    vectors, reach = np.zeros((1, 1, 2), np.float32), COARSEST_REACH
    for picture, other in zip(ours.levels, theirs.levels, strict=True):
        rows, columns = (-(-side // BLOCK) for side in picture.shape)
        vectors = 2 * cv2.resize(vectors, (columns, rows), interpolation=cv2.INTER_LINEAR)
        _borrow(picture, other, vectors, reach)
        vectors, reach = _refined(picture, other, _median(vectors)), 0
    return _refined(ours.base, theirs.base, vectors)


def scenery_vectors(ours: Pyramid, theirs: Pyramid, vectors: Array) -> Array:
    """One smooth field for the camera, and `vectors` only where they fit clearly better."""
    picture, other = ours.base, theirs.base
    camera = np.full_like(vectors, np.median(vectors[::2, ::2], axis=(0, 1)))
    sums = _gradient_sums(picture, warp(other, camera, BLOCK, BLOCK), 1)
    camera += _solved(cv2.GaussianBlur(sums, (0, 0), CAMERA_SPREAD), STIFFNESS / 4)
    local, smooth = (_block_mismatch(picture, other, each) for each in (vectors, camera))
    return np.where((local < CLEARLY_BETTER * smooth)[..., None], vectors, camera)


def camera_shift(ours: Pyramid, theirs: Pyramid) -> float:
    """How far the background moved, in pixels of the base. Large shifts read too low."""
    coarse = _common_shift(ours.levels[0], theirs.levels[0])
    return max(coarse / 2, _common_shift(ours.base, theirs.base))


def _common_shift(picture: Plane, other: Plane) -> float:
    """The median step of the textured blocks: by quadrant, so that a zoom does not cancel."""
    sums = _gradient_sums(picture, other, 2)
    texture = sums[..., 0] + sums[..., 2]
    steps, shifts = _solved(sums, STIFFNESS), []
    rows, columns = texture.shape
    for down in slice((rows + 1) // 2), slice(rows // 2, None):
        for across in slice((columns + 1) // 2), slice(columns // 2, None):
            textured = texture[down, across] >= np.median(texture[down, across])
            shifts.append(np.hypot(*np.median(steps[down, across][textured], axis=0)))
    return float(np.median(shifts))


def _block_mismatch(picture: Plane, other: Plane, vectors: Array) -> Array:
    difference = cv2.absdiff(picture, warp(other, vectors, BLOCK, BLOCK))
    while difference.shape != vectors.shape[:2]:
        difference = halved(difference)
    return cv2.blur(difference.astype(np.float32), (3, 3))


def _median(vectors: Array) -> Array:
    return cv2.medianBlur(vectors, 3)


def _refined(picture: Plane, other: Plane, vectors: Array) -> Array:
    """One Gauss–Newton step. Blocks with little texture follow those around them."""
    sums = _gradient_sums(picture, warp(other, vectors, BLOCK, BLOCK), 1)
    _make_absolute(sums, vectors, _median(vectors))
    return _solved(cv2.sepFilter2D(sums, -1, SHARING, SHARING))


@kernel
def _make_absolute(sums: Array, vectors: Array, usual: Array) -> None:
    """Turn equations for a step into equations for the vector, which blocks can then share."""
    for row in range(sums.shape[0]):
        for column in range(sums.shape[1]):
            s, v, u = sums[row, column], vectors[row, column], usual[row, column]
            s[3] += s[0] * v[0] + s[1] * v[1] + STIFFNESS * u[0]
            s[4] += s[1] * v[0] + s[2] * v[1] + STIFFNESS * u[1]
            s[0] += STIFFNESS
            s[2] += STIFFNESS


def _solved(sums: Array, damping: float = 0.0) -> Array:
    xx, xy, yy, xe, ye = sums.transpose(2, 0, 1)
    xx, yy = xx + damping, yy + damping
    return np.dstack([yy * xe - xy * ye, xx * ye - xy * xe]) / (xx * yy - xy * xy)[..., None]


@kernel
def _gradient_sums(picture: Plane, other: Plane, row_step: int) -> Array:
    """Per block, the weighted sums of gx², gx·gy, gy², gx·e and gy·e, with e the mismatch."""
    height, width = picture.shape
    rows, columns = (height + BLOCK - 1) // BLOCK, (width + BLOCK - 1) // BLOCK
    sums = np.zeros((rows, columns, 5), np.float32)
    terms = np.zeros((5, columns * BLOCK), np.float32)
    for row in range(rows):
        for y in range(max(1, row * BLOCK), min(height - 1, (row + 1) * BLOCK), row_step):
            for x in range(width - 2):
                gx = np.float32(np.int16(picture[y, x + 2]) - np.int16(picture[y, x]))
                gy = np.float32(np.int16(picture[y + 1, x + 1]) - np.int16(picture[y - 1, x + 1]))
                gx, gy = gx * np.float32(0.5), gy * np.float32(0.5)
                e = np.float32(np.int16(picture[y, x + 1]) - np.int16(other[y, x + 1]))
                tolerance = np.float32(OUTLIER**2) + gx * gx + gy * gy
                weight = tolerance / (tolerance + e * e)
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
def _borrow(picture: Plane, other: Plane, vectors: Array, reach: int) -> None:
    """Let each block take a neighbour's vector, none, or one within `reach`, if it fits better."""
    rows, columns = vectors.shape[:2]
    side = 2 * reach + 1
    for row in range(rows):
        for column in range(columns):
            best = -1.0
            for option in range(5 + side * side):
                if option < 5:  # its own, then left, up, right and down
                    r = min(max(row + (0, 0, -1, 0, 1)[option], 0), rows - 1)
                    c = min(max(column + (0, -1, 0, 1, 0)[option], 0), columns - 1)
                    right, down = vectors[r, c, 0], vectors[r, c, 1]
                else:
                    right = np.float32((option - 5) % side - reach)
                    down = np.float32((option - 5) // side - reach)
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
    """The sum of absolute differences over every second row and column of a block."""
    height, width = picture.shape
    dx, dy, total = round(right), round(down), BLOCK
    for y in range(row * BLOCK, min(height, (row + 1) * BLOCK)):
        there = np.uint32(min(max(y + dy, 0), height - 1))
        for x in range(column * BLOCK + y % 2, min(width, (column + 1) * BLOCK), 2):
            theirs = other[there, np.uint32(min(max(x + dx, 0), width - 1))]
            total += abs(np.int16(picture[np.uint32(y), np.uint32(x)]) - np.int16(theirs))
    return total
