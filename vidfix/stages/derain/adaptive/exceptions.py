"""Cells where a rule overrides the network: those that it must leave, and those that it misses.

All take the five reduced planes. Lengths are in their pixels.
"""

from typing import NamedTuple

import numpy as np

from vidfix.colour import NEUTRAL
from vidfix.frame import Array, Plane, resize
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive.follow import CELL
from vidfix.stages.derain.adaptive.neighbours import Five

# In levels:
SOLID = 16  # by which a thing outshines its background all over
RESTLESS = 7.0  # by which a cell lies below all its neighbours on average; weather only brightens
SKY, SKY_RANGE, DARKEST_FLAKE = 170, 12, 75  # a bird is darker against it than that
FAINT_STREAKS, STRONGEST_STREAK = 0.25, 40  # a curtain's mean and its peak
PASSING, WAKE = 35, 50  # by which a moving thing differs from what it covers
STIRRING = 0.05  # the mean of spikes
GLARING = 90  # that a streak seldom adds
NIGHT, SPECK, BURNT, VIVID = 50, 30, 190, 20  # a dark picture; a spike; its level; its chroma
NOISY = 0.8  # the mean of dark spikes, over MOSTLY all of the picture

# Ratios:
MOSTLY, CURTAINED = 0.7, 0.4  # the second is of the cells around
TWO_SIDED, ONE_SIDED = 0.8, 1.8  # dark spikes over bright ones
SPARKLING = 0.35  # of the specks
UPRIGHT = 1.35  # a curtain's change across over that down
STEADY = 5.0  # the drift of its mean over its dark spikes; things that move have far more

FRINGE = 11  # cells around a curtain, where it thins out into single streaks


