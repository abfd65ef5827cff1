"""Implements the default method of `derain` and `desnow`: a network blends real pixels."""

from typing import Literal, NamedTuple

import numpy as np

from vidfix.analysis import motion, networks, probe
from vidfix.devices import Device
from vidfix.filter import Schedule, Treatment
from vidfix.frame import Array, Frame, resize
from vidfix.grading.tables import mask_frame
from vidfix.lazy import cv2
from vidfix.stage import Quality, Window, param
from vidfix.stages.derain.adaptive import (
    background,
    blend,
    detector,
    features,
    layout,
    maps,
    network,
    placement,
)
from vidfix.stages.derain.adaptive.background import Background, track_background
from vidfix.stages.derain.adaptive.levels import DETECTOR, LEVELS, Level, level_for
from vidfix.stages.derain.adaptive.stack import FrameStack, Neighbours
from vidfix.stages.derain.base import Precipitation

# An idle stage wakes when bright spikes exceed dark ones by this factor, plus this share.
WAKE_SPIKE_RATIO = 1.3
WAKE_SPIKE_SHARE = 0.0003  # of the pixels
ALWAYS_SENSITIVITY = 1.5  # multiplies the detector's sensitivity under `when: always`
VISIBLE = 4  # levels that a pixel must change by to count as weather
LARGEST = "The widest sharp particle to remove, in percent of the frame's shorter side."


class Hint(NamedTuple):
    """Tells `analyse` what `update` has lately needed."""

    is_cleaning: bool = False  # Then every frame needs its stack.
    is_steady: bool = False  # Then most probes are skipped.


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

    behind = 6  # frames; enough different ones even if the camera repeats frames
    ahead = 2
    any_neighbours = True
    condition = "precipitation"
    can_idle = True
    fade_seconds = 0.2  # Particles come and go anyway, so a quick fade does not show.
    advice = "more sensitivity finds fainter falling weather, but never drops on a lens or glass"
    measures = (*Precipitation.measures, "precipitation_coverage")
    kernel_modules = *motion.KERNEL_MODULES, background, features, maps, blend

    quality: Quality = param(
        "balanced", "fast suits many cameras or a small machine; best is many times slower."
    )
    device: Device = param(
        "auto", "Where the network runs. auto takes a GPU if the gpu extra is installed."
    )
    sensitivity: float = param(
        1.0, "Above 1, acts on sparser weather and nearer to moving things; below, less.", 0.25, 4
    )
    largest: float = param(6.0, LARGEST, 0.5, 25)

    _is_stepped_down: bool = False

    def reset(self) -> None:
        super().reset()
        if self.device != "auto":  # A named GPU that fails must do so before anything is written.
            placement.of(self.device).gpu_for(LEVELS[self.quality])
        boost = ALWAYS_SENSITIVITY if self.when == "always" else 1
        self._detector = detector.Detector(self.sensitivity * boost)
        self._background: Background | None = None  # kept only while there is weather

    def schedule(self) -> Schedule:
        return detector.schedule()

    @property
    def is_idle(self) -> bool:
        return super().is_idle and not self._detector.has_hint

    def should_wake(self, window: Window) -> bool:
        bright, dark = probe.spikes(window.current, window[-1], window[1])
        return bright > WAKE_SPIKE_SHARE + WAKE_SPIKE_RATIO * dark

    @property
    def can_step_down(self) -> bool:
        return self.quality != "fast"

    def step_down(self, is_down: bool) -> None:
        self._is_stepped_down = is_down

    def prepare(self) -> None:
        networks.load(DETECTOR.weights)
        for level in LEVELS[self.quality], LEVELS["fast"], LEVELS["balanced"]:
            networks.load(level.weights)
            placement.of(self.device).gpu_for(level)

    @property
    def hint(self) -> Hint:
        return Hint(self._detector.is_wet, self._detector.is_steady)

    def analyse(self, window: Window, due: bool, hint: Hint | None) -> Analysis:
        """Compute ahead what `update` is likely to need. A stale hint only costs time."""
        is_cleaning, is_steady = hint or Hint()
        stack = _aligned(window) if due or is_cleaning else None
        probabilities = self._probe(window, stack) if stack and due and not is_steady else None
        return Analysis(due, stack, probabilities)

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
        self._background = track_background(self._background, stack.luma, window, scale, seconds)
        interval = abs(float(window.current.time - window[-1].time))
        level = level_for("fast" if self._is_stepped_down else self.quality, pixels, interval)
        return Job(stack._replace(background=self._background.luma), level)

    def apply(self, window: Window, settings: Job | Literal["dry"]) -> Frame:
        frame = window.current
        if isinstance(settings, str):
            return mask_frame(frame, np.zeros_like(frame.y))
        stack, level = settings
        caution, pixels = level.caution_at(self.sensitivity), frame.y.size
        luma = placement.of(self.device).clean_luma(stack, level, caution, self._widest(frame))
        removed = cv2.absdiff(frame.y, luma)
        mask = cv2.threshold(removed, VISIBLE, 255, cv2.THRESH_BINARY)[1]
        window.record(precipitation_share=cv2.countNonZero(mask) / mask.size)
        if self.show == "mask":
            return mask_frame(frame, mask)
        removed, reach = resize(removed, frame.u.shape), layout.reach(pixels)
        u, v = (blend.blend_chroma(planes, removed, reach) for planes in stack.chroma)
        return frame.with_planes(luma, u, v)

    def _probe(self, window: Window, stack: FrameStack) -> Array:
        """Return each tile's probability of weather."""
        frame, widest = window.current, self._widest(window.current)
        probabilities = network.detect(stack, DETECTOR, widest, frame.y.size)
        if detector.is_infrared(frame):
            trails = detector.insect_trails(stack, widest, probabilities.shape)
            probabilities = np.maximum(probabilities, trails)
        # With neighbours on one side only, any motion can pass for weather. The next frame has both
        # sides.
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
    """Return the frame stack, or None if fewer than two neighbours differ:
    one would leave ghosts.
    """
    neighbours = Neighbours.nearest(window)
    if neighbours is None or len(neighbours.longer) + len(neighbours.shorter) < 2:
        return None
    return FrameStack.of(neighbours)
