"""Implements the default method of `tone`."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vidfix.analysis import local_stats, probe
from vidfix.analysis.exposure import Flicker, exposure_blocks
from vidfix.analysis.local_stats import LocalStats
from vidfix.analysis.sampling import inside_border, quantile
from vidfix.analysis.smoothing import Smoothed, soft_step
from vidfix.colour import Colour
from vidfix.filter import Treatment
from vidfix.frame import Array, Frame
from vidfix.lazy import cv2
from vidfix.stage import Window, param
from vidfix.stages.tone import lift
from vidfix.stages.tone.lift import BLUE, RED, Lift

EMPTY_WEIGHT = 0.2  # how much a featureless block counts, relative to one with detail
# Sensors raise black. If the image's darkest part is featureless, its level is taken for black.
DARK_SHARE = 0.25  # of the image, which is that part
BLACK_SHARE = 0.08  # quantile of luma that gives the black level
MAX_BLACK = 0.1  # of white
EMPTY = (0.15, 0.7)  # the share of blocks with detail, over which an area stops being featureless
LIT_LEVEL = 1.35  # times `brightness`: the highlights are lifted no further than about this
# In a nearly black image, compression has left little but blocks to lift. So the limit of the gain
# and the saturation both rise with the share of blocks that have detail.
FULLNESS = (0.3, 0.9)  # that share
GAIN_LIMITS = (7, 64)  # at its two ends
SATURATION = (0.7, 1)  # the share of the gain that chroma gets there
# Among lamps, what they light needs little gain, the rest is flare, and all of it is tinted.
LAMPLIT = (0.35, 0.55)  # of white: the highlights over which a scene comes to count as lamplit
NIGHT_GAIN = 4.5  # the limit of the gain in a lamplit scene
NIGHT_SATURATION = 0.55  # the share of the gain that chroma gets there

RISE_SECONDS = 2.0  # to raise the gain, which is longer than headlights take to sweep past
FALL_SECONDS = 0.06  # to cut the gain
LAMP_SECONDS = 30.0  # for lamps to count, so that passing headlights do not
MAX_FLICKER = 1.12  # a larger gain between frames is a real change of light
FLICKER_POWER = 1.2  # only the added light is deflickered, so it must swing more than the flicker
TOO_BRIGHT = (1.02, 1.3)  # gain over wanted gain, as the time goes from RISE_ to FALL_SECONDS

# With `when: needed`, the strength falls from 1 to 0 over the first two ranges.
NEEDED = (0.13, 0.2)  # of white: the scene's brightness
LIT_SUBJECT = (0.35, 0.5)  # of white: its highlights, since a dark background may be intended
USEFUL_GAIN = (1.2, 1.6)  # the wanted gain, over which the strength rises from 0 to 1

SPARSE = np.s_[::3, ::3]  # blocks whose 3×3 neighbourhoods do not overlap
BAR = 1  # levels above black; a border that is darker, and smooth, is a black bar
BAR_ROUGHNESS = -3  # log₂ of levels
# A block has detail if it rises through both ranges. Banding is not rough; noise has no relief.
ROUGH = (-1, 0.25)  # log₂ of levels
RELIEF = (0.12, 0.25)  # levels by which the local means vary
GREEN = (-0.3, -0.6)  # about what a level of U and of V adds to green
# A dim room is lifted evenly. Among lamps that would turn a black sky into a glow, so there the
# gain is suppressed away from objects.
OBJECT_RELIEF = (0.15, 0.45)  # levels; flare is a smooth slope, which has no relief
SPREAD = 5.0  # σ in cells of the map: so wide that no halo shows
CROWDED = (0.2, 0.55)  # the share of the blocks nearby that show objects
EMPTY_GAIN_SHARE = 0.2  # of the gain, which empty sky gets


class Sample(NamedTuple):
    """Holds flat arrays of sampled blocks. Brightness runs from 0 to 1."""

    luma: Array
    u: Array
    v: Array
    value: Array  # the greatest of R, G and B
    detail: Array  # 0 where a block is featureless, 1 where it has detail


class Scene(NamedTuple):
    """Describes a scene's exposure. Brightness runs from 0 to 1."""

    # log₂ of the gain, which is what is averaged, so that a flash weighs as a dip does
    stops: float
    mean: float
    top: float  # the brightest level that is not a lamp
    black: float
    u: float  # the tint of black, in levels
    v: float
    fullness: float  # the share of the image that has detail


