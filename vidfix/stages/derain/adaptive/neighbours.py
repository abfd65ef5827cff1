"""Chooses the frames that a frame is compared with, and lays them on it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from vidfix.analysis import motion
from vidfix.analysis.exposure import common_change
from vidfix.analysis.motion import Motion
from vidfix.analysis.sampling import brightness
from vidfix.analysis.shared import Shared
from vidfix.frame import Frame, Plane, frozen
from vidfix.lazy import cv2
from vidfix.stage import Window

COUNT = 4
REPEAT_SHARE = 0.1  # of the usual change between frames: re-encoding leaves a repeat with some
REPEAT_CHANGE = 3.0  # mean square levels that a repeat never exceeds
GAIN_STEP = 8  # reduced pixels between the samples of the exposure
STEADY = 0.007  # a smaller change of exposure is about a level, and not worth undoing

Five = tuple[Plane, Plane, Plane, Plane, Plane]  # two planes on each side of the current one
Link = tuple[Frame, Frame]  # adjacent frames, the one nearer to the current frame first


class Neighbour(NamedTuple):
    frame: Frame
    moved: Motion | None  # None while the camera has stood still
    gain: float = 1.0  # brings its luma to the current frame's exposure

    def aligned(self, plane: Plane, *, whole_pixels: bool = False) -> Plane:
        return self.moved.align(plane, whole_pixels=whole_pixels) if self.moved else plane

    def exposed(self, luma: Plane) -> Plane:
        if abs(self.gain - 1) < STEADY:
            return luma
        black = self.frame.colour.black
        return cv2.convertScaleAbs(luma, alpha=self.gain, beta=black * (1 - self.gain))


@dataclass(frozen=True)
class Neighbours:
    """Different pictures on the two sides of a frame, the nearest of each first.

    Weather looks the same in both directions of time, so the sides go by length, not by order.
    """

    current: Frame
    longer: list[Neighbour]
    shorter: list[Neighbour]

    @classmethod
    def nearest(cls, window: Window) -> Self | None:
        """Up to four, shared between the sides as evenly as can be. None in a frozen picture."""
        limit = _repeat_limit(window)
        sides = [_changes(window.current, side, limit) for side in (window.past, window.future)]
        longer, shorter = sorted(sides, key=len, reverse=True)
        if not longer:
            return None
        shorter = shorter[: COUNT // 2]
        longer = longer[: COUNT - len(shorter)]
        return cls(window.current, _followed(longer), _followed(shorter))

    def five(self, plane: int) -> Five:
        """Luma (0) or chroma (1, 2) in the order of time. Others stand in for missing frames."""
        current = self.current.planes[plane]
        longer, shorter = _aligned(self.longer, plane), _aligned(self.shorter, plane)
        if shorter:
            shorter += longer[2:] or shorter
        else:
            shorter = longer[2:] + longer[:2][::-1] * 2
        return longer[:2][-1], longer[0], current, shorter[0], shorter[1]


def _aligned(side: list[Neighbour], plane: int) -> list[Plane]:
    """Whole pixels are near enough for chroma, and in a large picture for the farther frames."""
    planes = []
    for rank, neighbour in enumerate(side):
        rough = plane > 0 or (rank > 0 and neighbour.frame.y.size >= motion.LARGE)
        aligned = neighbour.aligned(neighbour.frame.planes[plane], whole_pixels=rough)
        planes.append(frozen(aligned if plane > 0 else neighbour.exposed(aligned)))
    return planes


def _repeat_limit(window: Window) -> float:
    frames = (*reversed(window.past), window.current, *window.future)
    changes = sorted(motion.change(*pair) for pair in itertools.pairwise(frames))
    # The second largest, since one flash could set the largest.
    return min(REPEAT_CHANGE, REPEAT_SHARE * changes[-2:][0]) if changes else 0.0


def _changes(current: Frame, side: Sequence[Frame], limit: float) -> list[Link]:
    """The steps outwards that are no repeats."""
    return [link for link in itertools.pairwise((current, *side)) if motion.change(*link) > limit]


def adjacent(near: Frame, far: Frame) -> Neighbour:
    """The frame just before or after `near`. Each pair is estimated once, backwards in time."""
    backwards = far.index < near.index
    later, earlier = (near, far) if backwards else (far, near)
    moved, gain = _step_back(later, earlier)
    if backwards:
        return Neighbour(far, moved, gain)
    return Neighbour(far, moved and moved.reversed(), 1 / gain)


def _followed(links: list[Link]) -> list[Neighbour]:
    """Farther frames are reached by chaining the steps."""
    neighbours: list[Neighbour] = []
    for link in links:
        frame, moved, gain = adjacent(*link)
        if neighbours:
            _, so_far, earlier_gain = neighbours[-1]
            moved = so_far.then(moved) if so_far and moved else so_far or moved
            gain *= earlier_gain
        neighbours.append(Neighbour(frame, moved, gain))
    return neighbours


@Shared
def _step_back(later: Frame, earlier: Frame) -> tuple[Motion | None, float]:
    """Motion and gain. Left in, a hunting exposure would pass for weather everywhere."""
    moved = None if motion.camera_is_fixed(later, earlier) else motion.of_scenery(later, earlier)
    ours, theirs = motion.reduced(later), motion.reduced(earlier)
    there = moved.sampled(theirs, GAIN_STEP) if moved else theirs[::GAIN_STEP, ::GAIN_STEP]
    before, after = (
        brightness(each, later.colour) for each in (there, ours[::GAIN_STEP, ::GAIN_STEP])
    )
    return moved, math.exp(common_change(before, after))
