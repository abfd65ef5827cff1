"""Estimates motion between a frame and a neighbour, once, at reduced size, for all stages.

    if not motion.camera_is_fixed(frame, neighbour):
        luma = motion.between(frame, neighbour).align(neighbour.y)

Alignment is wrong wherever something was uncovered or changed shape, so callers must check how well
it fits.
"""

import functools
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vidfix.analysis.cache import FrameCached, source_luma
from vidfix.analysis.motion import estimate, warp
from vidfix.analysis.motion.estimate import BLOCK, Pyramid
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2

KERNEL_MODULES = estimate, warp
FIXED_SHIFT = 0.05  # reduced pixels; below this, resampling blurs more than it aligns
# From this size up, motion is estimated one pyramid level coarser. That costs up to 0.4 dB in
# rain and snow, and saves a fifth of their time.
LARGE = 900_000  # pixels, which takes in 720p


@dataclass(frozen=True, eq=False)
class Motion:
    """Holds one vector per square block of a frame, pointing to that block in its neighbour."""

    vectors: Array  # block rows × block columns × (right, down), in luma pixels
    block: int  # a block's side in luma pixels, a power of two
    shape: tuple[int, ...]  # of the luma plane

    def align(self, plane: Plane, *, whole_pixels: bool = False) -> Plane:
        """Return the neighbour's luma, chroma or `reduced` plane, motion-compensated."""
        down, across = map(_reduction, self.shape, plane.shape)
        block = self.block // down, self.block // across
        # numpy takes ten times as long to divide by a pair as by one number.
        vectors = self.vectors / (
            across if across == down else np.array([across, down], np.float32)
        )
        return warp.warp(plane, vectors, block, whole_pixels=whole_pixels)

    def sampled(self, image: Plane, step: int) -> Plane:
        """Return every `step`th row and column of a `reduced` plane, aligned to whole pixels."""
        scale = _reduction(self.shape[0], len(image))
        down, across = (np.arange(0, side, step) for side in image.shape)
        vectors = self.vectors[down * scale // self.block][:, across * scale // self.block]
        moves = np.rint(vectors / scale).astype(np.intp)
        rows = np.clip(down[:, None] + moves[..., 1], 0, image.shape[0] - 1)
        samples: Plane = image[rows, np.clip(across + moves[..., 0], 0, image.shape[1] - 1)]
        return samples

    def then(self, onward: Self) -> Self:
        """Return the motion to a farther frame, given that from the neighbour `onward` to it."""
        return replace(self, vectors=self.vectors + onward._at(self.vectors))

    def reversed(self) -> Self:
        """Return the motion from the neighbour to the frame."""
        return replace(self, vectors=-self._at(-self.vectors))

    @property
    def typical(self) -> float:
        """Return the median length of the vectors, in luma pixels."""
        return float(np.median(np.hypot(*self.vectors[::2, ::2].T)))

    def _at(self, offsets: Array) -> Array:
        """Return the vector that each block finds at its offset."""
        places = _block_places(*offsets.shape[:2]) + offsets / self.block
        return cv2.remap(
            self.vectors, places, np.empty(0), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )


def between(frame: Frame, neighbour: Frame) -> Motion:
    """Return the motion of the camera and of large objects."""
    scale = _pyramid(frame).scale
    return _motion(frame, scale, _refined(frame, neighbour, scale))


@FrameCached
def of_background(frame: Frame, neighbour: Frame) -> Motion:
    """Return the background's motion. Unlike `between`, it falls back on the camera's in doubt."""
    ours, theirs = _pyramid(frame), _pyramid(neighbour)
    if frame.y.size >= LARGE and ours.coarser and theirs.coarser:
        ours, theirs = ours.coarser, theirs.coarser
    local = _refined(frame, neighbour, ours.scale)
    return _motion(frame, ours.scale, estimate.background_vectors(ours.image, theirs.image, local))


def of_camera(frame: Frame, luma: Plane, guess: Motion) -> Motion:
    """Return an affine field from the frame to `luma`. The `guess` may follow objects."""
    # The cached pyramid is of the source, whereas `luma` has been through earlier stages.
    ours, theirs = (Pyramid.of(each, reduced(frame).size // 3) for each in (frame.y, luma))
    vectors = estimate.camera_vectors(
        ours.image,
        theirs.image,
        estimate.median_vector(guess.vectors) / ours.scale,
        estimate.affine_step,
    )
    return Motion(vectors * ours.scale, BLOCK * ours.scale, luma.shape)


def camera_is_fixed(frame: Frame, neighbour: Frame) -> bool:
    """Return whether the background lies in the same place in both.

    It is far cheaper than `between`.
    """
    return _camera_shift(*_in_order(frame, neighbour)) < FIXED_SHIFT


def change(frame: Frame, neighbour: Frame) -> float:
    """Return the mean squared difference of the two `reduced` planes, in levels squared."""
    return _change(*_in_order(frame, neighbour))


def reduced(frame: Frame) -> Plane:
    """Return the luma on which motion is estimated: halved until it has 240,000 pixels at most."""
    return _pyramid(frame).image


def estimate_at(frame: Frame, pixels: int) -> None:
    """Estimate this frame's motion on `pixels` at most, as if it were a crop of a larger frame."""
    _pyramid.put(frame, Pyramid.of(frame.y, pixels))


@FrameCached
def _pyramid(frame: Frame) -> Pyramid:
    return Pyramid.of(source_luma(frame))


@FrameCached
def _camera_shift(earlier: Frame, later: Frame) -> float:
    return estimate.camera_shift(_pyramid(earlier), _pyramid(later))


@FrameCached
def _change(earlier: Frame, later: Frame) -> float:
    return cv2.norm(reduced(earlier), reduced(later), cv2.NORM_L2SQR) / reduced(later).size


@FrameCached
def _refined(frame: Frame, neighbour: Frame, scale: int) -> Array:
    ours, theirs = (_pyramid(each).at(scale) for each in (frame, neighbour))
    return estimate.refined(ours.image, theirs.image, _vectors(frame, neighbour, scale))


@FrameCached
def _vectors(frame: Frame, neighbour: Frame, scale: int) -> Array:
    """Return one pyramid level's vectors, predicted from those of the next coarser level."""
    ours, theirs = (_pyramid(each).at(scale) for each in (frame, neighbour))
    coarser = _vectors(frame, neighbour, 2 * scale) if ours.coarser else None
    return estimate.block_vectors(ours.image, theirs.image, coarser)


@functools.lru_cache(8)
def _block_places(rows: int, columns: int) -> Array:
    """Return each block's column and row."""
    down, across = np.indices((rows, columns), np.float32)
    return np.dstack([across, down])


def _motion(frame: Frame, scale: int, vectors: Array) -> Motion:
    return Motion(vectors * scale, BLOCK * scale, frame.y.shape)


def _in_order(one: Frame, other: Frame) -> tuple[Frame, Frame]:
    return (one, other) if one.index <= other.index else (other, one)


def _reduction(side: int, reduced_side: int) -> int:
    """Return the power of two that a side was divided by, rounding up."""
    factor = 1
    while side > reduced_side * factor:
        factor *= 2
    return factor
