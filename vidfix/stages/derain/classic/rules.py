"""Tells weather from moving objects by the size, shape, tilt and colour of what brightened."""

import functools
from typing import Self

import numpy as np
from pydantic import model_validator

from vidfix.analysis.components import Components
from vidfix.analysis.sampling import sample_plane
from vidfix.colour import Colour
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2
from vidfix.stage import param
from vidfix.stages.derain.classic.detector import Detector, area_scale, brighter, dilated

MAX_AREA = 1_000_000  # pixels
MAX_ELONGATION = 100  # length over width

# These give the help and range of each threshold. Rain and snow differ only in their defaults.
_MEDIUM_AREA = "Smaller groups always pass. Areas are in pixels of a 1280×720 frame.", 0, MAX_AREA
_LARGE_AREA = "The area from which a group is large, and its tilt is tested.", 0, MAX_AREA
_OBJECT_AREA = "The area from which a group is an object, and is left alone.", 0, MAX_AREA
_MEDIUM_ELONGATION = "The least length over width of a medium group.", 1, MAX_ELONGATION
_LARGE_ELONGATION = "The least length over width of a large group.", 1, MAX_ELONGATION
_MIN_TILT = "The least tilt of a large group, in degrees from the frame's mean.", -90, 90
_MAX_TILT = "The greatest tilt of a large group, in degrees from the frame's mean.", -90, 90
_MIN_INTENSITY = "The least HSI intensity of a pixel of weather, on 0–255.", 0, 255
_MAX_SATURATION = "The HSI saturation that a pixel of weather stays below, on 0–255.", 1, 255


class RainRules(Detector):
    """Applies published rules on the size, shape, tilt and colour of drops. For a fixed camera.

    The defaults are quantiles of the distributions that Baukov (2025) fitted to real rain. `vidfix
    calibrate` fits them anew for one camera.
    """

    medium_area: float = param(6, *_MEDIUM_AREA)
    large_area: float = param(76, *_LARGE_AREA)
    object_area: float = param(727, *_OBJECT_AREA)
    medium_elongation: float = param(1.29, *_MEDIUM_ELONGATION)
    large_elongation: float = param(1.45, *_LARGE_ELONGATION)
    min_tilt: float = param(-28.9, *_MIN_TILT)
    max_tilt: float = param(31.7, *_MAX_TILT)
    min_intensity: float = param(52.9, *_MIN_INTENSITY)
    max_saturation: float = param(82, *_MAX_SATURATION)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.medium_area <= self.large_area <= self.object_area:
            raise ValueError("medium_area, large_area and object_area must be in rising order")
        if self.min_tilt > self.max_tilt:
            raise ValueError("min_tilt must not be above max_tilt")
        return self

    def detect(self, before: Frame, frame: Frame, after: Frame) -> Plane:
        groups = Components(self.candidates(before, frame, after))
        particles = groups.keep_only(self._shaped_like_weather(groups, area_scale(frame)))
        return dilated(particles & self.bright_and_grey(frame))

    def candidates(self, before: Frame, frame: Frame, after: Frame) -> Plane:
        """Return 255 where the frame is brighter than either neighbour;
        a slow particle covers the other.
        """
        return brighter(frame.y, cv2.min(before.y, after.y), self.least_rise(frame, before, after))

    def relative_tilt(self, groups: Components, scale: float) -> Array:
        """Return each group's tilt from the mean of those large enough to have one, in degrees.

        Tilts wrap at 180°, so it is their doubles that are averaged.
        """
        tilt, area = groups.ellipses.tilt, groups.area / scale
        doubled = np.radians(2 * tilt[(area >= self.medium_area) & (area < self.object_area)])
        mean = np.degrees(np.arctan2(np.sin(doubled).sum(), np.cos(doubled).sum())) / 2
        relative: Array = (tilt - mean + 90) % 180 - 90
        return relative

    def _shaped_like_weather(self, groups: Components, scale: float) -> Array:
        """Return, for each component, whether its area, elongation and tilt fit a particle."""
        area, elongation = groups.area / scale, groups.ellipses.elongation
        tilt = self.relative_tilt(groups, scale)
        with_the_wind = (tilt >= self.min_tilt) & (tilt <= self.max_tilt)
        return np.select(
            [area < self.medium_area, area < self.large_area, area < self.object_area],
            [
                True,
                elongation >= self.medium_elongation,
                (elongation >= self.large_elongation) & with_the_wind,
            ],
            default=False,
        )

    def bright_and_grey(self, frame: Frame) -> Plane:
        """Return 255 where a pixel's intensity and saturation fit a particle."""
        table = _luma_floors(frame.colour, self.min_intensity, self.max_saturation)
        chroma = cv2.merge([frame.v, frame.u]).astype(np.int16)
        floors = cv2.remap(table, chroma, np.empty(0), cv2.INTER_NEAREST)
        return brighter(frame.y, sample_plane(floors, frame.y.shape), 1)


class SnowRules(RainRules):
    """Applies published rules on the size, shape, tilt and colour of flakes. For a fixed camera.

    The defaults are quantiles of the distributions that Baukov (2025) fitted to real snow.
    """

    medium_area: float = param(7, *_MEDIUM_AREA)
    large_area: float = param(69, *_LARGE_AREA)
    object_area: float = param(484, *_OBJECT_AREA)
    medium_elongation: float = param(1.23, *_MEDIUM_ELONGATION)
    large_elongation: float = param(1.24, *_LARGE_ELONGATION)
    min_tilt: float = param(-67.8, *_MIN_TILT)
    max_tilt: float = param(70.8, *_MAX_TILT)
    min_intensity: float = param(56.6, *_MIN_INTENSITY)
    max_saturation: float = param(54.5, *_MAX_SATURATION)


@functools.lru_cache(maxsize=8)
def _luma_floors(colour: Colour, min_intensity: float, max_saturation: float) -> Plane:
    """Return a table, indexed [u, v], of the luma above which a pixel is bright and grey enough.

    Luma adds equally to red, green and blue. It raises I, and leaves I − min(R, G, B) as it is, so
    it lowers S, which is that over I: both tests are floors on luma, and no pixel needs RGB.
    """
    u, v = np.indices((256, 256))
    gain, *weights = colour.yuv_to_bgr.T
    tint = np.stack([u, v, np.ones_like(u)], axis=-1) @ np.stack(weights)  # BGR at a luma of 0
    colourfulness = tint.mean(axis=-1) - tint.min(axis=-1)
    intensity = np.maximum(min_intensity, colourfulness * 255 / max_saturation)
    floors: Plane = ((intensity - tint.mean(axis=-1)) / gain[0]).clip(0, 255).astype(np.uint8)
    return floors
