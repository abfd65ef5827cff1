"""One cheap look at the source's thumbnail, which tells every resting stage whether to look closer.

It errs towards suspicion. It never sees what a stage has done, so no stage answers another.
"""

from typing import NamedTuple

import numpy as np

from vidfix.analysis.sampling import REDUCED, SPARSE, brightness, sample_plane
from vidfix.analysis.shared import Shared, source_luma
from vidfix.frame import Frame, Plane
from vidfix.lazy import cv2

SHADOWS, LIT, HIGHLIGHTS = 0.02, 0.85, 0.996  # quantiles; above LIT are lamps and what they light
SPIKE = 6  # levels beyond both adjacent frames


class Light(NamedTuple):
    """From 0 at black to 1 at white."""

    mean: float  # with lit things counted as no brighter than the rest
    shadows: float
    highlights: float


class Spikes(NamedTuple):
    """Shares of the pixels. Noise and motion make as many of each, and weather more bright ones."""

    bright: float
    dark: float


@Shared
def thumbnail(frame: Frame) -> Plane:
    return sample_plane(source_luma(frame), REDUCED)


@Shared
def light(frame: Frame) -> Light:
    levels = brightness(np.sort(thumbnail(frame)[SPARSE], None, "stable")[None], frame.colour)[0]
    shadows, lit, highlights = (
        float(levels[int(share * len(levels))]) for share in (SHADOWS, LIT, HIGHLIGHTS)
    )
    return Light(float(np.minimum(levels, lit).mean()), shadows, highlights)


@Shared
def spikes(frame: Frame, before: Frame, after: Frame) -> Spikes:
    brighter, darker = beyond(*map(thumbnail, (frame, before, after)))
    return Spikes(*(np.count_nonzero(each > SPIKE) / each.size for each in (brighter, darker)))


def beyond(own: Plane, before: Plane, after: Plane) -> tuple[Plane, Plane]:
    """By how many levels each pixel is brighter than in both adjacent frames, and darker."""
    return cv2.subtract(own, cv2.max(before, after)), cv2.subtract(cv2.min(before, after), own)
