"""Takes cheap statistics of a thumbnail, which tell idle stages whether to wake.

They are measured on the source frame, so that earlier stages cannot feed back into them.
"""

from typing import NamedTuple

import numpy as np

from vidfix.analysis.cache import FrameCached, source_luma
from vidfix.analysis.sampling import REDUCED, SPARSE, brightness, sample_plane
from vidfix.frame import Frame, Plane
from vidfix.lazy import cv2

LIT = 0.85  # quantile of luma, above which lie lamps and what they light
HIGHLIGHTS = 0.996  # quantile of luma
SPIKE = 6  # levels by which a pixel must differ from both adjacent frames


class LumaStats(NamedTuple):
    """Summarises a frame's luma, from 0 at black to 1 at white."""

    mean: float  # with luma capped at its LIT quantile
    highlights: float


class Spikes(NamedTuple):
    """Holds the shares of the pixels that are brighter, and darker, than in both adjacent frames.

    Noise and motion make as many of each. Rain and snow make more bright ones.
    """

    bright: float
    dark: float


@FrameCached
def thumbnail(frame: Frame) -> Plane:
    return sample_plane(source_luma(frame), REDUCED)


@FrameCached
def luma_stats(frame: Frame) -> LumaStats:
    levels = brightness(np.sort(thumbnail(frame)[SPARSE], None, "stable")[None], frame.colour)[0]
    lit, highlights = (float(levels[int(share * len(levels))]) for share in (LIT, HIGHLIGHTS))
    return LumaStats(float(np.minimum(levels, lit).mean()), highlights)


@FrameCached
def spikes(frame: Frame, before: Frame, after: Frame) -> Spikes:
    own, past, future = map(thumbnail, (frame, before, after))
    brighter = cv2.subtract(own, cv2.max(past, future))
    darker = cv2.subtract(cv2.min(past, future), own)
    return Spikes(*(np.count_nonzero(each > SPIKE) / each.size for each in (brighter, darker)))
