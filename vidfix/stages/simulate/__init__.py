"""Adds seeded rain, snow, fog, noise, stripes or flicker, for tests and experiments."""

import math
from dataclasses import replace

import numpy as np

from vidfix.colour import NEUTRAL, Colour
from vidfix.frame import Array, Frame, resize
from vidfix.stage import Stage, Window, param
from vidfix.stages.simulate import particles

DEFAULT_RAIN = 0.5
# How bright each kind of weather is, from black at 0 to white at 1.
FOG_LIGHT, RAIN_LIGHT, SNOW_LIGHT = 0.85, 0.93, 0.98
GUST, GUST_FRAMES = 0.05, 90

DENSEST_FOG = 2.6  # optical depth to the horizon
HORIZON = 0.3  # down from the top of the frame
NEAREST_GROUND = 0.35  # the distance at the bottom of the frame, against the horizon's
FOG_GRID, FOG_BANKS, BANK_DEPTH, BANK_SPEED = 48, 4, 0.04, 0.015

STRIPE_PERIODS = (5.0, 24.0)  # pixels: interference belongs to the sensor, not to the scene


class Simulate(Stage):
    """Adds weather and camera faults. Amounts combine; with none given, it rains.

    Effects follow the light: fog, then rain and snow, then the exposure, then the electronics.
    Each depends only on the seed, the frame's size and its number, and not on the other effects.
    """

    rain: float | None = param(None, "Rain, from none at 0 to a downpour at 1.", 0, 1)
    snow: float | None = param(None, "Snow, from none at 0 to a blizzard at 1.", 0, 1)
    fog: float | None = param(None, "Fog, from none at 0 to a lost horizon at 1.", 0, 1)
    noise: float | None = param(None, "Deviation of Gaussian noise, in levels.", 0, 100)
    stripes: float | None = param(None, "Amplitude of drifting interference, in levels.", 0, 100)
    flicker: float | None = param(None, "Largest error of the exposure, as a share of it.", 0, 1)
    wind: float = param(0.2, "Sideways speed of rain and snow, against that of their fall.", -2, 2)
    seed: int = param(0, "Another seed draws other weather.", 0, 2**32 - 1)

    def process(self, window: Window) -> Frame:
        frame = window.current
        planes = [plane.astype(np.float32) for plane in frame.planes]
        self._add_weather(planes, frame)
        self._add_faults(planes, frame)
        levels = (np.rint(plane).clip(0, 255).astype(np.uint8) for plane in planes)
        return replace(frame.with_planes(*levels), shared={})  # earlier analysis no longer holds

    def _add_weather(self, planes: list[Array], frame: Frame) -> None:
        shape, index = frame.y.shape, frame.index
        if self.fog:
            passed = _fog_transmission(shape, self.fog, self._random("fog"), index)
            _veil(planes, passed, FOG_LIGHT, frame.colour)
        if rain := self._rain():
            wind = self.wind + GUST * math.sin(2 * math.pi * index / GUST_FRAMES)
            drops = particles.drops(shape, rain, wind, self._random("rain", index))
            _veil(planes, particles.transmission(shape, drops), RAIN_LIGHT, frame.colour)
        if self.snow:
            flakes = particles.flakes(shape, self.snow, self.wind, self._random("snow"), index)
            _veil(planes, particles.transmission(shape, flakes), SNOW_LIGHT, frame.colour)

    def _add_faults(self, planes: list[Array], frame: Frame) -> None:
        if self.flicker:
            gain = 1 + self.flicker * self._random("flicker", frame.index).uniform(-1, 1)
            _scale_about(planes, (frame.colour.black, NEUTRAL, NEUTRAL), np.array(gain))
        if self.stripes:
            planes[0] += self.stripes * _wave(frame.y.shape, self._random("stripes"), frame.index)
        if self.noise:
            random = self._random("noise", frame.index)
            for plane in planes:
                plane += self.noise * random.standard_normal(plane.shape, np.float32)

    def _rain(self) -> float | None:
        amounts = (self.rain, self.snow, self.fog, self.noise, self.stripes, self.flicker)
        return DEFAULT_RAIN if all(amount is None for amount in amounts) else self.rain

    def _random(self, effect: str, index: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, index, *effect.encode()])


def _veil(planes: list[Array], passed: Array, light: float, colour: Colour) -> None:
    """Koschmieder's law: the scene's light that does not get through is replaced by grey."""
    level = colour.black + light * (colour.white - colour.black)
    _scale_about(planes, (level, NEUTRAL, NEUTRAL), passed)


def _scale_about(planes: list[Array], centres: tuple[float, ...], gain: Array) -> None:
    for plane, centre in zip(planes, centres, strict=True):
        plane -= centre
        plane *= resize(gain, plane.shape) if gain.ndim else gain
        plane += centre


def _fog_transmission(
    shape: tuple[int, ...], amount: float, random: np.random.Generator, index: int
) -> Array:
    """Fog over level ground that recedes towards a horizon, with banks that drift across it."""
    y, x = np.indices((FOG_GRID, FOG_GRID)) / (FOG_GRID - 1)
    below = np.maximum(0, y - HORIZON) / (1 - HORIZON)
    distance = 1 / np.hypot(1, below * math.sqrt(NEAREST_GROUND**-2 - 1))
    density = 1 + BANK_DEPTH * sum(
        np.sin(across * x + down * y + phase + BANK_SPEED * index)
        for across, down, phase in random.uniform(-2 * np.pi, 2 * np.pi, (FOG_BANKS, 3))
    )
    return resize(np.exp(-amount * DENSEST_FOG * density * distance, dtype=np.float32), shape)


def _wave(shape: tuple[int, ...], random: np.random.Generator, index: int) -> Array:
    """A plane wave of amplitude 1, whose phase moves on from frame to frame."""
    frequency = 2 * math.pi / random.uniform(*STRIPE_PERIODS)
    angle, drift = random.uniform(0, math.pi), random.uniform(0.5, 2.5)
    rows, columns = (np.arange(side, dtype=np.float32) for side in shape)
    phase = frequency * np.add.outer(rows * math.sin(angle), columns * math.cos(angle))
    wave: Array = np.sin(phase + drift * index % (2 * math.pi))
    return wave


STAGE = Simulate