class Measured(NamedTuple):
    around: LocalStats
    blocks: Array  # from `exposure_blocks`
    levels: Array  # each sampled block's brightness, capped below the lamps
    detail: Array  # from 0 to 1, for each sampled block
    suppression: Array
    # Measured on the source frame, so that earlier stages cannot feed back into it.
    source: probe.LumaStats
    scene: Scene  # without `stops` and `mean`, which `update` works out after deflickering


class ExposureSettings(NamedTuple):
    around: LocalStats
    lift: Lift
    gain_map: Array
    gain: float


class Exposure(Treatment):
    """Brightens the detail in the shadows. Empty black stays dark, and lamps keep their detail.

    The gain is greatest in deep shadow and falls to 1 at white. It follows each pixel's
    surroundings, so lit things keep their contrast. Brightness is the greatest of R, G and B, so
    that a deep blue is not taken for darkness.
    """

    condition = "darkness"
    can_idle = True
    measures = ("scene_brightness", "exposure_gain")
    kernel_modules = local_stats, lift

    brightness: float = param(
        0.48, "The mean to lift a scene to, as a share of white. Empty parts stay darker.", 0.1, 0.8
    )
    max_gain: float = param(20.0, "The most that shadows are multiplied by.", 1, 64)

    def reset(self) -> None:
        super().reset()
        self._flicker = Flicker(max_gain=MAX_FLICKER)
        self._suppression: Smoothed[Array] = Smoothed()
        self._source_mean: Smoothed[float] = Smoothed()
        self._age = 0.0  # seconds since the scene began
        self._lamplit = 0.0  # from 0 to 1
        self._scene: Scene

    def should_wake(self, window: Window) -> bool:
        return probe.luma_stats(window.current).mean < NEEDED[1]

    def analyse(self, window: Window, due: bool, hint: None) -> Measured:
        around, colour = local_stats.of(window.current), window.current.colour
        sample = _sample_blocks(around, colour)
        scene = _scene_of(sample)
        blocks = exposure_blocks(around.luma / (colour.white - colour.black))
        levels, source = np.minimum(sample.value, scene.top), probe.luma_stats(window.current)
        suppression = _suppression(around)
        return Measured(around, blocks, levels, sample.detail, suppression, source, scene)

    def update(self, window: Window, measured: Measured, seconds: float) -> ExposureSettings | None:
        flicker_gain, is_new = self._flicker.gain(measured.blocks, seconds), not self._age
        self._age += seconds
        levels = measured.levels * flicker_gain
        share = 1 if is_new else 1 - math.exp(-seconds / LAMP_SECONDS)
        lamplit = soft_step(measured.source.highlights, LAMPLIT)
        self._lamplit += share * (lamplit - self._lamplit)
        wanted = self._gain((levels - measured.scene.black).clip(0, 1), measured.detail)
        scene = measured.scene._replace(stops=math.log2(wanted), mean=float(levels.mean()))
        self._scene = scene = scene if is_new else self._followed(self._scene, scene, seconds)
        gain_map = 1 - self._lamplit * self._suppression.update(measured.suppression, seconds)
        window.record(scene_brightness=scene.mean)
        source = self._source_mean.update(measured.source.mean, seconds)
        gain, is_light = 2**scene.stops, soft_step(max(scene.mean, source), NEEDED)
        is_dark = (1 - is_light) * (1 - soft_step(scene.top, LIT_SUBJECT))
        if not self.fade(is_dark * soft_step(gain, USEFUL_GAIN), seconds):
            return None
        window.record(exposure_gain=gain)
        if gain < 1.01:
            return None
        acting = min(gain - 1, 1)
        saturation = float(np.interp(scene.fullness, FULLNESS, SATURATION))
        settings = Lift(
            gain=1 + (gain - 1) * flicker_gain**FLICKER_POWER,
            smoothing=acting,
            black=scene.black * acting,
            u=scene.u * acting,
            v=scene.v * acting,
            saturation=min(saturation, NIGHT_SATURATION**self._lamplit),
        )
        return ExposureSettings(measured.around, settings, gain_map, gain)

    def apply(self, window: Window, settings: ExposureSettings) -> Frame:
        frame = replace(window.current, shadow_gain=window.current.shadow_gain * settings.gain)
        return lift.lifted(frame, settings.around, settings.lift, settings.gain_map)

    def _gain(self, levels: Array, detail: Array) -> float:
        """Return the gain, within the limits, that brings blocks with detail to `brightness`."""
        max_gain = min(self.max_gain, 2 ** np.interp(detail.mean(), FULLNESS, np.log2(GAIN_LIMITS)))
        max_gain *= min(1, NIGHT_GAIN / max_gain) ** self._lamplit
        gains = max_gain ** np.linspace(0, 1, 16, dtype=np.float32)
        results = levels * lift.gains(levels, gains[:, None])
        light = results @ (EMPTY_WEIGHT + (1 - EMPTY_WEIGHT) * detail)
        enough = np.interp(self.brightness * detail.sum(), light + 1e-6, gains)
        return float(min(enough, np.interp(self.brightness * LIT_LEVEL, results.max(1), gains)))

    def _followed(self, before: Scene, now: Scene, seconds: float) -> Scene:
        """Return the smoothed scene, which follows slowly into the dark and quickly out of it."""
        excess = 2 ** (before.stops - now.stops)
        speed = np.interp(excess, TOO_BRIGHT, (1 / RISE_SECONDS, 1 / FALL_SECONDS))
        share = max(seconds / self._age, 1 - math.exp(-speed * seconds))
        return Scene._make(old + share * (new - old) for old, new in zip(before, now, strict=True))


