"""Draws drops and flakes, spread evenly through the air in front of the lens, in perspective.

Lengths are in pixels of a 1280×720 frame, for a particle at the far limit of visibility.
"""

import math
from typing import NamedTuple

import numpy as np

from vidfix.frame import Array
from vidfix.kernel import NEW_GRID, SLICE, reads, typed_kernel
from vidfix.workers import in_slices

REFERENCE_PIXELS = 1280 * 720
MIN_SCALE = 0.4  # smaller frames show a crop of the weather, or its particles would vanish
MAX_NEARNESS = 7.0  # the far limit over the nearest particle's distance
FOCUS_NEARNESS = 2.5  # what is nearer is out of focus
LENS_BLUR = 0.7  # pixels

DROPS = 3600  # in view in the heaviest rain
STREAK_LENGTH = 17.0  # pixels
DROP_RADIUS = 0.34  # pixels
FLAKES = 3000  # in view in the heaviest snow
FLAKE_SPEED = 5.0  # pixels per frame
FLAKE_RADIUS = 0.95  # pixels
FLUTTER = 0.35  # sideways speed, as a share of the speed of the fall
SHUTTER = 0.35  # the exposure time, in frames
MARGIN = 60.0  # pixels outside the frame at which flakes wrap around


class Strokes(NamedTuple):
    """Holds the particles' traces in one exposure: lines through (x, y) with soft round ends."""

    x: Array
    y: Array
    dx: Array
    dy: Array
    radius: Array
    blur: Array
    opacity: Array
    glints: Array  # bright spots along the line, as a falling drop wobbles


class ParticleStyle(NamedTuple):
    """Describes how particles and camera differ from the usual. Every field is a factor."""

    size: float = 1.0  # a particle's width
    speed: float = 1.0  # of the fall
    interval: float = 1.0  # between frames, against 1/25 s
    shutter: float = 1.0  # the exposure's length
    softness: float = 1.0  # the lens's blur
    opacity: float = 1.0
    depth: float = 1.0  # how near to the lens particles come
    zoom: float = 1.0  # everything is larger, and so fewer particles are in view


USUAL = ParticleStyle()


def drops(
    shape: tuple[int, ...],
    amount: float,
    wind: float,
    random: np.random.Generator,
    style: ParticleStyle = USUAL,
) -> Strokes:
    """Return one frame's rain. Drops fall too fast to be seen twice."""
    scale = _scale(shape) * style.zoom
    count = _count(shape[0] * shape[1], scale, amount * DROPS)
    nearness = _nearness(count, random, style)
    size = random.uniform(0.7, 1.3, count) * nearness * scale
    slant = math.atan(wind) + random.normal(0, 0.025, count)
    length = STREAK_LENGTH * size * style.speed * style.shutter
    return Strokes(
        x=random.uniform(0, shape[1], count),
        y=random.uniform(0, shape[0], count),
        dx=length * np.sin(slant),
        dy=length * np.cos(slant),
        radius=DROP_RADIUS * size * style.size,
        blur=_blur(nearness, scale, style),
        opacity=np.minimum(random.uniform(0.25, 0.65, count) * style.opacity, 1),
        glints=random.uniform(0.5, 3, count),
    )


def flakes(
    shape: tuple[int, ...],
    amount: float,
    wind: float,
    random: np.random.Generator,
    index: float,
    style: ParticleStyle = USUAL,
) -> Strokes:
    """Return the snow of frame `index`.

    Generators in the same state give the same flakes, moved on.
    """
    scale = _scale(shape) * style.zoom
    margin, time = MARGIN * scale, index * style.interval
    height, width = (side + 2 * margin for side in shape)
    count = _count(height * width, scale, amount * FLAKES)
    nearness = _nearness(count, random, style)
    fall = FLAKE_SPEED * random.uniform(0.75, 1.25, count) * nearness * scale * style.speed
    turn = random.uniform(0.08, 0.3, count)  # of the flutter, in radians a frame
    phase = random.uniform(0, 2 * np.pi, count) + turn * time
    drift = fall * (wind * time + FLUTTER / turn * np.sin(phase))
    smear = SHUTTER * style.shutter * fall
    return Strokes(
        x=(random.uniform(0, width, count) + drift) % width - margin,
        y=(random.uniform(0, height, count) + fall * time) % height - margin,
        dx=smear * (wind + FLUTTER * np.cos(phase)),
        dy=smear,
        radius=FLAKE_RADIUS * random.uniform(0.6, 1.4, count) * nearness * scale * style.size,
        blur=_blur(nearness, scale, style),
        opacity=np.minimum(random.uniform(0.55, 0.95, count) * style.opacity, 1),
        glints=np.zeros(count),
    )


def transmission(shape: tuple[int, ...], strokes: Strokes) -> Array:
    """Return the share of the scene's light that gets past the particles, at each pixel."""
    passed = np.ones(shape, np.float32)
    in_slices(_draw, shape[0], passed, np.column_stack(strokes))
    return passed


def _scale(shape: tuple[int, ...]) -> float:
    return max(MIN_SCALE, math.sqrt(shape[0] * shape[1] / REFERENCE_PIXELS))


def _count(pixels: float, scale: float, in_reference: float) -> int:
    return math.ceil(in_reference * pixels / (REFERENCE_PIXELS * scale**2))


def _nearness(count: int, random: np.random.Generator, style: ParticleStyle) -> Array:
    """Draw the far limit over each particle's distance.

    The volume in view grows with distance cubed.
    """
    return random.uniform((MAX_NEARNESS * style.depth) ** -3, 1, count) ** (-1 / 3)


def _blur(nearness: Array, scale: float, style: ParticleStyle) -> Array:
    return LENS_BLUR * style.softness + scale * np.maximum(0, nearness - FOCUS_NEARNESS)


@typed_kernel(NEW_GRID, reads(np.float64, 2), *SLICE)
def _draw(passed: Array, strokes: Array, top: int, bottom: int) -> None:
    for x, y, dx, dy, radius, blur, opacity, glints in strokes:
        reach = radius + blur
        peak = opacity * min(1.0, radius / blur)  # blur spreads a thin particle's light
        across, down = abs(dx) / 2 + reach, abs(dy) / 2 + reach
        left, right = max(0, int(x - across)), min(passed.shape[1], int(x + across) + 1)
        for row in range(max(top, int(y - down)), min(bottom, int(y + down) + 1)):
            for column in range(left, right):
                along = ((column - x) * dx + (row - y) * dy) / (dx * dx + dy * dy)
                along = min(0.5, max(-0.5, along))
                squared = (column - x - along * dx) ** 2 + (row - y - along * dy) ** 2
                if squared < reach * reach:
                    cover = min(1.0, (reach - math.sqrt(squared)) / (2 * min(radius, blur)))
                    shine = 0.8 + 0.2 * math.cos(2 * math.pi * glints * along)
                    passed[row, column] *= 1 - peak * shine * cover * cover * (3 - 2 * cover)
