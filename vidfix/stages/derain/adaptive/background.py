"""Remembers the scene without what passes through it, pixel by pixel.

Each pixel holds a running Boyer–Moore majority vote on the median of five frames. A
level that agrees adds to its votes; one that differs takes some away, and wins when none is left.
Unlike an average, this never holds a mixture of the ground and a walker, so silhouettes are crisp.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from vidfix.analysis import motion
from vidfix.analysis.sampling import sample_plane
from vidfix.frame import Plane, frozen
from vidfix.kernel import NEW_PLANE, PLANE, SLICE, typed_kernel
from vidfix.lazy import cv2
from vidfix.stage import Window
from vidfix.stages.derain.adaptive.neighbours import Five, adjacent
from vidfix.stages.derain.adaptive.order import median, ranked
from vidfix.workers import in_slices

SECONDS = 2.0  # for which a level can outvote a new one
LEAST_FRAMES = 6  # the same in a time-lapse
MOST_VOTES = 240
AGREEMENT = 14  # levels; noise and compression stay within this
CHANGED_SHARE, SAMPLES = 0.5, (18, 32)  # of so many rows and columns, which makes it a new scene
# Warping blurs the memory, so the faster the camera, the less of it is kept.
SPEEDS, KEPT = (0.15, 1.0, 4.0), (1.0, 0.4, 0.0)  # reduced pixels a frame; shares of SECONDS


class Background(NamedTuple):
    luma: Plane
    votes: Plane  # how long each pixel has held its level
    frames: float  # the number that it stands for

    @classmethod
    def of(cls, five: Five) -> Self:
        """With no memory: the median of the five frames."""
        nothing = np.zeros_like(five[2])
        return cls(nothing, nothing, 0)._voted(five, 0, 0, 1)

    def updated(self, five: Five, window: Window, scale: int, seconds: float) -> Self:
        """With the window's frame, which comes `seconds` after the last."""
        previous = adjacent(window.current, window.past[0])
        luma, kept = previous.exposed(self.luma), 1.0
        if previous.moved:
            # Walkers sway the motion between frames, but not that to a picture without them.
            moved = motion.of_camera(window.current, luma, previous.moved)
            speed = moved.typical / scale
            if not (kept := float(np.interp(speed, SPEEDS, KEPT))):
                return self.of(five)
            if speed > SPEEDS[0]:
                luma = moved.align(luma)
        if _has_changed(luma, five):
            return self.of(five)
        share = min(seconds / SECONDS, 1 / LEAST_FRAMES)
        frames = min(self.frames + 1, max(1, kept / share))
        vote, most = math.ceil(MOST_VOTES * share), round(MOST_VOTES * kept)
        return self._replace(luma=luma)._voted(five, vote, most, frames)

    def _voted(self, five: Five, vote: int, most: int, frames: float) -> Self:
        luma, votes = np.empty_like(self.luma), np.empty_like(self.votes)
        # A level that agrees draws the pixel along: at once when it is new, slowly later on.
        step = math.ceil(2 * AGREEMENT / frames)
        rules = tuple(map(np.uint8, (min(vote, most), most, step)))
        in_slices(_vote, len(luma), five, self.luma, self.votes, rules, luma, votes)
        return type(self)(frozen(luma), frozen(votes), frames)


def remembered(
    known: Background | None, five: Five, window: Window, scale: int, seconds: float
) -> Background:
    """The background of the window's frame, given that of the frame before it."""
    if known is None or not window.past:
        return Background.of(five)
    return known.updated(five, window, scale, seconds)


def _has_changed(luma: Plane, five: Five) -> bool:
    """As when lamps come on, or the camera goes over to infrared, and that is no cut."""
    held, now, after = (sample_plane(each, SAMPLES) for each in (luma, *five[2:4]))
    differs = cv2.min(cv2.absdiff(now, held), cv2.absdiff(after, held)) > AGREEMENT
    return bool(np.count_nonzero(differs) > CHANGED_SHARE * differs.size)


@typed_kernel((PLANE,) * 5, PLANE, PLANE, (np.uint8,) * 3, NEW_PLANE, NEW_PLANE, *SLICE)
def _vote(
    five: Five,
    luma: Plane,
    votes: Plane,
    rules: tuple[np.uint8, np.uint8, np.uint8],
    new_luma: Plane,
    new_votes: Plane,
    top: int,
    bottom: int,
) -> None:
    far_before, before, current, after, far_after = five
    vote, most, step = rules
    for y in range(top, bottom):
        for x in range(luma.shape[1]):
            _, low, high, _ = ranked(far_before[y, x], before[y, x], after[y, x], far_after[y, x])
            new_luma[y, x] = median(current[y, x], low, high)
        for x in range(luma.shape[1]):
            seen, held, count = new_luma[y, x], luma[y, x], min(votes[y, x], most)
            up, down = np.subtract(max(seen, held), held), np.subtract(held, min(seen, held))
            agrees = max(up, down) <= np.uint8(AGREEMENT)
            drawn = np.subtract(np.add(held, min(up, step)), min(down, step))
            more = np.add(min(count, np.subtract(most, vote)), vote)
            fewer = np.subtract(max(count, vote), vote)
            new_luma[y, x] = drawn if agrees else held if fewer else seen
            new_votes[y, x] = more if agrees else fewer
