"""Chooses an example's weather, and lays it over the frames."""

from typing import NamedTuple, Self

import cv2
import numpy as np

from sample_videos.canvas import clouds
from training.falls import RAINS, SNOWS, layers
from training.rng import Rng
from training.sprites import covered
from vidfix.frame import Array
from vidfix.stages.simulate import lighting, particles
from vidfix.stages.simulate.particles import MIN_SCALE, Strokes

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
OUT_OF_FOCUS = 0.8  # blur over radius, from which a particle of any width is weather
DENSE = 0.05  # the mean cover, from which particles no longer burn out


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
        chosen = layers(self.kind, rng)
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
