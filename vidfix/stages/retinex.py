"""Evens out light and shade by comparing each pixel with its surroundings."""

from typing import ClassVar

import numpy as np

from vidfix.analysis.sampling import sample_plane, sample_shape
from vidfix.frame import Array, Frame, Picture, Plane, resize
from vidfix.grading.tables import SAMPLES, Stretch
from vidfix.lazy import cv2
from vidfix.stage import Stage, Window, param

# Each surround's σ, in pixels of a frame with 720 on its shorter side, and scaled with the frame.
ONE_SCALE, THREE_SCALES, REFERENCE_SIDE = (80,), (15, 80, 250), 720
BLUR_SIGMA = 3  # a surround is blurred at the size where its σ is this many pixels
# Added before a logarithm. With the usual 1, noise near black takes up most of the output's range.
PEDESTAL = 8
MIN_SPAN = 0.5  # of log reflectance; less is a blank frame, which must not become noise
ALPHA = 125  # of colour restoration; the source's β, gain and offset cancel in the stretch

LOGARITHM = np.log(np.arange(3 * 255 + 1, dtype=np.float32) + PEDESTAL)


class Retinex(Stage):
    """Finds the log of each channel over its blurred self, and stretches the result for display."""

    scales: ClassVar[tuple[int, ...]] = THREE_SCALES

    tail: float = param(0.01, "The share of values given up to black, and to white.", 0, 0.4)

    def reset(self) -> None:
        self._stretches = [Stretch(self.tail, MIN_SPAN) for _ in "bgr"]

    def process(self, window: Window) -> Frame:
        return window.current.with_bgr(self.render(window.current))

    def render(self, frame: Frame) -> Picture:
        return cv2.merge(self.stretched(self.reflectances(frame), frame))

    def reflectances(self, frame: Frame) -> list[Array]:
        return [self.reflectance(channel) for channel in cv2.split(frame.bgr)]

    def reflectance(self, channel: Plane) -> Array:
        result = cv2.LUT(channel, LOGARITHM[:256])
        result -= _log_surround(channel, self.scales)
        return result

    def stretched(self, channels: list[Array], frame: Frame, stretch: int = 0) -> list[Plane]:
        """Channels in 8 bits, all on the one scale that the numbered stretch keeps."""
        shape = sample_shape(frame, SAMPLES // len(channels))
        sample = np.stack([sample_plane(channel, shape) for channel in channels])
        low, high = self._stretches[stretch].limits(sample)
        gain = 255 / (high - low)
        return [
            cv2.addWeighted(each, gain, each, 0, -low * gain, dtype=cv2.CV_8U) for each in channels
        ]

    def relit(self, frame: Frame, brightness: Plane) -> Picture:
        """The picture scaled to its brightness's reflectance, as far as no channel overflows."""
        (wanted,) = self.stretched([self.reflectance(brightness)], frame)
        channels = cv2.split(frame.bgr)
        gain = cv2.divide(wanted, np.maximum(brightness, 1), dtype=cv2.CV_32F)
        room = cv2.LUT(_greatest(frame), 255 / np.arange(256, dtype=np.float32).clip(1))
        np.minimum(gain, room, out=gain)
        return cv2.merge([cv2.multiply(each, gain, dtype=cv2.CV_8U) for each in channels])


class Msrcp(Retinex):
    """Three scales on intensity alone, which keeps every pixel's colour.

    After Petro, Sbert and Morel (2014).
    """

    def render(self, frame: Frame) -> Picture:
        return self.relit(frame, cv2.transform(frame.bgr, np.full((1, 3), 1 / 3)))


class Ssr(Retinex):
    """One scale on each of R, G and B. Large areas of one colour turn grey."""

    scales = ONE_SCALE


class SsrV(Retinex):
    """One scale on the V of HSV, which keeps hue and saturation."""

    scales = ONE_SCALE

    def render(self, frame: Frame) -> Picture:
        return self.relit(frame, _greatest(frame))


class Msr(Retinex):
    """Three scales on each of R, G and B, for fine detail with weaker halos."""


class Msrcr(Retinex):
    """Three scales, with each channel weighted by its share of the pixel to restore colour.

    After Jobson, Rahman and Woodell (1997).
    """

    def reflectances(self, frame: Frame) -> list[Array]:
        channels = cv2.split(frame.bgr)
        total = LOGARITHM.take(channels[0].astype(np.uint16) + channels[1] + channels[2])
        scaled = LOGARITHM[:256] + np.float32(np.log(ALPHA))
        return [self.reflectance(each) * (cv2.LUT(each, scaled) - total) for each in channels]


class MsrcrBalanced(Msrcr):
    """As msrcr, with each channel stretched by itself, which also removes a colour cast."""

    def render(self, frame: Frame) -> Picture:
        channels = enumerate(self.reflectances(frame))
        return cv2.merge([self.stretched([each], frame, index)[0] for index, each in channels])


def _log_surround(channel: Plane, scales: tuple[int, ...]) -> Array:
    """The mean over scales of the log of the blurred channel. Each is blurred at a small size."""
    logarithms = []
    small = channel
    for scale in scales:
        shrink = max(1, scale * min(channel.shape) / REFERENCE_SIDE / BLUR_SIGMA)
        shape = tuple(max(1, round(side / shrink)) for side in channel.shape)
        small = resize(small, shape).astype(np.float32)
        sigma = scale * min(shape) / REFERENCE_SIDE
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
