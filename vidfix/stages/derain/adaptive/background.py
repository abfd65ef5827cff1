"""Keeps a per-pixel background model: the scene without what passes through it.

Each pixel holds a running Boyer–Moore majority vote on the median of five frames. A level that
agrees adds votes; one that differs takes some away, and wins when none is left. Unlike an average,
this never mixes background and foreground, so silhouettes stay crisp.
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
from vidfix.stages.derain.adaptive.order_statistics import median, ranked
from vidfix.stages.derain.adaptive.stack import PlaneStack, adjacent
from vidfix.workers import in_slices

SECONDS = 2.0  # for which the held level can outvote a new one
MIN_FRAMES = 6  # the same limit in frames, for a time-lapse
MAX_VOTES = 240  # per pixel
AGREEMENT = 14  # levels; noise and compression stay within this
CHANGED_SHARE = 0.5  # of the samples; if more differ, the model starts again
SAMPLES = (18, 32)  # rows and columns
# Warping blurs the model, so the faster the camera moves, the less history is kept.
SPEEDS = (0.15, 1.0, 4.0)  # reduced pixels per frame
KEPT = (1.0, 0.4, 0.0)  # shares of SECONDS


class Background(NamedTuple):
    luma: Plane
    votes: Plane  # how long each pixel has held its level
    frames: float  # how many frames the model spans

    @classmethod
    def of(cls, planes: PlaneStack) -> Self:
        """Start a model from the median of the five planes."""
        nothing = np.zeros_like(planes[2])
        return cls(nothing, nothing, 0)._voted(planes, 0, 0, 1)

    def updated(self, planes: PlaneStack, window: Window, scale: int, seconds: float) -> Self:
        """Return the model updated with the window's frame, `seconds` after the last one."""
        previous = adjacent(window.current, window.past[0])
        luma, kept = previous.exposed(self.luma), 1.0
        if previous.moved:
            # Moving objects disturb the motion between frames, but not that to the background.
            moved = motion.of_camera(window.current, luma, previous.moved)
            speed = moved.typical / scale
            if not (kept := float(np.interp(speed, SPEEDS, KEPT))):
                return self.of(planes)
            if speed > SPEEDS[0]:
                luma = moved.align(luma)
        if _has_changed(luma, planes):
            return self.of(planes)
        share = min(seconds / SECONDS, 1 / MIN_FRAMES)
        frames = min(self.frames + 1, max(1, kept / share))
        vote, max_votes = math.ceil(MAX_VOTES * share), round(MAX_VOTES * kept)
        return self._replace(luma=luma)._voted(planes, vote, max_votes, frames)

    def _voted(self, planes: PlaneStack, vote: int, max_votes: int, frames: float) -> Self:
        luma, votes = np.empty_like(self.luma), np.empty_like(self.votes)
        # A level that agrees pulls the held one towards it: quickly in a new model, slowly later.
        step = math.ceil(2 * AGREEMENT / frames)
        rules = tuple(map(np.uint8, (min(vote, max_votes), max_votes, step)))
        in_slices(_vote, len(luma), planes, self.luma, self.votes, rules, luma, votes)
        return type(self)(frozen(luma), frozen(votes), frames)


def track_background(
    known: Background | None, planes: PlaneStack, window: Window, scale: int, seconds: float
) -> Background:
    """Return the background of the window's frame, given that of the previous frame."""
    if known is None or not window.past:
        return Background.of(planes)
    return known.updated(planes, window, scale, seconds)


def _has_changed(luma: Plane, planes: PlaneStack) -> bool:
    """Return whether most of the scene has changed without a cut, as when lamps come on."""
    held, now, after = (sample_plane(each, SAMPLES) for each in (luma, *planes[2:4]))
    differs = cv2.min(cv2.absdiff(now, held), cv2.absdiff(after, held)) > AGREEMENT
    return bool(np.count_nonzero(differs) > CHANGED_SHARE * differs.size)


@typed_kernel((PLANE,) * 5, PLANE, PLANE, (np.uint8,) * 3, NEW_PLANE, NEW_PLANE, *SLICE)
def _vote(
    planes: PlaneStack,
    luma: Plane,
    votes: Plane,
    rules: tuple[np.uint8, np.uint8, np.uint8],
    new_luma: Plane,
    new_votes: Plane,
    top: int,
    bottom: int,
) -> None:
    """Cast each pixel's vote. `rules` holds a vote's size, the most votes, and the largest step."""
    far_before, before, current, after, far_after = planes
    vote, max_votes, step = rules
    for y in range(top, bottom):
        for x in range(luma.shape[1]):
            _, low, high, _ = ranked(far_before[y, x], before[y, x], after[y, x], far_after[y, x])
            new_luma[y, x] = median(current[y, x], low, high)
        for x in range(luma.shape[1]):
            seen, held, count = new_luma[y, x], luma[y, x], min(votes[y, x], max_votes)
            up, down = np.subtract(max(seen, held), held), np.subtract(held, min(seen, held))
            agrees = max(up, down) <= np.uint8(AGREEMENT)
            drawn = np.subtract(np.add(held, min(up, step)), min(down, step))
            more = np.add(min(count, np.subtract(max_votes, vote)), vote)
            fewer = np.subtract(max(count, vote), vote)
            new_luma[y, x] = drawn if agrees else held if fewer else seen
            new_votes[y, x] = more if agrees else fewer
