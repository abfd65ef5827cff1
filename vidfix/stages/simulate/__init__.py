"""Adds seeded weather and camera faults, for tests and experiments."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from vidfix.colour import NEUTRAL
from vidfix.filter import Filter
from vidfix.frame import Array, Frame
from vidfix.stage import Window, param
from vidfix.stages.simulate import lighting, particles

if TYPE_CHECKING:
    from vidfix.media.recompress import Recompressor

DEFAULT_RAIN = 0.5  # the amount that falls if none is given
USUAL_FPS = 25  # the frame rate that particle speeds are given for
FOG_LIGHT = 0.85  # of white
RAIN_LIGHT = 0.93  # of white
SNOW_LIGHT = 0.98  # of white
GUST = 0.05  # amplitude of the wind's variation, in the unit of `wind`
GUST_FRAMES = 90  # its period

# A lamp beside the lens makes near drops wide and white, and turns spray into blobs.
INFRARED_SIZE = 3.5  # times the usual width
INFRARED_OPACITY = 1.6  # times the usual
BLOBS = 0.015  # amount of blobs for each unit of rain
BLOB_STYLE = particles.ParticleStyle(size=7, speed=3, shutter=0.2, softness=4, opacity=0.6)

STRIPE_PERIODS = (5.0, 24.0)  # pixels: interference belongs to the sensor, not to the scene


class Simulate(Filter):
    """Adds weather and camera faults. Amounts combine; with none given, it rains.

    Effects follow the light: fog, then rain and snow, then the exposure, then the electronics,
    then the encoder. Where weather and faults fall depends only on the seed, the frame's size and
    its number.
    """

    kernel_modules = (particles,)
    keeps_motion = False

    rain: float | None = param(None, "Rain, from none at 0 to a downpour at 1, or more.", 0, 10)
    snow: float | None = param(None, "Snow, from none at 0 to a blizzard at 1, or more.", 0, 10)
    fog: float | None = param(None, "Fog, from none at 0 to a lost horizon at 1.", 0, 1)
    dark: float | None = param(None, "Night, from none at 0 to 5 stops under at 1.", 0, 1)
    noise: float | None = param(None, "Deviation of Gaussian noise, in levels.", 0, 100)
    stripes: float | None = param(None, "Amplitude of drifting interference, in levels.", 0, 100)
    flicker: float | None = param(None, "Largest error of the exposure, as a share of it.", 0, 1)
    foreground: float | None = param(
        None, "Thin the fog to nothing over this share of the height, at the bottom.", 0, 0.6
    )
    wind: float = param(0.2, "Sideways speed of rain and snow, against that of their fall.", -2, 2)
    size: float = param(1.0, "The width of drops and flakes, against the usual.", 0.25, 8)
    speed: float = param(1.0, "The speed of their fall, against the usual.", 0.05, 4)
    brightness: float = param(1.0, "Their brightness. At 0.6, flakes are dark on a pale sky.", 0, 1)
    lamp: float | None = param(
        None, "Show them only near a lamp, this far in heights of the image.", 0.02, 2
    )
    infrared: bool = param(False, "A grey image, with wide, white streaks and blobs.")
    fps: float = param(25.0, "The frame rate to draw snow for: fewer frames, longer steps.", 1, 240)
    repeat: int = param(1, "Hold each image for this many frames, as slow cameras do.", 1, 30)
    crf: int | None = param(None, "Compress with H.264 at this quality; 30 is poor.", 1, 51)
    seed: int = param(0, "Another seed draws other weather.", 0, 2**32 - 1)

    _held: Frame | None = None
    _encoder: "Recompressor | None" = None

    def reset(self) -> None:
        self._held = self._encoder = None

    def analyse(self, window: Window, due: bool, hint: None) -> Frame | None:
        frame = window.current
        return self._degraded(frame) if frame.index % self.repeat == 0 else None

    def update(self, window: Window, degraded: Frame | None, seconds: float) -> Frame:
        frame = window.current
        self._held = degraded or self._held or self._degraded(frame)
        # The cached analysis no longer fits these pixels.
        frame = replace(frame.with_planes(*self._held.planes), analysis={})
        return frame if self.crf is None else self._compressed(frame, self.crf)

    def _degraded(self, frame: Frame) -> Frame:
        """Return the frame with its weather and camera faults, before any compression."""
        planes = [plane.astype(np.float32) for plane in frame.planes]
        if self.infrared:
            planes[1][:] = planes[2][:] = NEUTRAL
        self._add_weather(planes, frame)
        self._add_faults(planes, frame)
        levels = (np.rint(plane).clip(0, 255).astype(np.uint8) for plane in planes)
        return frame.with_planes(*levels)

    def _compressed(self, frame: Frame, crf: int) -> Frame:
        from vidfix.media.recompress import Recompressor  # Listing the stages must not load FFmpeg.

        self._encoder = self._encoder or Recompressor(frame.y.shape, crf)
        return self._encoder.push(frame)[0]

    def _add_weather(self, planes: list[Array], frame: Frame) -> None:
        shape, index = frame.y.shape, frame.index
        if self.fog:
            passed = lighting.fog_transmission(shape, self.fog, self._random("fog"), index)
            if self.foreground is not None:
                passed **= lighting.beyond_foreground(shape, self.foreground)
            lighting.add_airlight(planes, passed, FOG_LIGHT, frame.colour)
        for strokes, light in self._particles(shape, index):
            passed = particles.transmission(shape, strokes)
            if self.lamp:
                passed = 1 - (1 - passed) * lighting.lamplight(
                    shape, self.lamp, self._random("lamp")
                )
            lighting.add_airlight(planes, passed, light * self.brightness, frame.colour)

    def _particles(
        self, shape: tuple[int, ...], index: int
    ) -> Iterator[tuple[particles.Strokes, float]]:
        """Yield the strokes of each kind of particle that falls, with its brightness."""
        style = particles.ParticleStyle(self.size, self.speed, USUAL_FPS / self.fps)
        if rain := self._rain():
            wind = self.wind + GUST * math.sin(2 * math.pi * index / GUST_FRAMES)
            lit = style._replace(size=self.size * INFRARED_SIZE, opacity=INFRARED_OPACITY)
            random = self._random("rain", index)
            yield (
                particles.drops(shape, rain, wind, random, lit if self.infrared else style),
                RAIN_LIGHT,
            )
            if self.infrared:
                random = self._random("blobs")
                yield (
                    particles.flakes(shape, BLOBS * rain, wind, random, index, BLOB_STYLE),
                    RAIN_LIGHT,
                )
        if self.snow:
            random = self._random("snow")
            yield particles.flakes(shape, self.snow, self.wind, random, index, style), SNOW_LIGHT

    def _add_faults(self, planes: list[Array], frame: Frame) -> None:
        if self.dark:
            lighting.underexpose(planes, self.dark, frame.colour, self._random("dark", frame.index))
        if self.flicker:
            gain = 1 + self.flicker * self._random("flicker", frame.index).uniform(-1, 1)
            lighting.scale_about(planes, (frame.colour.black, NEUTRAL, NEUTRAL), np.array(gain))
        if self.stripes:
            planes[0] += self.stripes * _wave(frame.y.shape, self._random("stripes"), frame.index)
        if self.noise:
            random = self._random("noise", frame.index)
            for plane in planes:
                plane += self.noise * random.standard_normal(plane.shape, np.float32)

    def _rain(self) -> float | None:
        weather = self.rain, self.snow, self.fog
        amounts = *weather, self.dark, self.noise, self.stripes, self.flicker
        return DEFAULT_RAIN if all(amount is None for amount in amounts) else self.rain

    def _random(self, effect: str, index: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, index, *effect.encode()])


def _wave(shape: tuple[int, ...], random: np.random.Generator, index: int) -> Array:
    """Return a plane wave of amplitude 1, whose phase moves on from frame to frame."""
    frequency = 2 * math.pi / random.uniform(*STRIPE_PERIODS)
    angle, drift = random.uniform(0, math.pi), random.uniform(0.5, 2.5)
    rows, columns = (np.arange(side, dtype=np.float32) for side in shape)
    phase = frequency * np.add.outer(rows * math.sin(angle), columns * math.cos(angle))
    wave: Array = np.sin(phase + drift * index % (2 * math.pi))
    return wave


STAGE = Simulate