def too_wide(five: Five, widest: float) -> Array:
    """Around brief, bright things that cover a square wider than any particle."""
    far_before, before, current, after, far_after = five
    behind = cv2.max(cv2.min(far_before, before), cv2.min(after, far_after))
    behind = cv2.max(behind, cv2.min(before, after))
    side = max(3, round(widest))
    solid = cv2.erode(cv2.subtract(current, behind), _square(side))
    return dilated(_peaks(solid), (2 * side // CELL + 1) | 1) > SOLID


def restless(five: Five) -> Array:
    """On a pattern that moves too fast to be followed, whose light parts would pass for flakes."""
    a, b, current, d, e = five
    pits = cv2.subtract(cv2.min(cv2.min(a, b), cv2.min(d, e)), current)
    return dilated(cv2.blur(_means(pits), (5, 5)), 3) > RESTLESS


def passing(five: Five) -> Array:
    """Where something solid comes or goes: a thing on one side only, or a dark one in one frame."""
    a, b, c, d, e = five
    past, future = (cv2.erode(cv2.min(*side), _square(3)) for side in ((a, b), (d, e)))
    low, high = cv2.max(cv2.min(a, b), cv2.min(d, e)), cv2.min(cv2.max(a, b), cv2.max(d, e))
    darkest = cv2.min(cv2.min(a, b), cv2.min(d, e))
    dark = cv2.subtract(cv2.min(cv2.min(low, high), cv2.max(c, darkest)), cv2.min(c, darkest))
    return dilated(_peaks(cv2.max(cv2.absdiff(past, future), dark)), 3) > PASSING


def in_wake(five: Five) -> Array:
    """Where an adjacent frame has something dark. With few neighbours, it would become a ghost."""
    _, before, current, after, _ = five
    return _peaks(cv2.subtract(cv2.erode(current, _square(5)), cv2.min(before, after))) > WAKE


class Spikes(NamedTuple):
    """By how much pixels lie beyond both adjacent frames, and its means over 5×5 cells."""

    bright: Plane
    dark: Plane
    over: Array
    under: Array

    @classmethod
    def of(cls, five: Five) -> "Spikes":
        _, before, current, after, _ = five
        bright = cv2.subtract(current, cv2.max(before, after))
        dark = cv2.subtract(cv2.min(before, after), current)
        return cls(bright, dark, cv2.blur(_means(bright), (5, 5)), cv2.blur(_means(dark), (5, 5)))

    def stirring(self) -> Array:
        """Where anything flickers at all. Elsewhere the network may see weather in fine detail."""
        return np.maximum(self.over, self.under) > STIRRING

    def are_noise(self, inside: tuple[int, ...]) -> bool:
        """Strong, everywhere, and as often dark as bright. The network takes that for drizzle."""
        over, under = (each[: inside[0], : inside[1]] for each in (self.over, self.under))
        return bool(np.mean((under > NOISY) & (under > TWO_SIDED * over)) > MOSTLY)


def glaring(spikes: Spikes) -> Array:
    """Around what is brighter than rain usually is, and may be a ball."""
    return dilated(_peaks(spikes.bright), 3) > GLARING


def are_sparks(five: Five, spikes: Spikes, inside: tuple[int, ...], u: Plane, v: Plane) -> bool:
    """Whether many specks are burnt out and vivid, in the dark: fireworks, or embers."""
    specks, tops = (_peaks(each)[: inside[0], : inside[1]] for each in (spikes.bright, five[2]))
    specks = specks > SPECK
    if not specks.any() or np.median(tops) > NIGHT:
        return False
    colour = sum(np.abs(resize(plane, inside) - np.float32(NEUTRAL)) for plane in (u, v))
    return bool(np.mean(((tops > BURNT) & (colour > VIVID))[specks]) > SPARKLING)


def shaded_flakes(five: Five, spikes: Spikes) -> Array:
    """In a bright, plain sky, where flakes are darker than what is behind them."""
    found: Array = dilated(spikes.under, 5) > ONE_SIDED * dilated(spikes.over, 5)
    if not found.any():
        return found
    a, b, current, d, e = five
    sky = cv2.max(cv2.max(a, b), cv2.max(d, e))
    top, bottom = _peaks(cv2.max(sky, current)), 255 - _peaks(255 - sky)
    shade = dilated(_peaks(cv2.subtract(sky, current)), 3)
    found &= (bottom > SKY) & (top - bottom < SKY_RANGE)
    return found & (shade > SKY_RANGE) & (shade < DARKEST_FLAKE)


def curtain(five: Five, spikes: Spikes, inside: tuple[int, ...], among: Array) -> Array:
    """In rain so dense that it is a shimmer of upright streaks, both dark and bright."""
    _, before, current, after, _ = five
    bright, dark, over, under = spikes
    found: Array = among & (under > FAINT_STREAKS) & (under > TWO_SIDED * over)
    found[inside[0] :] = False  # the padding repeats a row, so it is all upright
    if not found.any():
        return found
    change = cv2.addWeighted(current, 1, before, -1, 128)
    across, down = (
        cv2.blur(_means(cv2.absdiff(change, np.roll(change, 1, axis))), (5, 5)) for axis in (1, 0)
    )
    drift = cv2.blur(np.abs(_means(after) - _means(before)), (3, 3))
    streaked = across > UPRIGHT * down
    streaked &= dilated(_peaks(cv2.max(bright, dark)), 3) < STRONGEST_STREAK
    found &= streaked & (drift < STEADY * under)
    core = cv2.blur(found.astype(np.float32), (7, 7)) > CURTAINED
    fringe = among & streaked & (over > FAINT_STREAKS) & (drift < STEADY * over)
    whole: Array = core | fringe & (dilated(core.view(np.uint8), FRINGE) > 0)
    return whole


def dilated(values: Array, side: int) -> Array:
    return cv2.dilate(values, _square(side))


def _means(plane: Plane) -> Array:
    """Of each cell. OpenCV halves twice in less than half the time that it takes to quarter."""
    half = cv2.resize(plane.astype(np.float32), None, None, 0.5, 0.5, cv2.INTER_AREA)
    return cv2.resize(half, None, None, 0.5, 0.5, cv2.INTER_AREA)


def _peaks(plane: Plane) -> Plane:
    return np.ascontiguousarray(dilated(plane, CELL)[CELL // 2 :: CELL, CELL // 2 :: CELL])


def _square(side: int) -> Plane:
    return np.ones((side, side), np.uint8)
