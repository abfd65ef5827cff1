"""Measures how much bad weather an image shows."""

import math

import numpy as np

from vidfix.analysis import judge
from vidfix.analysis.noise import noise_sigma
from vidfix.analysis.sampling import REDUCED, quantile, sample_plane
from vidfix.colour import Colour
from vidfix.frame import BgrImage, Frame, Plane, resize, scaled
from vidfix.lazy import cv2
from vidfix.quality.basics import grey

VIDEO_SPAN = 219  # levels from black to white, in which specks are measured
SPECK_FLOOR = 3  # levels by which noise and compression may lift a pixel above its neighbours
SPECK_RANGE = 16  # further levels, over which a pixel goes from not counting to counting in full
TILES = 6, 8  # rows and columns
IGNORED_TILES = 6  # at each end of their ranking, since a walker or a lamp fills only a few
HAZE_PATCH = 7  # pixels of the judge's thumbnail
AIRLIGHT_QUANTILE = 0.999  # of the dark channel
MIN_AIRLIGHT = 128  # levels


def precipitation(current: Plane, before: Plane, after: Plane, colour: Colour) -> float:
    """Return the percentage of a frame that specks cover, given its two aligned neighbours.

    A speck is brighter than in both neighbours. Noise and motion make as many dark specks as bright
    ones, so those are subtracted, and one dry frame can come out below zero. A flash gives NaN.
    """
    specks = (
        cv2.subtract(current, cv2.max(before, after)),
        cv2.subtract(cv2.min(before, after), current),
    )
    if any(quantile(sample_plane(each, REDUCED), 0.5) > 1 for each in specks):
        return math.nan
    levels = np.arange(256, dtype=np.float32) * (VIDEO_SPAN / (colour.white - colour.black))
    coverage = ((levels - SPECK_FLOOR) / SPECK_RANGE).clip(0, 1)
    bright, dark = (resize(cv2.LUT(_whole_tiles(each), coverage), TILES) for each in specks)
    return float(100 * np.sort(bright - dark, None)[IGNORED_TILES:-IGNORED_TILES].mean())


def temporal_noise(current: Plane, other: Plane, colour: Colour) -> float:
    """Return `noise`, measured in what differs from an aligned frame, where texture cancels."""
    difference = cv2.addWeighted(current, 1, other, -1, 128)
    return noise_sigma(difference) / math.sqrt(2) * 255 / (colour.white - colour.black)


def haze(image: BgrImage) -> float:
    """Return the share of the light that is haze, from 0 to 1.

    This is the mean dark channel over the airlight (He et al. 2009). Pale surfaces raise that as
    haze does, so it is multiplied by the judge's probability that there is any haze.
    """
    thumbnail = scaled(image, judge.SHAPE)
    patch = np.ones((HAZE_PATCH, HAZE_PATCH), np.uint8)
    dark_channel = cv2.erode(np.minimum.reduce(cv2.split(thumbnail)), patch)
    airlight = max(quantile(dark_channel, AIRLIGHT_QUANTILE), MIN_AIRLIGHT)
    odds = judge.verdict(judge.thumbnail(Frame.from_bgr(thumbnail)))
    return judge.probability(odds.fog) * float(dark_channel.mean()) / airlight


def noise(image: BgrImage) -> float:
    """Return the deviation of the grey image's noise in its flattest patches, in levels."""
    return noise_sigma(grey(image))


def brightness(image: BgrImage) -> float:
    """Return the mean grey level, from 0 to 1."""
    return float(cv2.mean(grey(image))[0] / 255)


def _whole_tiles(plane: Plane) -> Plane:
    """Crop a plane so that its tiles are of whole pixels, which OpenCV averages far faster."""
    rows, columns = (
        side - side % count or side for side, count in zip(plane.shape, TILES, strict=True)
    )
    return plane[:rows, :columns]
