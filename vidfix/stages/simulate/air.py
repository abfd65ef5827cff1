"""What lies between the scene and the lens: fog, and the light that shows particles."""

import math

import numpy as np

from vidfix.colour import NEUTRAL, Colour
from vidfix.frame import Array, resize

DENSEST_FOG = 2.6  # optical depth to the horizon
HORIZON = 0.3  # down from the top of the frame
NEAREST_GROUND = 0.35  # the distance at the bottom of the frame, against the horizon's
FOG_GRID, FOG_BANKS, BANK_DEPTH, BANK_SPEED = 48, 4, 0.04, 0.015


def lamplight(shape: tuple[int, ...], reach: float, random: np.random.Generator) -> Array:
    """1 at a lamp somewhere in the picture, and about 1/3 at `reach` heights from it."""
    down, across = (
        ((np.arange(side) - random.uniform(0.2, 0.8) * side) / (reach * shape[0])) ** 2
        for side in shape
    )
    light: Array = np.exp(-np.add.outer(down, across), dtype=np.float32)
    return light


def veil(planes: list[Array], passed: Array, light: float, colour: Colour) -> None:
    """Koschmieder's law: the scene's light that does not get through is replaced by grey."""
    level = colour.black + light * (colour.white - colour.black)
    scale_about(planes, (level, NEUTRAL, NEUTRAL), passed)


def scale_about(planes: list[Array], centres: tuple[float, ...], gain: Array) -> None:
    for plane, centre in zip(planes, centres, strict=True):
        plane -= centre
        plane *= resize(gain, plane.shape) if gain.ndim else gain
        plane += centre


def fog_transmission(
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


def beyond_foreground(shape: tuple[int, ...], foreground: float) -> Array:
    """The share of its fog that each row keeps: all at the horizon, and none in the foreground."""
    down = np.linspace(0, 1, shape[0])[:, None]
    return np.asarray(np.interp(down, (HORIZON, 1 - foreground), (1, 0)), np.float32)
