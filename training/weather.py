"""Draws rain and snow from `simulate`'s particles, with every constant taken from a wide range."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import cv2
import numpy as np

from sample_videos.canvas import clouds
from training.near import Fall, drips, insects
from training.rng import Rng
from training.sprites import covered
from vidfix.frame import Array
from vidfix.stages.simulate import lighting, particles
from vidfix.stages.simulate.particles import MIN_SCALE, ParticleStyle, Strokes

KINDS = {
    "rain": 0.14,
    "shower": 0.16,
    "drizzle": 0.1,
    "curtain": 0.12,
    "splashes": 0.05,  # on wet ground that mirrors a lamp
    "snow": 0.19,
    "blizzard": 0.07,
    "onrush": 0.06,  # snow that comes at the lens, as from a car
    "sky": 0.03,  # snow that is darker than the sky, and brighter than the ground
    "sleet": 0.03,
    "infrared": 0.05,  # wide, soft streaks and blobs, lit from beside the lens
}
INFRARED_KINDS = {
    "rain": 0.1,
    "infrared": 0.23,
    "snow": 0.26,
    "blizzard": 0.19,
    "onrush": 0.14,
    "insects": 0.08,
}
SPARSE_KINDS = {"curtain": 0.45, "shower": 0.3, "snow": 0.25}
SPARSE_INFRARED_KINDS = {"insects": 0.8, "snow": 0.2}
CROWD_KINDS = {"rain": 0.2, "infrared": 0.35, "snow": 0.2, "blizzard": 0.12, "onrush": 0.13}
RAINS = {"rain", "shower", "drizzle", "curtain", "splashes"}
SNOWS = {"snow", "blizzard", "onrush", "sky", "sleet"}
OUT_OF_FOCUS = 0.8  # blur over radius, from which a particle of any width is weather
DENSE = 0.05  # the mean cover, from which particles no longer burn out

Maker = Callable[[Rng, float, float], Fall]  # It takes a zoom and a wind.


class Climate(NamedTuple):
    """Says how often each kind of weather is drawn, and over what."""

    dry_share: float
    kinds: dict[str, float] = KINDS  # with none, every scene is under infrared
    infrared_kinds: dict[str, float] = INFRARED_KINDS
    is_crowded: bool = False  # whether every scene is a crowd under infrared
    has_balls: bool = False  # whether `largest` is set low, to keep white balls among the flakes
    is_shaken: bool = False  # whether every camera is jolted, mostly over a marked road


CLIMATES = {
    "wet": Climate(0.07),  # the detector keeps dry footage from being cleaned at all
    "dry": Climate(0.7, SPARSE_KINDS, SPARSE_INFRARED_KINDS),  # what is hard for the detector
    "crowd": Climate(0, infrared_kinds=CROWD_KINDS, is_crowded=True),
    "balls": Climate(0, {"snow": 1}, {"snow": 1}, has_balls=True),
    "insects": Climate(0.15, {}, {"insects": 1}),
    "shaken": Climate(0, is_shaken=True),
}


class Weather(NamedTuple):
    kind: str
    widest: float  # pixels; wider particles in focus are left out, as the stage must leave them in
    has_balls: bool = False

    @classmethod
    def draw(
        cls, rng: Rng, scale: float, climate: Climate, is_dry: bool, is_infrared: bool
    ) -> Self:
        kinds = climate.infrared_kinds if is_infrared else climate.kinds
        kind = "dry" if is_dry else rng.weighted(kinds)
        if climate.has_balls:
            return cls(kind, rng.between(6, 22) * scale, has_balls=True)
        least = 11 if kind in SNOWS or kind in ("infrared", "insects") else 6
        return cls(
            kind, (rng.between(20, 42) if rng.happens(0.6) else rng.between(least, 60)) * scale
        )

    @property
    def least_white(self) -> float:
        """Return the width in pixels of the narrowest white ball that can be told from weather."""
        return 0 if self.kind == "dry" or self.kind in RAINS else 1.15 * self.widest

    def over(
        self, frames: list[Array], ticks: Array, rng: Rng, scale: float, beam: Array | None
    ) -> list[Array]:
        """Return the frames with this weather over them. With a `beam`, it shows only there."""
        if self.kind == "dry":
            return frames
        zoom = rng.between(0.4, 0.9) * scale**0.7 / MIN_SCALE
        wind = rng.normal(0, 0.25 if rng.happens(0.65) else 0.9)
        chosen = self._makers(rng)
        falls = [make(rng, zoom, wind) for make in chosen]
        shape = frames[0].shape[:2]
        lit = _lighting(rng, shape) if beam is None else beam
        # Streaks so dense that they merge make a haze, which stays, and a texture, which must go.
        merged = rng.uniform(0.6, 1) * (self.kind == "curtain")
        blur = rng.between(0.3, 0.5 if self.kind == "shower" else 1.1) * scale**0.5
        light = self._light(rng, float(frames[0][..., 0].mean()))
        turns = rng.integers(1, 4) * (self.kind in SNOWS and rng.happens(0.3))  # by a gale
        is_ragged = rng.happens(0.5 if self.kind in SNOWS else 0.2)
        ragged = _raggedness(rng, shape, scale) if is_ragged else None
        can_burn_out = self.kind not in ("curtain", "drizzle", "shower") and rng.happens(0.16)
        glare = rng.between(1.5, 6) if can_burn_out else 1
        wet = []
        for frame, tick in zip(frames, ticks, strict=True):
            passed = np.ones(shape, np.float32)
            for fall in falls:
                layer = particles.transmission(shape, self._narrow(fall(shape, tick)))
                passed *= _burnt_out(layer, glare) if can_burn_out else layer
            cover = 1 - np.rot90(passed, turns)
            if ragged is not None:
                cover = cv2.remap(cover, *ragged, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
            cover = cv2.GaussianBlur(cover, (0, 0), blur)
            cover = (cover - merged * cover.mean()) * lit
            wet.append(covered(frame, cover, light))
        return wet

    def _makers(self, rng: Rng) -> list[Maker]:
        """Choose the layers of particles: those of this kind, and some that often come with it."""
        chosen = MAKERS[self.kind] * (2 if rng.happens(0.2) else 1)
        extras = [
            (_blobs, SNOWS, 0.7),
            (_near_snow, SNOWS, 0.35),
            (_near_rain, {"rain", "infrared"}, 0.25),
            (drips, MAKERS.keys() - {"insects"}, 0.2),
            (_splashes, RAINS, 0.3),
        ]
        return chosen + [
            make for make, kinds, chance in extras if self.kind in kinds and rng.happens(chance)
        ]

    def _narrow(self, strokes: Strokes) -> Strokes:
        kept = (2 * strokes.radius < self.widest) | (strokes.blur >= OUT_OF_FOCUS * strokes.radius)
        return Strokes(*(field[kept] for field in strokes))

    def _light(self, rng: Rng, level: float) -> Array:
        """Choose the particles' YUV, mostly near white.

        Unlit flakes are darker, and lamps tint them.
        """
        luma = rng.uniform(205, 255)
        if self.kind == "sky":
            luma = rng.uniform(125, 195)
        elif rng.happens(0.2):
            luma = rng.uniform(min(level + 35, 205), 215)
        tint = rng.normal(0, 15 if level < 70 and rng.happens(0.4) else 1.5)
        return np.array([luma, 128 - tint, 128 + 0.7 * tint], np.float32)


def _burnt_out(passed: Array, glare: float) -> Array:
    """Make sparse particles more opaque, as a lamp beside the lens does by overexposing them."""
    sparseness = max(0.0, 1 - (1 - float(passed.mean())) / DENSE)
    return cv2.pow(passed, 1 + (glare - 1) * sparseness)


def _lighting(rng: Rng, shape: tuple[int, ...]) -> Array | float:
    lit = lighting.lamplight(shape, rng.between(0.2, 1), rng) if rng.happens(0.22) else 1.0
    lit *= rng.between(0.06, 0.6) if rng.happens(0.2) else 1  # as at dusk
    if rng.happens(0.2):  # gusts, or a light that reaches only some of it
        lit *= (0.6 + clouds(rng, (rng.between(1, 4),) * 2, shape, 1)).clip(0, 1)
    return lit


def _raggedness(rng: Rng, shape: tuple[int, ...], scale: float) -> tuple[Array, Array]:
    """Return remap coordinates that bend round flakes out of shape, so they tumble as they fall."""
    grain = rng.between(3, 9) * scale**0.7
    bends = (clouds(rng, (shape[1] / grain, shape[0] / grain), shape, 1) for _ in range(2))
    depth = grain * rng.uniform(0.08, 0.25)
    rows, columns = (
        place + depth * bend
        for place, bend in zip(np.indices(shape, np.float32), bends, strict=True)
    )
    return columns, rows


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
