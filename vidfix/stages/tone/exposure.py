"""Implements the default method of `tone`."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vidfix.analysis import judge, local_stats, probe
from vidfix.analysis.exposure import Flicker, exposure_blocks
from vidfix.analysis.local_stats import LocalStats
from vidfix.analysis.sampling import quantile
from vidfix.analysis.smoothing import soft_step
from vidfix.analysis.steady import Steady, View
from vidfix.filter import Schedule, Treatment
from vidfix.frame import Array, Frame
from vidfix.stage import Window, param
from vidfix.stages.tone import lift, metering
from vidfix.stages.tone.lift import Lift, Places

INTERVAL = 0.2  # seconds between meterings
DARK = (0.0, 1.5)  # the judge's log-odds, over which `when: needed` fades the stage in
USEFUL_GAIN = (1.2, 1.6)  # and the gain over which it does
DIM = 0.25  # of white; an idle stage wakes when the mean luma is lower

EMPTY_WEIGHT = 0.2  # how much a featureless block counts, relative to one with detail
# A place is lifted the less, the more light it has. So people in shadow gain most, and lit ground
# keeps its level.
LIT = (0.12, 0.4)  # of white: the illumination
MAX_LIFT = (0.85, 0.1)  # of white, at its two ends
# In a nearly black image, compression has left little but blocks to lift. So the limit of the gain
# and the saturation both rise with the share of blocks that have detail.
FULLNESS = (0.3, 0.9)  # that share
GAIN_LIMITS = (7, 64)  # at its two ends
SATURATION = (0.7, 1)  # the share of the gain that chroma gets there
HIGHLIGHTS = 0.996  # quantile of luma
# A dim room is lifted evenly. Among lamps, that would turn a black sky into a tinted glow.
LAMPLIT = (0.35, 0.55)  # of white: the highlights over which a scene comes to count as lamplit
NIGHT_GAIN = 4.5  # the limit of the gain in a lamplit scene
NIGHT_LIFT = 0.55  # of white: the furthest that its shadows are lifted
NIGHT_SATURATION = 0.55  # the share of the gain that chroma gets there
EMPTY_GAIN_SHARE = 0.2  # of the gain, which empty sky gets there

MAX_FLICKER = 1.12  # a larger gain between frames is a real change of light
FLICKER_POWER = 1.2  # only the added light is deflickered, so it must swing more than the flicker


class Grade(NamedTuple):
    """Says how a scene is to be lifted. Brightness runs from 0 to 1."""

    mean: float  # of the scene, without its lamps
    stops: float  # log₂ of the gain of the deepest shadows
    black: float
    u: float  # the tint of black, in levels
    v: float
    saturation: float  # the share of the gain that chroma gets
    share: Array  # These three are the maps of `Places`.
    max_lift: Array
    emptiness: Array


class Measured(NamedTuple):
    around: LocalStats
    blocks: Array  # from `exposure_blocks`
    sampled: tuple[View, metering.Blocks] | None


class ExposureSettings(NamedTuple):
    around: LocalStats
    lift: Lift
    grade: Grade


class Exposure(Treatment):
    """Brightens the detail in the shadows. Empty black stays dark, and lit places stay as they are.

    The gain is greatest in deep shadow and falls to 1 at white, the sooner where there is light
    nearby. It is held steady while headlights or people pass.
    """

    condition = "darkness"
    can_idle = True
    fade_seconds = 3.0  # The gain is large by the time that a dusk counts as dark.
    measures = ("scene_brightness", "exposure_gain")
    kernel_modules = local_stats, lift

    brightness: float = param(
        0.48, "The mean to lift a scene to, as a share of white. Empty parts stay darker.", 0.1, 0.8
    )
    max_gain: float = param(20.0, "The most that shadows are multiplied by.", 1, 64)

    def reset(self) -> None:
        super().reset()
        self._flicker, self._judge = Flicker(max_gain=MAX_FLICKER), judge.Judge()
        self._grade: Steady[metering.Blocks, Grade] = Steady()

    def prepare(self) -> None:
        if self.when == "needed":
            judge.session()

    def schedule(self) -> Schedule:
        return Schedule(INTERVAL)

    def should_wake(self, window: Window) -> bool:
        return probe.unlit_mean(window.current) < DIM

    def analyse(self, window: Window, due: bool, hint: None) -> Measured:
        frame = window.current
        around = local_stats.of(frame)
        blocks = exposure_blocks(around.luma / (frame.colour.white - frame.colour.black))
        sampled = (View.of(frame), metering.sample(frame, around)) if due else None
        return Measured(around, blocks, sampled)

    def update(self, window: Window, measured: Measured, seconds: float) -> ExposureSettings | None:
        flicker_gain = self._flicker.gain(measured.blocks, seconds)
        if measured.sampled:
            self._grade.add(*measured.sampled, self._meter)
        grade = self._grade.update(seconds)
        gain = 2**grade.stops
        window.record(scene_brightness=grade.mean)
        need = soft_step(gain, USEFUL_GAIN)
        if self.when == "needed":
            need *= soft_step(self._judge.update(window.current, seconds).darkness, DARK)
        if not self.fade(need, seconds):
            return None
        window.record(exposure_gain=gain)
        if gain < 1.01:
            return None
        acting = min(gain - 1, 1)
        settings = Lift(
            gain=1 + (gain - 1) * flicker_gain**FLICKER_POWER,
            smoothing=acting,
            black=grade.black * acting,
            u=grade.u * acting,
            v=grade.v * acting,
            saturation=grade.saturation,
        )
        return ExposureSettings(measured.around, settings, grade)

    def apply(self, window: Window, settings: ExposureSettings) -> Frame:
        around, curve, grade = settings
        frame = replace(window.current, shadow_gain=window.current.shadow_gain * 2**grade.stops)
        return lift.lifted(
            frame, around, curve, Places(grade.share, grade.max_lift, grade.emptiness)
        )

    def _meter(self, blocks: metering.Blocks) -> Grade:
        black = metering.black(blocks)
        lamplit = soft_step(quantile(blocks.source, HIGHLIGHTS), LAMPLIT)
        in_shadow = MAX_LIFT[0] + lamplit * (NIGHT_LIFT - MAX_LIFT[0])
        light = soft_step(metering.illumination(blocks), LIT)
        max_lift = in_shadow + light * (MAX_LIFT[1] - in_shadow)
        emptiness = metering.emptiness(blocks)
        places = Places(1 - lamplit * (1 - EMPTY_GAIN_SHARE) * emptiness, max_lift, emptiness)

        active = blocks.active
        levels, detail = (each[active].ravel() for each in (blocks.value, blocks.detail))
        levels, fullness = np.minimum(levels, quantile(levels, probe.LIT)), float(detail.mean())
        max_gain = min(self.max_gain, 2 ** np.interp(fullness, FULLNESS, np.log2(GAIN_LIMITS)))
        max_gain *= min(1, NIGHT_GAIN / max_gain) ** lamplit
        gain = self._gain((levels - black.level).clip(0, 1), detail, max_gain)
        saturation = min(
            float(np.interp(fullness, FULLNESS, SATURATION)), NIGHT_SATURATION**lamplit
        )
        return Grade(float(levels.mean()), math.log2(gain), *black, saturation, *places)

    def _gain(self, levels: Array, detail: Array, max_gain: float) -> float:
        """Return the gain, up to `max_gain`, that brings blocks with detail to `brightness`."""
        gains = max_gain ** np.linspace(0, 1, 16, dtype=np.float32)
        results = levels * lift.gains(levels, gains[:, None], MAX_LIFT[0])
        light = results @ (EMPTY_WEIGHT + (1 - EMPTY_WEIGHT) * detail)
        return float(np.interp(self.brightness * detail.sum(), light + 1e-6, gains))
