"""Makes each kind of rain and snow from `simulate`'s particles, with constants drawn at random."""

import math
from collections.abc import Callable

import numpy as np

from training.near import Fall, drips, insects
from training.rng import Rng
from vidfix.stages.simulate import particles
from vidfix.stages.simulate.particles import MIN_SCALE, ParticleStyle, Strokes

RAINS = {"rain", "shower", "drizzle", "curtain", "splashes"}
SNOWS = {"snow", "blizzard", "onrush", "sky", "sleet"}

Maker = Callable[[Rng, float, float], Fall]  # It takes a zoom and a wind.


def layers(kind: str, rng: Rng) -> list[Maker]:
    """Choose the layers of particles: those of this kind, and some that often come with it."""
    chosen = MAKERS[kind] * (2 if rng.happens(0.2) else 1)
    extras = [
        (_blobs, SNOWS, 0.7),
        (_near_snow, SNOWS, 0.35),
        (_near_rain, {"rain", "infrared"}, 0.25),
        (drips, MAKERS.keys() - {"insects"}, 0.2),
        (_splashes, RAINS, 0.3),
    ]
    return chosen + [
        make for make, kinds, chance in extras if kind in kinds and rng.happens(chance)
    ]


def _rain(rng: Rng, zoom: float, wind: float) -> Fall:
    style = ParticleStyle(
        size=rng.between(1, 4),
        shutter=rng.between(0.25, 4),
        softness=rng.uniform(0.9, 1.8),
        opacity=rng.between(0.25, 1.9),
        depth=rng.uniform(0.3, 1),
        zoom=zoom,
    )
    return _drops(rng, rng.between(0.05, 2.2) / (style.shutter * style.size) ** 0.7, wind, style)


def _shower(rng: Rng, zoom: float, wind: float) -> Fall:
    """Make light rain in focus: few streaks, which are long, sharp and about a pixel wide."""
    style = ParticleStyle(
        size=rng.between(1, 2.5),
        shutter=rng.between(0.8, 5),
        softness=rng.uniform(0.6, 1.1),
        opacity=rng.between(0.12, 0.9),
        depth=rng.uniform(0.2, 0.45),
        zoom=math.sqrt(zoom * rng.uniform(0.4, 0.9) / MIN_SCALE),
    )
    return _drops(rng, rng.between(0.1, 2) / style.shutter**0.7, wind, style)


def _drizzle(rng: Rng, zoom: float, wind: float) -> Fall:
    """Make far rain against the light: thin, faint and dense, however large the image."""
    style = ParticleStyle(
        size=rng.between(1, 2.5),
        shutter=rng.between(1, 5),
        softness=rng.uniform(0.9, 1.8),
        opacity=rng.between(0.08, 0.6),
        depth=rng.uniform(0.2, 0.6),
        zoom=math.sqrt(zoom * rng.uniform(0.4, 0.9) / MIN_SCALE),
    )
    return _drops(rng, rng.between(0.2, 8) / style.shutter**0.7, wind, style)


def _curtain(rng: Rng, zoom: float, wind: float) -> Fall:
    """Make heavy rain far off, as a street lamp shows it."""
    style = ParticleStyle(
        size=rng.between(1.2, 6),
        shutter=rng.between(0.6, 3),
        softness=rng.between(0.8, 3),
        opacity=rng.between(0.06, 0.6),
        depth=rng.uniform(0.17, 0.35),
        zoom=math.sqrt(zoom * rng.uniform(0.4, 0.9) / MIN_SCALE),
    )
    return _drops(rng, rng.between(8, 50) / (style.shutter * style.size), wind, style)


def _splashes(rng: Rng, zoom: float, _: float) -> Fall:
    """Make short, level flecks, as on a wet road."""
    style = ParticleStyle(
        size=rng.between(1.5, 6),
        shutter=rng.between(0.05, 0.6),
        opacity=rng.between(0.1, 0.9),
        depth=0.4,
        zoom=zoom,
    )
    return _drops(rng, rng.between(0.1, 5), 20, style)


def _sparkle(rng: Rng, zoom: float, _: float) -> Fall:
    """Make the dense glints of drops that hit wet ground."""
    size = rng.between(2, 7)
    style = ParticleStyle(
        size=size,
        shutter=rng.between(0.05, 0.4),
        opacity=rng.between(0.4, 2),
        depth=0.3,
        zoom=math.sqrt(zoom * rng.uniform(0.4, 0.9) / MIN_SCALE),
    )
    return _drops(rng, rng.between(3, 40) / size**1.3, rng.one_of([0, 20]), style)


def _lit_rain(rng: Rng, zoom: float, wind: float) -> Fall:
    style = ParticleStyle(
        size=rng.between(4, 18),
        shutter=rng.between(0.8, 5),
        softness=rng.uniform(1.5, 5),
        opacity=rng.between(0.25, 1.5),
        zoom=zoom,
    )
    return _drops(rng, rng.between(0.01, 0.14), wind, style)


