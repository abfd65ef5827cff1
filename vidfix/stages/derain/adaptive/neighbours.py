"""Chooses the frames that a frame is compared with, and lays them on it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from vidfix.analysis import motion
from vidfix.analysis.motion import Motion
from vidfix.frame import Frame, Plane
from vidfix.lazy import cv2
from vidfix.stage import Window

REPEAT_SHARE = 0.1  # of the usual change between frames; re-encoding leaves a repeat with some
REPEAT_CHANGE = 3.0  # mean square levels that a repeat never exceeds


@dataclass(frozen=True)
class Neighbour:
    frame: Frame
    moved: Motion | None  # None while the camera has stood still

    def aligned(self, plane: Plane, *, whole_pixels: bool = False) -> Plane:
        return self.moved.align(plane, whole_pixels=whole_pixels) if self.moved else plane


def nearest(window: Window, count: int) -> tuple[list[Neighbour], list[Neighbour]]:
    """Up to `count` different pictures, on two sides, the nearest of each first.

    The sides are past and future, as evenly as can be. The first is never the shorter.
    """
    limit = _repeat_limit(window)
    sides = [_distinct(window.current, side, limit) for side in (window.past, window.future)]
    longer, shorter = sorted(sides, key=len, reverse=True)
    shorter = shorter[: count // 2]
    return _followed(longer[: count - len(shorter)]), _followed(shorter)


Link = tuple[Frame, Frame]  # adjacent frames that differ, the one nearer to the current first


def _repeat_limit(window: Window) -> float:
    frames = (*reversed(window.past), window.current, *window.future)
    changes = sorted(_change(*pair) for pair in itertools.pairwise(frames))
    # Not the largest change, which one flash would set.
    return min(REPEAT_CHANGE, REPEAT_SHARE * changes[-2:][0]) if changes else 0.0


def _distinct(current: Frame, side: Sequence[Frame], limit: float) -> list[Link]:
    return [link for link in itertools.pairwise((current, *side)) if _change(*link) > limit]


def _change(one: Frame, other: Frame) -> float:
    """The mean square difference of adjacent frames."""
    later = max(one, other, key=lambda frame: frame.index)
    if "change" not in later.shared:
        first, second = motion.reduced(one), motion.reduced(other)
        later.shared["change"] = cv2.norm(first, second, cv2.NORM_L2SQR) / first.size
    return float(later.shared["change"])


def _followed(links: list[Link]) -> list[Neighbour]:
    """Motion is estimated once a frame, backwards. The rest follows by reversing and chaining."""
    neighbours, moved = [], None
    for near, far in links:
        if not motion.camera_is_fixed(near, far):
            backwards = far.index < near.index
            step = (
                motion.of_scenery(near, far)
                if backwards
                else motion.of_scenery(far, near).reversed()
            )
            moved = moved.then(step) if moved else step
        neighbours.append(Neighbour(far, moved))
    return neighbours
