"""The default method of `tone`."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vidfix.analysis import glance, surroundings
from vidfix.analysis.exposure import Flicker, exposure_blocks
from vidfix.analysis.sampling import quantile
from vidfix.analysis.smoothing import Smoothed
from vidfix.analysis.surroundings import Surroundings
from vidfix.analysis.thresholds import score
from vidfix.filter import Treatment
from vidfix.frame import Array, Frame
from vidfix.stage import Window, param
from vidfix.stages.tone import lift, shadows
from vidfix.stages.tone.lift import Lift
from vidfix.stages.tone.shadows import Sample

EMPTY_WEIGHT = 0.2  # how much a featureless block counts, against one with detail
# Sensors raise black. If the darkest DARK_SHARE of the picture is featureless, the level at the
# BLACK_SHARE quantile is taken for black, up to MOST_BLACK.
DARK_SHARE, BLACK_SHARE, MOST_BLACK = 0.25, 0.08, 0.1
EMPTY = (0.15, 0.7)  # the share of blocks with detail, over which an area stops being featureless
LIT_LEVEL = 1.35  # times `brightness`: the highlights are lifted no further than about this
# As the share of blocks with detail rises over FULLNESS, so do the gain's limit and the saturation:
# in a nearly black picture, compression has left little but blocks to lift.
FULLNESS, BEARABLE_GAIN, SATURATION = (0.3, 0.9), (7, 64), (0.7, 1)
# Among lamps, what they light needs little gain, the rest is flare, and all of it is tinted.
LAMPLIT = (0.35, 0.55)  # the highlights
NIGHT_GAIN, NIGHT_SATURATION = 4.5, 0.55

ADAPTING = 2.0  # seconds to raise the gain: longer than headlights take to sweep past
LAMPS_STAY = 30.0  # seconds for lamps to count, so that passing headlights do not
LETTING_GO = 0.06  # seconds to cut it
MOST_FLICKER = 1.12  # a larger step between frames is a real change of light, not flicker
OVERSTEER = 1.2  # only the added light is steadied, so it must swing more than the flicker
TOO_BRIGHT = (1.02, 1.3)  # gain over the wanted gain, as the time goes from ADAPTING to LETTING_GO

# For `when: needed`: ranges over which the strength falls from 1 to 0.
NEEDED = (0.13, 0.2)  # the scene's brightness
LIT_SUBJECT = (0.35, 0.5)  # its highlights: a lit subject may be meant to have a dark ground
IDLE = (1.2, 1.6)  # the wanted gain; here the strength rises from 0 to 1


class Scene(NamedTuple):
    """Brightness runs from 0 to 1."""

    stops: float  # the gain's logarithm, which is averaged so that a flash weighs as a dip does
    mean: float
    top: float
    black: float
    u: float  # the tint of black, in levels
    v: float
    fullness: float  # the share of the picture that holds something


class Measured(NamedTuple):
    around: Surroundings
    blocks: Array  # of exposure
    levels: Array  # the sample's brightness, short of lamps
    held: Array
    bareness: Array
    filmed: glance.Light  # before any stage, so that none is answered
    scene: Scene  # without `stops` and `mean`, which `update` works out after deflickering


class Settings(NamedTuple):
    around: Surroundings
    lift: Lift
    worth: Array
    gain: float


class Exposure(Treatment):
    """Brightens what the shadows hold. Empty black stays quiet, and lamps keep their detail.

    The gain is greatest in deep shadow and falls to 1 at white. It follows each pixel's
    surroundings, so lit things keep their contrast. Brightness is the greatest of R, G and B, so
    that a deep blue is not taken for darkness.
    """

    condition = "darkness"
    rests = True
    measures = ("scene_brightness", "exposure_gain")
    kernel_modules = surroundings, lift

    brightness: float = param(
        0.48, "The mean to lift a scene to, as a share of white. Empty parts stay darker.", 0.1, 0.8
    )
    max_gain: float = param(20.0, "The most that shadows are multiplied by.", 1, 64)

    def reset(self) -> None:
        super().reset()
        self._flicker = Flicker(most=MOST_FLICKER)
        self._bareness: Smoothed[Array] = Smoothed()
        self._filmed: Smoothed[float] = Smoothed()
        self._age = self._lamplit = 0.0  # the former in seconds
        self._scene: Scene

    def suspects(self, window: Window) -> bool:
        return glance.light(window.current).mean < NEEDED[1]

    def analyse(self, window: Window, due: bool) -> Measured:
        around, colour = surroundings.of(window.current), window.current.colour
        sample = shadows.sample(around, colour)
        scene = _scene_of(sample)
        blocks = exposure_blocks(around.luma / (colour.white - colour.black))
        levels, filmed = np.minimum(sample.value, scene.top), glance.light(window.current)
        bareness = shadows.bareness(around)
        return Measured(around, blocks, levels, sample.held, bareness, filmed, scene)

    def update(self, window: Window, measured: Measured, seconds: float) -> Settings | None:
        steadying, is_new = self._flicker.gain(measured.blocks, seconds), not self._age
        self._age += seconds
        levels = measured.levels * steadying
        share = 1 if is_new else 1 - math.exp(-seconds / LAMPS_STAY)
        lamplit = score(measured.filmed.highlights, LAMPLIT)
        self._lamplit += share * (lamplit - self._lamplit)
        wanted = self._gain((levels - measured.scene.black).clip(0, 1), measured.held)
        scene = measured.scene._replace(stops=math.log2(wanted), mean=float(levels.mean()))
        self._scene = scene = scene if is_new else self._followed(self._scene, scene, seconds)
        worth = 1 - self._lamplit * self._bareness.update(measured.bareness, seconds)
        window.record(scene_brightness=scene.mean)
        filmed = self._filmed.update(measured.filmed.mean, seconds)
        gain, is_light = 2**scene.stops, score(max(scene.mean, filmed), NEEDED)
        is_dark = (1 - is_light) * (1 - score(scene.top, LIT_SUBJECT))
        if not self.fade(is_dark * score(gain, IDLE), seconds):
            return None
        window.record(exposure_gain=gain)
        if gain < 1.01:
            return None
        acting = min(gain - 1, 1)
        saturation = float(np.interp(scene.fullness, FULLNESS, SATURATION))
        settings = Lift(
            gain=1 + (gain - 1) * steadying**OVERSTEER,
            smoothing=acting,
            black=scene.black * acting,
            u=scene.u * acting,
            v=scene.v * acting,
            saturation=min(saturation, NIGHT_SATURATION**self._lamplit),
        )
        return Settings(measured.around, settings, worth, gain)

    def apply(self, window: Window, settings: Settings) -> Frame:
        frame = replace(window.current, shadow_gain=window.current.shadow_gain * settings.gain)
        return lift.lifted(frame, settings.around, settings.lift, settings.worth)

    def _gain(self, levels: Array, held: Array) -> float:
        """The gain that gives the picture enough light for the share of it that holds something."""
        most = min(self.max_gain, 2 ** np.interp(held.mean(), FULLNESS, np.log2(BEARABLE_GAIN)))
        most *= min(1, NIGHT_GAIN / most) ** self._lamplit
        gains = most ** np.linspace(0, 1, 16, dtype=np.float32)
        results = levels * lift.gains(levels, gains[:, None])
        light = results @ (EMPTY_WEIGHT + (1 - EMPTY_WEIGHT) * held)
        enough = np.interp(self.brightness * held.sum(), light + 1e-6, gains)
        return float(min(enough, np.interp(self.brightness * LIT_LEVEL, results.max(1), gains)))

    def _followed(self, before: Scene, now: Scene, seconds: float) -> Scene:
        """Slowly into the dark, and quickly out of it."""
        excess = 2 ** (before.stops - now.stops)
        haste = np.interp(excess, TOO_BRIGHT, (1 / ADAPTING, 1 / LETTING_GO))
        share = max(seconds / self._age, 1 - math.exp(-haste * seconds))
        return Scene._make(old + share * (new - old) for old, new in zip(before, now, strict=True))


def _scene_of(sample: Sample) -> Scene:
    darkest = sample.luma <= quantile(sample.luma, DARK_SHARE)
    _, u, v, _, held = (float(each[darkest].mean()) for each in sample)
    empty = 1 - score(held, EMPTY)
    black = empty * min(max(quantile(sample.luma, BLACK_SHARE), 0), MOST_BLACK)
    top, fullness = quantile(sample.value, glance.LIT), float(sample.held.mean())
    return Scene(0, 0, top, black, empty * u, empty * v, fullness)
