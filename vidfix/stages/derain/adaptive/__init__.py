"""The default method of `derain` and `desnow`: a trained network chooses among real pixels."""

from typing import Literal, NamedTuple

import numpy as np

from vidfix.analysis import glance, motion
from vidfix.filter import Treatment
from vidfix.frame import Array, Frame, resize
from vidfix.grading.masks import mask_frame
from vidfix.lazy import cv2
from vidfix.schedule import Schedule
from vidfix.stage import Quality, Window, param
from vidfix.stages.derain.adaptive import (
    background,
    blend,
    detector,
    features,
    insects,
    layout,
    maps,
    network,
)
from vidfix.stages.derain.adaptive.background import Background, remembered
from vidfix.stages.derain.adaptive.levels import DETECTOR, LEVELS, Level, level_for
from vidfix.stages.derain.adaptive.neighbours import Neighbours
from vidfix.stages.derain.adaptive.stack import FrameStack
from vidfix.stages.derain.base import Precipitation

# A resting stage wakes when bright spikes exceed the dark ones by this factor and this share.
ONE_SIDED = 1.3
FEW_SPECKS = 0.0003  # of the pixels
ASKED = 1.5  # times as sensitive a detector, for a user who has said that there is weather
VISIBLE = 4  # levels that a pixel must change by to count as weather
LARGEST = "The widest sharp particle, in percent of the frame's shorter side. Wider things stay."


class Analysis(NamedTuple):
    is_due: bool
    stack: FrameStack | None
    probabilities: Array | None  # of weather, for each tile


class Job(NamedTuple):
    stack: FrameStack
    level: Level


class AdaptiveRain(Precipitation, Treatment):
    """Replaces drops with what lay behind them, and acts only while something is falling.

    A trained network compares each frame with the remembered scene and with four aligned
    neighbours. It decides how much of each pixel is weather, and which real pixels show what lay
    behind. The result stays among the real levels around it.
    """

    behind = 6  # enough different frames even if the camera repeats them
    ahead = 2
    any_neighbours = True
    condition = "precipitation"
    rests = True
    fade_seconds = 0.2  # particles come and go anyway, so a quick fade does not show
    advice = "for fainter or sparser weather, raise its sensitivity"
    measures = (*Precipitation.measures, "precipitation_coverage")
    kernel_modules = *motion.KERNEL_MODULES, background, features, maps, blend

    quality: Quality = param(
        "balanced", "fast suits many cameras or a small machine; best is many times slower."
    )
    sensitivity: float = param(
        1.0, "Above 1, acts on sparser weather and nearer to moving things; below, less.", 0.25, 4
    )
    largest: float = param(6.0, LARGEST, 0.5, 25)

    _is_stepped_down: bool = False

    def reset(self) -> None:
        super().reset()
        asked = ASKED if self.when == "always" else 1
        self._detector = detector.Detector(self.sensitivity * asked)
        self._background: Background | None = None  # kept only while there is weather

    def schedule(self) -> Schedule:
        return detector.schedule()

    @property
    def is_resting(self) -> bool:
        return super().is_resting and not self._detector.has_hint

    def suspects(self, window: Window) -> bool:
        bright, dark = glance.spikes(window.current, window[-1], window[1])
        return bright > FEW_SPECKS + ONE_SIDED * dark

    @property
    def can_step_down(self) -> bool:
        return self.quality != "fast"

    def step_down(self, is_down: bool) -> None:
        self._is_stepped_down = is_down

    def prepare(self) -> None:
        for level in DETECTOR, LEVELS["fast"], LEVELS[self.quality]:
            network.load(level.weights)

    def analyse(self, window: Window, due: bool) -> Analysis:
        """Do ahead what `update` is likely to want. A wrong guess costs time, and no more."""
        found = getattr(self, "_detector", None)  # there is none before the first `reset`
        stack = _aligned(window) if due or (found and found.is_wet) else None
        probes = due and not (found and found.is_steady)
        return Analysis(due, stack, self._probe(window, stack) if stack and probes else None)

    def update(
        self, window: Window, measured: Analysis, seconds: float
    ) -> Job | Literal["dry"] | None:
        found, (is_due, stack, probabilities) = self._detector, measured
        if found.wants_probe(is_due, seconds) and stack:
            found.update(self._probe(window, stack) if probabilities is None else probabilities)
        window.record(precipitation_coverage=found.coverage, precipitation_share=0.0)
        self.fade(float(found.is_wet), seconds)

        if not found.is_wet or not (stack := stack or _aligned(window)):
            self._background = None
            return "dry" if self.show == "mask" else None
        pixels = window.current.y.size
        scale = DETECTOR.reduction(pixels)
        self._background = remembered(self._background, stack.luma, window, scale, seconds)
        interval = abs(float(window.current.time - window[-1].time))
        level = level_for("fast" if self._is_stepped_down else self.quality, pixels, interval)
        return Job(stack._replace(background=self._background.luma), level)

    def apply(self, window: Window, settings: Job | Literal["dry"]) -> Frame:
        frame = window.current
        if isinstance(settings, str):
            return mask_frame(frame, np.zeros_like(frame.y))
        stack, level = settings
        caution, pixels = level.caution_at(self.sensitivity), frame.y.size
        luma = network.clean_luma(stack, level, caution, self._widest(frame), pixels)
        removed = cv2.absdiff(frame.y, luma)
        mask = cv2.threshold(removed, VISIBLE, 255, cv2.THRESH_BINARY)[1]
        window.record(precipitation_share=cv2.countNonZero(mask) / mask.size)
        if self.show == "mask":
            return mask_frame(frame, mask)
        removed, reach = resize(removed, frame.u.shape), layout.reach(pixels)
        u, v = (blend.blend_chroma(five, removed, reach) for five in stack.chroma)
        return frame.with_planes(luma, u, v)

    def _probe(self, window: Window, stack: FrameStack) -> Array:
        """Return each tile's probability of weather."""
        frame, widest = window.current, self._widest(window.current)
        probabilities = network.detect(stack, DETECTOR, widest, frame.y.size)
        if insects.is_infrared(frame):
            trails = insects.trails(stack, widest, probabilities.shape)
            probabilities = np.maximum(probabilities, trails)
        # Seen from one side, all that moves can pass for weather. The next frame has two.
        if not window.past and len(window.future) > 1:
            onward = Window(window.future[0], (frame,), window.future[1:])
            if second := _aligned(onward):
                probabilities = min(probabilities, self._probe(onward, second), key=np.sum)
        return probabilities

    def _widest(self, frame: Frame) -> float:
        """Return `largest` in pixels."""
        return self.largest / 100 * min(frame.height, frame.width)


class AdaptiveSnow(AdaptiveRain):
    """Replaces flakes with what lay behind them, and acts only while something is falling.

    This is the method of `derain`, allowing wider particles. It removes rain as well, and insects
    at an infrared lamp.
    """

    largest: float = param(10.0, LARGEST, 0.5, 25)


def _aligned(window: Window) -> FrameStack | None:
    """Return None for frozen video, and with one neighbour, which would leave ghosts."""
    neighbours = Neighbours.nearest(window)
    if neighbours is None or len(neighbours.longer) + len(neighbours.shorter) < 2:
        return None
    return FrameStack.of(neighbours)
