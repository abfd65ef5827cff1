"""Motion between a frame and a neighbour, estimated once at reduced size and shared by stages.

    if not motion.camera_is_fixed(frame, neighbour):
        luma = motion.between(frame, neighbour).align(neighbour.y)

Results are kept in `frame.shared` under the neighbour's `index`, and hold no frame. Alignment is
wrong wherever something was uncovered or changed shape, so callers must check how well it fits.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from vidfix.analysis.motion import estimate
from vidfix.analysis.motion.estimate import BLOCK, Pyramid
from vidfix.analysis.motion.warp import warp
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2

__all__ = ["Motion", "between", "camera_is_fixed", "estimate_at", "of_scenery", "reduced"]

Result = TypeVar("Result")

FIXED_SHIFT = 0.05  # reduced pixels; below this, resampling blurs more than it aligns
# Pictures reduced this far have scenery that is smooth over coarser blocks. At 720p, coarser
# blocks would be faster too, but lose half a decibel in snow.
LARGE_SCALE = 4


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
        vectors = self.vectors / np.array([across, down], np.float32)
        return warp(plane, vectors, block, whole_pixels=whole_pixels)

    def then(self, onward: Self) -> Self:
        """The motion to a farther frame, given that from the neighbour to it."""
        return replace(self, vectors=self.vectors + onward._at(self.vectors))

    def reversed(self) -> Self:
        """The motion from the neighbour to the frame."""
        return replace(self, vectors=-self._at(-self.vectors))

    def _at(self, offsets: Array) -> Array:
        """The vector that each block finds at its offset."""
        rows, columns = np.indices(offsets.shape[:2], np.float32)
        places = np.dstack([columns, rows]) + offsets / self.block
        return cv2.remap(
            self.vectors, places, np.empty(0), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )


def between(frame: Frame, neighbour: Frame) -> Motion:
    """The motion of the camera and of large objects."""
    ours = _pyramid(frame)
    return _motion(frame, ours, _refined(frame, neighbour, ours, _pyramid(neighbour)))


def of_scenery(frame: Frame, neighbour: Frame) -> Motion:
    """Like `between`, but it keeps to the camera's motion when in doubt, as in dense snow."""
    ours, theirs = _pyramid(frame), _pyramid(neighbour)
    if ours.scale >= LARGE_SCALE and ours.coarser and theirs.coarser:
        ours, theirs = ours.coarser, theirs.coarser
    local = _refined(frame, neighbour, ours, theirs)
    key = "scenery", neighbour.index
    vectors = _shared(frame, key, estimate.scenery_vectors, ours.picture, theirs.picture, local)
    return _motion(frame, ours, vectors)


def camera_is_fixed(frame: Frame, neighbour: Frame) -> bool:
    """Whether the background lies in the same place in both. Far cheaper than `between`."""
    earlier, later = sorted((frame, neighbour), key=lambda each: each.index)
    key = "camera shift", later.index
    shift = _shared(earlier, key, estimate.camera_shift, _pyramid(earlier), _pyramid(later))
    return shift < FIXED_SHIFT


def reduced(frame: Frame) -> Plane:
    """The luma on which motion is estimated: halved until it has 240,000 pixels at most."""
    return _pyramid(frame).picture


def pin(frame: Frame) -> None:
    """Estimate from these pixels, whichever stage asks first: that is up to the threads."""
    frame.shared.setdefault("luma", frame.y)


def estimate_at(frame: Frame, pixels: int) -> None:
    """Use no more than `pixels` for this frame, as if it were a part of a larger one."""
    frame.shared["pyramid"] = Pyramid.of(frame.y, pixels)


def _motion(frame: Frame, level: Pyramid, vectors: Array) -> Motion:
    return Motion(vectors * level.scale, BLOCK * level.scale, frame.y.shape)


def _refined(frame: Frame, neighbour: Frame, ours: Pyramid, theirs: Pyramid) -> Array:
    vectors = _vectors(frame, neighbour, ours, theirs)
    key = "refined", neighbour.index, ours.scale
    return _shared(frame, key, estimate.refined, ours.picture, theirs.picture, vectors)


def _vectors(frame: Frame, neighbour: Frame, ours: Pyramid, theirs: Pyramid) -> Array:
    """One level's vectors, from those of the coarser levels."""
    coarser = None
    if ours.coarser and theirs.coarser:
        coarser = _vectors(frame, neighbour, ours.coarser, theirs.coarser)
    key = "vectors", neighbour.index, ours.scale
    return _shared(frame, key, estimate.block_vectors, ours.picture, theirs.picture, coarser)


def _pyramid(frame: Frame) -> Pyramid:
    return _shared(frame, "pyramid", Pyramid.of, frame.shared.get("luma", frame.y))


def _shared(
    frame: Frame, key: Hashable, compute: Callable[..., Result], *arguments: object
) -> Result:
    if key not in frame.shared:
        frame.shared[key] = compute(*arguments)
    result: Result = frame.shared[key]
    return result


def _reduction(side: int, reduced_side: int) -> int:
    """The power of two that a side was divided by, rounding up."""
    factor = 1
    while side > reduced_side * factor:
        factor *= 2
    return factor
