"""Motion between a frame and a neighbour, estimated once at reduced size and shared by stages.

    if not motion.camera_is_fixed(frame, neighbour):
        luma = motion.between(frame, neighbour).align(neighbour.y)

Alignment is wrong wherever something was uncovered or changed shape, so callers must check how well
it fits.
"""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vidfix.analysis.motion import estimate, warp
from vidfix.analysis.motion.estimate import BLOCK, Pyramid
from vidfix.analysis.shared import Shared, source_luma
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2

KERNEL_MODULES = estimate, warp
FIXED_SHIFT = 0.05  # reduced pixels; below this, resampling blurs more than it aligns
# From so many pixels, as at 720p, scenery is smooth enough to be aligned more roughly. That costs
# up to 0.4 dB in rain and snow, and saves a fifth of their time.
LARGE = 900_000


@dataclass(frozen=True, eq=False)
class Motion:
    """Where each square block of a frame lies in its neighbour."""

    vectors: Array  # block rows × block columns × (right, down), in luma pixels
    block: int  # a block's side in luma pixels, a power of two
    shape: tuple[int, ...]  # of the luma plane

    def align(self, plane: Plane, *, whole_pixels: bool = False) -> Plane:
        """The neighbour's luma, chroma or `reduced` picture, moved to lie on the frame."""
        down, across = map(_reduction, self.shape, plane.shape)
        block = self.block // down, self.block // across
        # numpy takes ten times as long to divide by a pair as by one number.
        vectors = self.vectors / (
            across if across == down else np.array([across, down], np.float32)
        )
        return warp.warp(plane, vectors, block, whole_pixels=whole_pixels)

    def sampled(self, picture: Plane, step: int) -> Plane:
        """Every `step`th row and column of a `reduced` picture aligned to whole pixels."""
        scale = _reduction(self.shape[0], len(picture))
        down, across = (np.arange(0, side, step) for side in picture.shape)
        vectors = self.vectors[down * scale // self.block][:, across * scale // self.block]
        moves = np.rint(vectors / scale).astype(np.intp)
        rows = np.clip(down[:, None] + moves[..., 1], 0, picture.shape[0] - 1)
        samples: Plane = picture[rows, np.clip(across + moves[..., 0], 0, picture.shape[1] - 1)]
        return samples

    def then(self, onward: Self) -> Self:
        """The motion to a farther frame, given that from the neighbour to it."""
        return replace(self, vectors=self.vectors + onward._at(self.vectors))

    def reversed(self) -> Self:
        """The motion from the neighbour to the frame."""
        return replace(self, vectors=-self._at(-self.vectors))

    @property
    def typical(self) -> float:
        """The median length of its vectors."""
        return float(np.median(np.hypot(*self.vectors[::2, ::2].T)))

    def _at(self, offsets: Array) -> Array:
        """The vector that each block finds at its offset."""
        places = _block_places(*offsets.shape[:2]) + offsets / self.block
        return cv2.remap(
            self.vectors, places, np.empty(0), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )


def between(frame: Frame, neighbour: Frame) -> Motion:
    """The motion of the camera and of large objects."""
    scale = _pyramid(frame).scale
    return _motion(frame, scale, _refined(frame, neighbour, scale))


@Shared
def of_scenery(frame: Frame, neighbour: Frame) -> Motion:
    """Like `between`, but it keeps to the camera's motion when in doubt, as in dense snow."""
    ours, theirs = _pyramid(frame), _pyramid(neighbour)
    if frame.y.size >= LARGE and ours.coarser and theirs.coarser:
        ours, theirs = ours.coarser, theirs.coarser
    local = _refined(frame, neighbour, ours.scale)
    return _motion(frame, ours.scale, estimate.scenery_vectors(ours.picture, theirs.picture, local))


def of_camera(frame: Frame, luma: Plane, guess: Motion) -> Motion:
    """One affine field to any plane, from a `guess` that may follow other things."""
    # Not the shared pyramid, which is of the source: `luma` has been through earlier stages.
    ours, theirs = (Pyramid.of(each, reduced(frame).size // 3) for each in (frame.y, luma))
    vectors = estimate.camera_vectors(
        ours.picture,
        theirs.picture,
        estimate.median_vector(guess.vectors) / ours.scale,
        estimate.affine_step,
    )
    return Motion(vectors * ours.scale, BLOCK * ours.scale, luma.shape)


def camera_is_fixed(frame: Frame, neighbour: Frame) -> bool:
    """Whether the background lies in the same place in both. Far cheaper than `between`."""
    return _camera_shift(*_in_order(frame, neighbour)) < FIXED_SHIFT


def change(frame: Frame, neighbour: Frame) -> float:
    """The mean square difference of their `reduced` pictures."""
    return _change(*_in_order(frame, neighbour))


def reduced(frame: Frame) -> Plane:
    """The luma on which motion is estimated: halved until it has 240,000 pixels at most."""
    return _pyramid(frame).picture


def estimate_at(frame: Frame, pixels: int) -> None:
    """Use no more than `pixels` for this frame, as if it were a part of a larger one."""
    _pyramid.put(frame, Pyramid.of(frame.y, pixels))


@Shared
def _pyramid(frame: Frame) -> Pyramid:
    return Pyramid.of(source_luma(frame))


@Shared
def _camera_shift(earlier: Frame, later: Frame) -> float:
    return estimate.camera_shift(_pyramid(earlier), _pyramid(later))


@Shared
def _change(earlier: Frame, later: Frame) -> float:
    return cv2.norm(reduced(earlier), reduced(later), cv2.NORM_L2SQR) / reduced(later).size


@Shared
def _refined(frame: Frame, neighbour: Frame, scale: int) -> Array:
    ours, theirs = (_pyramid(each).at(scale) for each in (frame, neighbour))
    return estimate.refined(ours.picture, theirs.picture, _vectors(frame, neighbour, scale))


@Shared
def _vectors(frame: Frame, neighbour: Frame, scale: int) -> Array:
    """One level's vectors, from those of the coarser levels."""
    ours, theirs = (_pyramid(each).at(scale) for each in (frame, neighbour))
    coarser = _vectors(frame, neighbour, 2 * scale) if ours.coarser else None
    return estimate.block_vectors(ours.picture, theirs.picture, coarser)


@functools.lru_cache(8)
def _block_places(rows: int, columns: int) -> Array:
    """Each block's column and row."""
    down, across = np.indices((rows, columns), np.float32)
    return np.dstack([across, down])


def _motion(frame: Frame, scale: int, vectors: Array) -> Motion:
    return Motion(vectors * scale, BLOCK * scale, frame.y.shape)


def _in_order(one: Frame, other: Frame) -> tuple[Frame, Frame]:
    return (one, other) if one.index <= other.index else (other, one)


def _reduction(side: int, reduced_side: int) -> int:
    """The power of two that a side was divided by, rounding up."""
    factor = 1
    while side > reduced_side * factor:
        factor *= 2
    return factor
