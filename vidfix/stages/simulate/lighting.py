"""Simulates how light reaches the sensor: through fog, from a lamp, or too little of it."""

import math

import numpy as np

from vidfix.colour import NEUTRAL, Colour
from vidfix.frame import Array, resize
from vidfix.lazy import cv2

DENSEST_FOG = 2.6  # optical depth to the horizon
HORIZON = 0.3  # of the height, down from the top of the frame
NEAREST_GROUND = 0.35  # the distance at the bottom of the frame, as a share of the horizon's
FOG_GRID = 48  # cells along each side of the transmission map
FOG_BANKS = 4  # waves of density
BANK_DEPTH = 0.04  # each wave's amplitude, as a share of the density
BANK_SPEED = 0.015  # radians per frame

# These hold in the deepest night.
MAX_STOPS = 5  # of underexposure
BLACK = (5.0, 1.5, 1.5)  # levels by which Y, U and V are off in the dark: raised, and purple
READ_NOISE = 1.5  # levels
SHOT_NOISE = 0.4  # levels, times the square root of the light
GRAIN = (0.6, 1.2, 1.2)  # pixels, over which the camera's own filter has smeared the noise


def lamplight(shape: tuple[int, ...], reach: float, random: np.random.Generator) -> Array:
    """Return a map that is 1 at a randomly placed lamp, and 1/e at `reach` frame heights away."""
    down, across = (
        ((np.arange(side) - random.uniform(0.2, 0.8) * side) / (reach * shape[0])) ** 2
        for side in shape
    )
    light: Array = np.exp(-np.add.outer(down, across), dtype=np.float32)
    return light


def add_airlight(planes: list[Array], passed: Array, light: float, colour: Colour) -> None:
    """Replace the scene's light that does not get through by grey, in place (Koschmieder's law)."""
    level = colour.black + light * (colour.white - colour.black)
    scale_about(planes, (level, NEUTRAL, NEUTRAL), passed)


def scale_about(planes: list[Array], centres: tuple[float, ...], gain: Array) -> None:
    """Multiply each plane's distance from its centre level by `gain`, in place."""
    for plane, centre in zip(planes, centres, strict=True):
        plane -= centre
        plane *= resize(gain, plane.shape) if gain.ndim else gain
        plane += centre


def fog_transmission(
    shape: tuple[int, ...], amount: float, random: np.random.Generator, index: int
) -> Array:
    """Return the transmission of fog over level ground up to a horizon, with drifting banks."""
    y, x = np.indices((FOG_GRID, FOG_GRID)) / (FOG_GRID - 1)
    below = np.maximum(0, y - HORIZON) / (1 - HORIZON)
    distance = 1 / np.hypot(1, below * math.sqrt(NEAREST_GROUND**-2 - 1))
    density = 1 + BANK_DEPTH * sum(
        np.sin(across * x + down * y + phase + BANK_SPEED * index)
        for across, down, phase in random.uniform(-2 * np.pi, 2 * np.pi, (FOG_BANKS, 3))
    )
    return resize(np.exp(-amount * DENSEST_FOG * density * distance, dtype=np.float32), shape)


def beyond_foreground(shape: tuple[int, ...], foreground: float) -> Array:
    """Return each row's share of the fog: all at the horizon, and none in the foreground."""
    down = np.linspace(0, 1, shape[0])[:, None]
    return np.asarray(np.interp(down, (HORIZON, 1 - foreground), (1, 0)), np.float32)


def underexpose(
    planes: list[Array], amount: float, colour: Colour, random: np.random.Generator
) -> None:
    """Darken the planes in place, and add the noise and raised black of a small sensor."""
    scale_about(planes, (colour.black, NEUTRAL, NEUTRAL), np.array(2 ** (-MAX_STOPS * amount)))
    light = np.maximum(planes[0] - colour.black, 0)
    deviations = np.sqrt(READ_NOISE**2 + SHOT_NOISE**2 * light), READ_NOISE, READ_NOISE
    for plane, black, deviation, grain in zip(planes, BLACK, deviations, GRAIN, strict=True):
        noise = cv2.GaussianBlur(random.standard_normal(plane.shape, np.float32), (0, 0), grain)
        plane += amount * (black + deviation * noise / max(noise.std(), 1e-6))
