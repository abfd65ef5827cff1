"""Takes cheap statistics of a thumbnail, which tell idle stages whether to wake.

They are measured on the source frame, so that earlier stages cannot feed back into them.
"""

from typing import NamedTuple

import numpy as np

from vidfix.analysis.cache import FrameCached, source_luma
from vidfix.analysis.sampling import REDUCED, SPARSE, brightness, quantile, sample_plane
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2

LIT = 0.85  # quantile of luma, above which lie lamps and what they light
SPIKE = 6  # levels by which a pixel must differ from both adjacent frames


class Spikes(NamedTuple):
    """Holds the shares of the pixels that are brighter, and darker, than in both adjacent frames.

    Noise and motion make as many of each. Rain and snow make more bright ones.
    """

    bright: float
    dark: float


@FrameCached
def thumbnail(frame: Frame) -> Plane:
    return sample_plane(source_luma(frame), REDUCED)


def samples(frame: Frame) -> Array:
    """Return a sparse grid of the luma, from 0 at black to 1 at white."""
    return brightness(thumbnail(frame)[SPARSE], frame.colour)


def unlit_mean(frame: Frame) -> float:
    """Return the mean of the `samples`, with each capped at their LIT quantile."""
    levels = samples(frame)
    return float(np.minimum(levels, quantile(levels, LIT)).mean())


@FrameCached
def spikes(frame: Frame, before: Frame, after: Frame) -> Spikes:
    own, past, future = map(thumbnail, (frame, before, after))
    brighter = cv2.subtract(own, cv2.max(past, future))
    darker = cv2.subtract(cv2.min(past, future), own)
    return Spikes(*(np.count_nonzero(each > SPIKE) / each.size for each in (brighter, darker)))