def _near_rain(rng: Rng, zoom: float, wind: float) -> Fall:
    """Make rain by a camera's own lamp: as wide, bright and sharp as a far pedestrian's leg."""
    style = ParticleStyle(
        size=rng.between(5, 14),
        shutter=rng.between(1.2, 5),
        softness=rng.between(1, 3),
        opacity=rng.between(1, 2.6),
        depth=rng.uniform(0.2, 0.4),
        zoom=zoom,
    )
    return _drops(rng, rng.between(0.004, 0.05), wind, style)


def _drops(rng: Rng, amount: float, wind: float, style: ParticleStyle) -> Fall:
    return lambda shape, _: particles.drops(shape, amount, rng.normal(wind, 0.02), rng, style)


def _snow(rng: Rng, zoom: float, wind: float) -> Fall:
    size = rng.between(0.8, 3.5)
    slow = rng.happens(0.27)
    style = ParticleStyle(
        size=size,
        speed=rng.between(0.08, 0.7) if slow else rng.between(0.6, 3),
        shutter=rng.between(0.15, 2),
        softness=rng.uniform(0.8, 2),
        opacity=rng.between(0.4, 1.15),
        depth=rng.uniform(0.4, 1.5),
        zoom=zoom,
    )
    return _flakes(rng, rng.between(0.05, 4) / size**1.5, wind, style)


def _blizzard(rng: Rng, zoom: float, wind: float) -> Fall:
    """Make dense flakes of every size, which either hang in the air or are driven."""
    size = rng.between(1.2, 3.5)
    style = ParticleStyle(
        size=size,
        speed=rng.between(0.15, 4),
        shutter=rng.between(0.2, 1.5),
        softness=rng.uniform(0.8, 1.6),
        opacity=rng.between(0.3, 1.2),
        depth=rng.uniform(0.7, 1.6),
        zoom=zoom,
    )
    return _flakes(rng, rng.between(0.6, 3.5) / size**1.5, wind, style)


def _blobs(rng: Rng, zoom: float, wind: float) -> Fall:
    style = ParticleStyle(
        size=rng.between(3, 15),
        speed=rng.between(0.15, 6),
        shutter=rng.between(0.1, 1.5),
        softness=rng.between(1.5, 9),
        opacity=rng.between(0.3, 1.4),
        zoom=zoom,
    )
    return _flakes(rng, rng.between(0.006, 0.07), wind, style)


def _near_snow(rng: Rng, zoom: float, wind: float) -> Fall:
    """Make a few large flakes in focus, which either hover or are drawn out into bars."""
    style = ParticleStyle(
        size=rng.between(3, 11),
        speed=rng.between(0.1, 8),
        shutter=rng.between(0.2, 1.5),
        softness=rng.between(0.8, 2.5),
        opacity=rng.between(0.6, 1.8),
        depth=rng.uniform(0.2, 0.4),
        zoom=zoom,
    )
    return _flakes(rng, rng.between(0.004, 0.04), wind, style)


def _onrush(rng: Rng, zoom: float, _: float) -> Fall:
    """Make flakes that fly apart from one point, and grow and blur as they near the lens."""
    size, far = rng.between(1.5, 6), rng.uniform(4, 9)
    count = round(rng.between(150, 2500) * min(1, 2.5 / size) ** 2)
    focus = complex(*rng.uniform(-0.3, 1.3, 2))
    rays = rng.normal(0, 1.5, count) + 1j * rng.normal(0, 1.5, count)
    starts, speed = rng.uniform(0, far, count), rng.between(0.02, 0.5)
    radii = size * zoom * rng.lognormal(0, 0.4, count)
    shutter, opacity = rng.between(0.05, 0.6), rng.between(0.5, 1) * rng.uniform(0.6, 1, count)

    def fall(shape: tuple[int, ...], tick: float) -> Strokes:
        nearness = 1 / (1 + (starts - speed * tick) % far)
        place = (focus + rays * nearness) * shape[0]
        smear = rays * nearness**2 * speed * shutter * shape[0]
        blur = particles.LENS_BLUR + zoom * nearness**2
        ends = place.real, place.imag, smear.real, smear.imag
        return Strokes(*ends, radii * nearness, blur, opacity, np.zeros(count))

    return fall


def _flakes(rng: Rng, amount: float, wind: float, style: ParticleStyle) -> Fall:
    seed = int(rng.integers(2**32))
    return lambda shape, tick: particles.flakes(shape, amount, wind, Rng(seed), tick, style)


MAKERS: dict[str, list[Maker]] = {
    "rain": [_rain],
    "shower": [_shower],
    "drizzle": [_drizzle],
    "curtain": [_curtain],
    "splashes": [_sparkle, _shower],
    "snow": [_snow],
    "blizzard": [_blizzard],
    "onrush": [_onrush],
    "sky": [_snow],
    "sleet": [_rain, _snow],
    "infrared": [_lit_rain, _blobs],
    "insects": [insects],
}
