"""Implements the published methods of `dehaze`, to compare the default with."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from vidfix.analysis.sampling import sampled
from vidfix.analysis.smoothing import Smoothed
from vidfix.filter import Filter
from vidfix.frame import Array, Frame, Plane, resize
from vidfix.grading import hsi
from vidfix.grading.histograms import Blocks
from vidfix.grading.tables import ramp
from vidfix.lazy import cv2
from vidfix.stage import Window, param

LOCAL_LAG = 7 / 30  # seconds; block statistics must keep up with a moving camera

# Estimates are made on a sample of this many pixels, and the sizes below are in its pixels.
SAMPLES = 100_000  # pixels
PATCH = 9  # pixels along the side of the dark channel's patch
BLOCK = 16  # pixels; the source uses 32 at about twice this size
GUIDE_WINDOW = 41  # pixels along the side of the guided filter's window
GUIDE_FLAT = 8.0**2  # luma that varies less than this, in levels squared, does not guide
HAZIEST_SHARE = 0.001  # of the pixels, which give the airlight
KEPT_HAZE = 0.05  # share of the haze that He, Sun and Tang leave, as a cue to distance
LAG = 0.1  # seconds; transmission belongs to objects, so it cannot lag far behind them


class Local(Filter):
    """Stretches each block's mean ± deviation over the whole range: harsh, but it shows the most.

    After Korotkov and Novichikhin (2017). Where the gain is capped, the stretched band is shifted
    into range once for the block. They test each pixel, which can swap dark and light.
    """

    kernel_modules = (hsi,)

    blocks: int = param(8, "Blocks along each side of the frame.", 1, 32)
    max_gain: float = param(3.0, "The most that contrast is multiplied by.", 1, 20)

    def reset(self) -> None:
        self._statistics: Smoothed[Array] = Smoothed(LOCAL_LAG)

    def analyse(self, window: Window, due: bool, hint: None) -> Array:
        blocks = Blocks(window.current, self.blocks)
        return np.stack([blocks.intensity, blocks.deviation])[..., None]

    def update(self, window: Window, statistics: Array, seconds: float) -> Array:
        return self._statistics.update(statistics, seconds)

    def apply(self, window: Window, statistics: Array) -> Frame:
        frame, (mean, deviation) = window.current, statistics
        top = np.maximum(1, 2 * mean)
        gain = top / np.maximum(2 * deviation, top / self.max_gain)
        centre = np.clip(mean, gain * deviation, top - gain * deviation)
        return hsi.regrade(frame, centre + gain * (ramp(frame.colour) - mean))


class Estimate(NamedTuple):
    luma: Plane  # of the sampled image, whose size the transmission has too
    airlight: Array
    transmission: Array


class Scattering(Filter):
    """Solves I = J·t + A·(1 − t) for the scene J. A method estimates the airlight A and then t."""

    min_transmission: float = param(0.1, "The least t; contrast rises at most 1/t times.", 0.05, 1)

    def reset(self) -> None:
        self._airlight: Smoothed[Array] = Smoothed()
        self._transmission: Smoothed[Array] = Smoothed(LAG)

    def analyse(self, window: Window, due: bool, hint: None) -> tuple[Plane, Array, Array]:
        small = sampled(window.current, SAMPLES)
        image = small.bgr.astype(np.float32)
        return small.y, image, self.airlight(image)

    def update(
        self, window: Window, measured: tuple[Plane, Array, Array], seconds: float
    ) -> Estimate:
        luma, image, airlight = measured
        airlight = self._airlight.update(airlight, seconds).clip(1, 254)
        coarse = self._transmission.update(self.transmission(image, airlight), seconds)
        return Estimate(luma, airlight, coarse)

    def apply(self, window: Window, estimate: Estimate) -> Frame:
        frame, (luma, airlight, coarse) = window.current, estimate
        transmission = np.clip(_guided(coarse, luma, frame.y), self.min_transmission, 1)
        levels = (frame.colour.bgr_to_yuv @ [*airlight, 1]).tolist()
        chroma = resize(transmission, frame.u.shape)
        return frame.with_planes(
            *map(_recover_scene, frame.planes, (transmission, chroma, chroma), levels)
        )

    @abstractmethod
    def airlight(self, image: Array) -> Array:
        """Return the airlight's B, G and R, in levels."""

    @abstractmethod
    def transmission(self, image: Array, airlight: Array) -> Array:
        """Return a rough t for each pixel of the sample."""


