"""Motion between a frame and a neighbour, estimated once at reduced size and shared by stages.

    if not motion.camera_is_fixed(frame, neighbour):
        luma = motion.between(frame, neighbour).align(neighbour.y)

Results are kept in `frame.shared` under the neighbour's `index`, and hold no frame. Alignment is
wrong wherever something was uncovered or changed shape, so callers must check how well it fits.
"""

from dataclasses import dataclass

from vidfix.analysis.motion.estimate import BLOCK, Pyramid, block_vectors, camera_shift
from vidfix.analysis.motion.warp import warp
from vidfix.frame import Array, Frame, Plane

__all__ = ["Motion", "between", "camera_is_fixed"]

FIXED_SHIFT = 0.06  # reduced pixels; below this, resampling blurs more than it aligns


@dataclass(frozen=True, eq=False)
class Motion:
    """Where each square block of a frame lies in its neighbour."""

    vectors: Array  # block rows × block columns × (right, down), in luma pixels
    block: int  # a block's side in luma pixels, a power of two
    shape: tuple[int, ...]  # of the luma plane

    def align(self, plane: Plane) -> Plane:
        """A luma or chroma plane of the neighbour, moved to lie on the frame."""
        down, across = (1 + (own < luma) for own, luma in zip(plane.shape, self.shape, strict=True))
        return warp(plane, self.vectors / (across, down), self.block // down, self.block // across)


def between(frame: Frame, neighbour: Frame) -> Motion:
    """The motion of the camera and of large objects. Rain, snow and noise are not followed."""
    key = "motion", neighbour.index
    if key not in frame.shared:
        ours, theirs = _pyramid(frame), _pyramid(neighbour)
        vectors = block_vectors(ours, theirs) * ours.scale
        frame.shared[key] = Motion(vectors, BLOCK * ours.scale, frame.y.shape)
    found: Motion = frame.shared[key]
    return found


def camera_is_fixed(frame: Frame, neighbour: Frame) -> bool:
    """Whether the background lies in the same place in both. Far cheaper than `between`."""
    earlier, later = sorted((frame, neighbour), key=lambda each: each.index)
    key = "camera shift", later.index
    if key not in earlier.shared:
        earlier.shared[key] = camera_shift(_pyramid(earlier), _pyramid(later))
    return bool(earlier.shared[key] < FIXED_SHIFT)


def _pyramid(frame: Frame) -> Pyramid:
    if "pyramid" not in frame.shared:
        frame.shared["pyramid"] = Pyramid.of(frame.y)
    pyramid: Pyramid = frame.shared["pyramid"]
    return pyramid
