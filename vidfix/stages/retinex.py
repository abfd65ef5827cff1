"""Evens out light and shade by comparing each pixel with its surroundings."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from vidfix.analysis.sampling import sample_plane, sample_shape
from vidfix.filter import Filter
from vidfix.frame import Array, BgrImage, Frame, Plane, resize, scaled
from vidfix.grading.tables import SAMPLES, SteadyBand, band
from vidfix.lazy import cv2
from vidfix.stage import Window, param

# Each scale is a surround's σ, in pixels of a 720p frame, and grows with the frame.
ONE_SCALE = (80,)
THREE_SCALES = (15, 80, 250)
REFERENCE_SIDE = 720  # pixels on the shorter side
BLUR_SIGMA = 3  # a surround is blurred at the size where its σ is this many pixels
# With the usual pedestal of 1, noise near black takes up most of the output's range.
PEDESTAL = 8  # levels added before a logarithm
MIN_SPAN = 0.5  # of log reflectance; less is a blank frame, which must not become noise
ALPHA = 125  # of colour restoration; the source's β, gain and offset cancel in the stretch

LOGARITHM = np.log(np.arange(3 * 255 + 1, dtype=np.float32) + PEDESTAL)


class Channel(NamedTuple):
    reflectance: Array
    band: Array | tuple[float, float]  # the range of reflectance to stretch to black and white


class Retinex(Filter):
    """Finds the log of each channel over its blurred self, and stretches the result for display."""

    scales: ClassVar[tuple[int, ...]] = THREE_SCALES
    is_balanced: ClassVar[bool] = False  # whether each channel is stretched by itself

    tail: float = param(0.01, "The share of values given up to black, and to white.", 0, 0.4)

    def reset(self) -> None:
        self._bands = [SteadyBand(MIN_SPAN) for _ in "bgr"]

    def analyse(self, window: Window, due: bool, hint: None) -> list[Channel]:
        channels = self.reflectances(window.current)
        shape = sample_shape(window.current, SAMPLES // (1 if self.is_balanced else len(channels)))
        samples = [sample_plane(each, shape) for each in channels]
        if self.is_balanced:
            return list(map(Channel, channels, (band(each, self.tail) for each in samples)))
        common = band(np.stack(samples), self.tail)
        return [Channel(each, common) for each in channels]

    def update(self, window: Window, channels: list[Channel], seconds: float) -> list[Channel]:
        return [
            each._replace(band=steady.update(np.asarray(each.band), seconds))
            for each, steady in zip(channels, self._bands, strict=False)
        ]

    def apply(self, window: Window, channels: list[Channel]) -> Frame:
        frame = window.current
        return frame.with_bgr(self.image(frame, [_stretched(each) for each in channels]))

    def reflectances(self, frame: Frame) -> list[Array]:
        return [self.reflectance(channel) for channel in cv2.split(frame.bgr)]

    def reflectance(self, channel: Plane) -> Array:
        result = cv2.LUT(channel, LOGARITHM[:256])
        result -= log_surround(channel, self.scales)
        return result

    def image(self, frame: Frame, stretched: list[Plane]) -> BgrImage:
        return cv2.merge(stretched)


class Relighting(Retinex):
    """Scales the image to its brightness's reflectance, as far as no channel overflows."""

    @abstractmethod
    def brightness(self, frame: Frame) -> Plane: ...

    def reflectances(self, frame: Frame) -> list[Array]:
        return [self.reflectance(self.brightness(frame))]

    def image(self, frame: Frame, stretched: list[Plane]) -> BgrImage:
        gain = cv2.divide(stretched[0], np.maximum(self.brightness(frame), 1), dtype=cv2.CV_32F)
        room = cv2.LUT(_greatest(frame), 255 / np.arange(256, dtype=np.float32).clip(1))
        np.minimum(gain, room, out=gain)
        return cv2.merge(
            [cv2.multiply(each, gain, dtype=cv2.CV_8U) for each in cv2.split(frame.bgr)]
        )


class Msrcp(Relighting):
    """Uses three scales on intensity alone, which keeps every pixel's colour.

    After Petro, Sbert and Morel (2014).
    """

    def brightness(self, frame: Frame) -> Plane:
        blue, green, red = cv2.split(frame.bgr)
        return cv2.convertScaleAbs(blue.astype(np.uint16) + green + red, alpha=1 / 3)


class Ssr(Retinex):
    """Uses one scale on each of R, G and B. Large areas of one colour turn grey."""

    scales = ONE_SCALE


class SsrV(Relighting):
    """Uses one scale on the V of HSV, which keeps hue and saturation."""

    scales = ONE_SCALE

    def brightness(self, frame: Frame) -> Plane:
        return _greatest(frame)


class Msr(Retinex):
    """Uses three scales on each of R, G and B, for fine detail with weaker halos."""


class Msrcr(Retinex):
    """Uses three scales, with each channel weighted by its share of the pixel to restore colour.

    After Jobson, Rahman and Woodell (1997).
    """

    def reflectances(self, frame: Frame) -> list[Array]:
        channels = cv2.split(frame.bgr)
        total = LOGARITHM.take(channels[0].astype(np.uint16) + channels[1] + channels[2])
        amplified = LOGARITHM[:256] + np.float32(np.log(ALPHA))
        return [self.reflectance(each) * (cv2.LUT(each, amplified) - total) for each in channels]


class MsrcrBalanced(Msrcr):
    """Works as msrcr, with each channel stretched by itself, which also removes a colour cast."""

    is_balanced = True


def _stretched(channel: Channel) -> Plane:
    reflectance, (low, high) = channel
    gain = 255 / (high - low)
    return cv2.addWeighted(reflectance, gain, reflectance, 0, -low * gain, dtype=cv2.CV_8U)


def log_surround(channel: Plane, scales: tuple[int, ...]) -> Array:
    """Return the mean over scales of the blurred channel's logarithm.

    Each is blurred downscaled.
    """
    logarithms = []
    small = channel
    for scale in scales:
        shrink = max(1, scale * min(channel.shape) / REFERENCE_SIDE / BLUR_SIGMA)
        rows, columns = (max(1, round(side / shrink)) for side in channel.shape)
        small = scaled(small, (rows, columns)).astype(np.float32)
        sigma = scale * min(rows, columns) / REFERENCE_SIDE
        logarithms.append(np.log(cv2.GaussianBlur(small, (0, 0), sigma) + PEDESTAL))
    finest = logarithms[0].shape
    return resize(np.mean([resize(each, finest) for each in logarithms], 0), channel.shape)


def _greatest(frame: Frame) -> Plane:
    blue, green, red = cv2.split(frame.bgr)
    return cv2.max(cv2.max(blue, green), red)


STAGE = {
    "msrcp": Msrcp,
    "ssr": Ssr,
    "ssr_v": SsrV,
    "msr": Msr,
    "msrcr": Msrcr,
    "msrcr_balanced": MsrcrBalanced,
}