def _scene_of(sample: Sample) -> Scene:
    """Return the black level, its tint, the top level and the fullness of the sampled blocks."""
    darkest = sample.luma <= quantile(sample.luma, DARK_SHARE)
    _, u, v, _, detail = (float(each[darkest].mean()) for each in sample)
    empty = 1 - soft_step(detail, EMPTY)
    black = empty * min(max(quantile(sample.luma, BLACK_SHARE), 0), MAX_BLACK)
    top, fullness = quantile(sample.value, probe.LIT), float(sample.detail.mean())
    return Scene(0, 0, top, black, empty * u, empty * v, fullness)


def _sample_blocks(around: LocalStats, colour: Colour) -> Sample:
    """Return the brightness, tint and detail of sparse blocks inside the black bars."""
    relief = _relief(around.luma)
    bars = (around.luma[SPARSE] < BAR) & (around.roughness[SPARSE] < BAR_ROUGHNESS)
    scene = inside_border(bars, rim=1)
    luma, u, v, roughness, relief = (each[SPARSE][scene].ravel() for each in (*around, relief))
    value = luma + np.maximum(np.maximum(BLUE * u, RED * v), GREEN[0] * u + GREEN[1] * v)
    detail = np.minimum(soft_step(roughness, ROUGH), soft_step(relief, RELIEF))
    span = colour.white - colour.black
    return Sample(luma / span, u, v, (value / span).clip(0, 1), detail)


def _suppression(around: LocalStats) -> Array:
    """Return a coarse map of the share of the gain that each place loses in a lamplit scene."""
    without_specks = cv2.morphologyEx(around.luma, cv2.MORPH_OPEN, np.ones((5, 5), np.uint8))
    objects = soft_step(_relief(without_specks)[SPARSE], OBJECT_RELIEF)
    nearby = cv2.GaussianBlur(objects, (0, 0), SPREAD, borderType=cv2.BORDER_REFLECT)
    suppression: Array = (1 - EMPTY_GAIN_SHARE) * (1 - soft_step(nearby, CROWDED))
    return suppression


def _relief(luma: Array) -> Array:
    """Return the levels by which the local means differ from their own 5×5 mean, on average."""
    return cv2.blur(np.abs(luma - cv2.blur(luma, (5, 5))), (5, 5))
