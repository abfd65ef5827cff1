"""Builds the frame stack: chooses a frame's neighbours, and aligns them with it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from vidfix.analysis import motion
from vidfix.analysis.cache import FrameCached
from vidfix.analysis.exposure import common_change
from vidfix.analysis.motion import Motion
from vidfix.analysis.sampling import brightness
from vidfix.frame import Frame, Plane, frozen, scaled
from vidfix.lazy import cv2
from vidfix.stage import Window

COUNT = 4  # neighbours in a stack
REPEAT_SHARE = 0.1  # of the usual change between frames: re-encoding leaves a repeat with some
REPEAT_CHANGE = 3.0  # mean squared levels by which a repeated frame differs at most
GAIN_STEP = 8  # reduced pixels between the samples of the exposure
STEADY = 0.007  # relative change of exposure; a smaller one is about a level, and is ignored

PlaneStack = tuple[Plane, Plane, Plane, Plane, Plane]  # two planes on each side of the current one
Link = tuple[Frame, Frame]  # adjacent frames, the one nearer to the current frame first


class Neighbour(NamedTuple):
    """Pairs a neighbouring frame with the motion and gain that map it onto the current frame."""

    frame: Frame
    moved: Motion | None  # None while the camera has stood still
    gain: float = 1.0  # brings its luma to the current frame's exposure

    def aligned(self, plane: Plane, *, whole_pixels: bool = False) -> Plane:
        return self.moved.align(plane, whole_pixels=whole_pixels) if self.moved else plane

    def exposed(self, luma: Plane) -> Plane:
        """Return this neighbour's `luma` at the current frame's exposure."""
        if abs(self.gain - 1) < STEADY:
            return luma
        black = self.frame.colour.black
        return cv2.convertScaleAbs(luma, alpha=self.gain, beta=black * (1 - self.gain))


@dataclass(frozen=True)
class Neighbours:
    """Holds the distinct frames on the two sides of a frame, nearest first.

    Weather looks the same in both directions of time, so the sides go by length, not by order.
    """

    current: Frame
    longer: list[Neighbour]
    shorter: list[Neighbour]

    @classmethod
    def nearest(cls, window: Window) -> Self | None:
        """Choose up to four, as evenly from both sides as possible. Return None in frozen video."""
        limit = _repeat_limit(window)
        sides = [_changes(window.current, side, limit) for side in (window.past, window.future)]
        longer, shorter = sorted(sides, key=len, reverse=True)
        if not longer:
            return None
        shorter = shorter[: COUNT // 2]
        longer = longer[: COUNT - len(shorter)]
        return cls(window.current, _followed(longer), _followed(shorter))

    def plane_stack(self, plane: int) -> PlaneStack:
        """Return five aligned planes of luma (0) or chroma (1, 2).

        Missing frames are filled by repeats.
        """
        current = self.current.planes[plane]
        longer, shorter = _aligned(self.longer, plane), _aligned(self.shorter, plane)
        if shorter:
            shorter += longer[2:] or shorter
        else:
            shorter = [*longer[2:], *reversed(longer[:2]), *reversed(longer[:2])]
        return longer[:2][-1], longer[0], current, shorter[0], shorter[1]


def _aligned(side: list[Neighbour], plane: int) -> list[Plane]:
    """Align one plane of each neighbour.

    Chroma, and far frames of large video, move by whole pixels.
    """
    planes = []
    for rank, neighbour in enumerate(side):
        rough = plane > 0 or (rank > 0 and neighbour.frame.y.size >= motion.LARGE)
        aligned = neighbour.aligned(neighbour.frame.planes[plane], whole_pixels=rough)
        planes.append(frozen(aligned if plane > 0 else neighbour.exposed(aligned)))
    return planes


def _repeat_limit(window: Window) -> float:
    """Return the mean squared change, in levels, up to which a frame counts as a repeat."""
    frames = (*reversed(window.past), window.current, *window.future)
    changes = sorted(motion.change(*pair) for pair in itertools.pairwise(frames))
    # The second largest change is used, since one flash could set the largest.
    return min(REPEAT_CHANGE, REPEAT_SHARE * changes[-2:][0]) if changes else 0.0


def _changes(current: Frame, side: Sequence[Frame], limit: float) -> list[Link]:
    """Return the pairs of adjacent frames, outwards from `current`, that are not repeats."""
    return [link for link in itertools.pairwise((current, *side)) if motion.change(*link) > limit]


def adjacent(near: Frame, far: Frame) -> Neighbour:
    """Return `far` as a neighbour of the adjacent frame `near`.

    Each pair is estimated only once.
    """
    backwards = far.index < near.index
    later, earlier = (near, far) if backwards else (far, near)
    moved, gain = _step_back(later, earlier)
    if backwards:
        return Neighbour(far, moved, gain)
    return Neighbour(far, moved and moved.reversed(), 1 / gain)


def _followed(links: list[Link]) -> list[Neighbour]:
    """Return a neighbour for each link, chaining motion and gain to reach the farther frames."""
    neighbours: list[Neighbour] = []
    for link in links:
        frame, moved, gain = adjacent(*link)
        if neighbours:
            _, so_far, earlier_gain = neighbours[-1]
            moved = so_far.then(moved) if so_far and moved else so_far or moved
            gain *= earlier_gain
        neighbours.append(Neighbour(frame, moved, gain))
    return neighbours


@FrameCached
def _step_back(later: Frame, earlier: Frame) -> tuple[Motion | None, float]:
    """Return the motion and the gain to the earlier frame.

    Uncorrected flicker would pass for weather.
    """
    moved = None if motion.camera_is_fixed(later, earlier) else motion.of_background(later, earlier)
    ours, theirs = motion.reduced(later), motion.reduced(earlier)
    there = moved.sampled(theirs, GAIN_STEP) if moved else theirs[::GAIN_STEP, ::GAIN_STEP]
    before, after = (
        brightness(each, later.colour) for each in (there, ours[::GAIN_STEP, ::GAIN_STEP])
    )
    return moved, math.exp(common_change(before, after))


class FrameStack(NamedTuple):
    """Holds the frames k − 2 to k + 2, aligned on frame k, and the background."""

    luma: PlaneStack
    chroma: tuple[PlaneStack, PlaneStack]
    sides: tuple[int, int]  # how many neighbours are real, on the longer side and on the shorter
    background: Plane

    @classmethod
    def of(cls, neighbours: Neighbours) -> Self:
        """Align the neighbours. The frame itself stands in until a background is given."""
        luma, u, v = map(neighbours.plane_stack, range(3))
        return cls(luma, (u, v), (len(neighbours.longer), len(neighbours.shorter)), luma[2])

    @property
    def current(self) -> Plane:
        return self.luma[2]

    @property
    def planes(self) -> tuple[Plane, ...]:
        """Return the six planes of luma."""
        return *self.luma, self.background

    @property
    def adjacent_chroma(self) -> list[Plane]:
        """Return U and V of frame k − 1, then of frame k, and then of frame k + 1."""
        return [planes[index] for index in (1, 2, 3) for planes in self.chroma]

    def cell_chroma(self, span: int) -> tuple[Plane, ...]:
        """Return `adjacent_chroma` with one sample for each cell of `span` × `span` luma pixels."""
        rows, columns = (math.ceil(side / span) for side in self.current.shape)
        return tuple(scaled(plane, (rows, columns)) for plane in self.adjacent_chroma)