class DarkChannel(Scattering):
    """Takes the darkest channel of each patch for haze. Strong, but it darkens and stains skies.

    The dark channel prior of He, Sun and Tang (2009), refined by a guided filter.
    """

    def airlight(self, image: Array) -> Array:
        dark = _dark_channel(image)
        mean: Array = image[dark >= np.quantile(dark, 1 - HAZIEST_SHARE)].mean(0)
        return mean

    def transmission(self, image: Array, airlight: Array) -> Array:
        return 1 - (1 - KEPT_HAZE) * _dark_channel(image / airlight)


class Optimized(Scattering):
    """Gives each block the most contrast that clips none of its pixels.

    After Kim, Jang, Sim and Kim (2013), as Baukov (2025) describes it.
    """

    kernel_modules = (hsi,)

    gamma: float = param(0.8, "The power applied last; below 1 it brightens.", 0.2, 5)

    def apply(self, window: Window, estimate: Estimate) -> Frame:
        recovered = super().apply(window, estimate)
        return hsi.regrade(recovered, ramp(recovered.colour) ** self.gamma)

    def airlight(self, image: Array) -> Array:
        """Return the whitest pixel of the brightest, flattest leaf of a quadtree."""
        while min(image.shape[:2]) > BLOCK:
            halves = np.array_split(image, 2)
            quarters = [part for half in halves for part in np.array_split(half, 2, axis=1)]
            image = max(quarters, key=lambda part: np.subtract(*cv2.meanStdDev(part)).sum())
        pixels = image.reshape(-1, 3)
        whitest: Array = pixels[np.square(255 - pixels).sum(1).argmin()]
        return whitest

    def transmission(self, image: Array, airlight: Array) -> Array:
        offset = image - airlight
        blue, green, red = cv2.split(np.maximum(offset / -airlight, offset / (255 - airlight)))
        least = np.maximum(np.maximum(blue, green), red)
        for axis, side in enumerate(least.shape):
            blocks = np.maximum.reduceat(least, np.arange(0, side, BLOCK), axis)
            least = blocks.take(np.arange(side) // BLOCK, axis)
        return np.asarray(least)


def _dark_channel(image: Array) -> Array:
    blue, green, red = cv2.split(image)
    return cv2.erode(np.minimum(np.minimum(blue, green), red), np.ones((PATCH, PATCH), np.uint8))


def _guided(values: Array, small_guide: Plane, guide: Plane) -> Array:
    """Apply the guided filter: fit lines to the small guide, and evaluate them on the large."""

    def mean(plane: Array) -> Array:
        return cv2.blur(plane, (GUIDE_WINDOW, GUIDE_WINDOW))

    luma = small_guide.astype(np.float32)
    mean_luma, mean_values = mean(luma), mean(values)
    variance = mean(luma * luma) - mean_luma**2
    slope = (mean(luma * values) - mean_luma * mean_values) / (variance + GUIDE_FLAT)
    result = resize(mean(mean_values - slope * mean_luma), guide.shape)
    result += resize(mean(slope), guide.shape) * guide
    return result


def _recover_scene(plane: Plane, transmission: Array, airlight: float) -> Plane:
    scene: Array = cv2.LUT(plane, np.arange(256, dtype=np.float32) - airlight)
    scene /= transmission
    return cv2.addWeighted(scene, 1, scene, 0, airlight, dtype=cv2.CV_8U)
