"""The default method of `derain` and `desnow`: a small network chooses among real pixels."""

import math
from typing import Literal, NamedTuple

import numpy as np

from vidfix.analysis import glance, motion
from vidfix.analysis.thresholds import score
from vidfix.filter import Treatment
from vidfix.frame import Array, Frame, resize
from vidfix.grading.masks import mask_frame
from vidfix.lazy import cv2
from vidfix.schedule import Schedule
from vidfix.stage import Window, param
from vidfix.stages.derain.adaptive import background, detector, features, guards, mix, network
from vidfix.stages.derain.adaptive.background import Background, remembered
from vidfix.stages.derain.adaptive.features import Scene
from vidfix.stages.derain.adaptive.masks import square
from vidfix.stages.derain.adaptive.neighbours import Five, Neighbours
from vidfix.stages.derain.base import Precipitation

LIKELY = (0.1, 0.3)  # the probability of weather at which cleaning starts in a tile, and is whole
NEARBY = 5  # tiles across the square that it counts for
FEW_SPECKS, ONE_SIDED = 0.0003, 1.3  # a share of the pixels; bright spikes over dark ones
ASKED = 1.5  # times as sensitive a detector, for a user who has said that there is weather
KEENNESS = 0.75  # added to the bias, for each doubling of `sensitivity`
VISIBLE = 4  # levels that a pixel must change by to count as weather
LARGEST = "The widest particle, in percent of the picture's shorter side. Wider things stay."


class Aligned(NamedTuple):
    scene: Scene
    chroma: tuple[Five, ...]


class Analysis(NamedTuple):
    is_due: bool
    aligned: Aligned | None
    weather: Array | None  # each tile's probability


class Settings(NamedTuple):
    aligned: Aligned
    background: Background
    probabilities: Array  # of weather over the last second
    strength: float


class AdaptiveRain(Precipitation, Treatment):
    """Replaces drops with what lay behind them, and acts only where something has been falling.

    A small trained network compares each frame with the remembered scene and with four aligned
    neighbours. It decides how much of each pixel is weather, and which real pixels show what lay
    behind. It never draws one, and what is seen to move as a solid thing is out of its reach.
    """

    behind = 6  # enough different pictures even if the camera repeats frames
    ahead = 2
    any_neighbours = True
    condition = "precipitation"
    rests = True
    advice = "for fainter or sparser weather, raise its sensitivity"
    measures = (*Precipitation.measures, "precipitation_coverage")
    kernel_modules = *motion.KERNEL_MODULES, background, features, mix

    sensitivity: float = param(
        1.0, "Above 1, acts on sparser weather and nearer to moving things; below, less.", 0.25, 4
    )
    largest: float = param(2.5, LARGEST, 0.5, 25)

    def reset(self) -> None:
        super().reset()
        self._detector = detector.Detector(
            self.sensitivity * (ASKED if self.when == "always" else 1)
        )
        self._background: Background | None = None  # kept only while there is weather

    def schedule(self) -> Schedule:
        return detector.schedule()

    def suspects(self, window: Window) -> bool:
        bright, dark = glance.spikes(window.current, window[-1], window[1])
        return self._detector.has_hint or bright > FEW_SPECKS + ONE_SIDED * dark

    def prepare(self) -> None:
        network.load()

    def analyse(self, window: Window, due: bool) -> Analysis:
        """Does ahead what `update` is likely to want. A wrong guess costs time, and no more."""
        found = getattr(self, "_detector", None)  # there is none before the first `reset`
        aligned = self._aligned(window) if due or (found and found.need) else None
        looks = due and not (found and found.is_steady)
        return Analysis(due, aligned, self._look(window, aligned) if aligned and looks else None)

    def update(
        self, window: Window, measured: Analysis, seconds: float
    ) -> Settings | Literal["dry"] | None:
        found, (is_due, aligned, weather) = self._detector, measured
        if found.wants_look(is_due, seconds) and aligned:
            found.update(self._look(window, aligned) if weather is None else weather)
        window.record(precipitation_coverage=found.coverage, precipitation_share=0.0)
        weight = self.fade(found.need, seconds)

        if not found.need or not (aligned := aligned or self._aligned(window)):
            self._background = None
            return "dry" if self.show == "mask" else None
        five, scale = aligned.scene.luma, aligned.scene.scale
        self._background = remembered(self._background, five, window, scale, seconds)
        strength = found.need / max(found.need, weight)  # the chain applies the weight itself
        return Settings(aligned, self._background, found.probabilities, strength)

    def apply(self, window: Window, settings: Settings | Literal["dry"]) -> Frame:
        frame = window.current
        if isinstance(settings, str):
            return mask_frame(frame, np.zeros_like(frame.y))
        scene, chroma = settings.aligned
        planes = *scene.luma, settings.background.luma
        luma = mix.clean_luma(planes, self._plan(settings), scene.scale)
        removed = cv2.absdiff(frame.y, luma)
        mask = cv2.threshold(removed, VISIBLE, 255, cv2.THRESH_BINARY)[1]
        window.record(precipitation_share=cv2.countNonZero(mask) / mask.size)
        if self.show == "mask":
            return mask_frame(frame, mask)
        removed = resize(removed, frame.u.shape)
        u, v = (mix.clean_chroma(five, removed, scene.scale) for five in chroma)
        return frame.with_planes(luma, u, v)

    def _look(self, window: Window, aligned: Aligned) -> Array:
        """Each tile's probability of weather, judged without memory: none is kept in the dry."""
        scene = aligned.scene
        seen = features.gather(scene, Background.of(scene.luma))
        weather = network.predict(seen).weather
        weather = weather * guards.flickering(seen.reduced, weather.shape)
        # Seen from one side, all that moves can pass for weather. The next frame has two.
        if not window.past and len(window.future) > 1:
            onward = Window(window.future[0], (window.current,), window.future[1:])
            if second := self._aligned(onward):
                weather = np.minimum(weather, self._look(onward, second))
        return weather

    def _aligned(self, window: Window) -> Aligned | None:
        """None in a frozen picture, or with one neighbour, whose movers would become ghosts."""
        neighbours = Neighbours.nearest(window)
        if neighbours is None or len(neighbours.longer) + len(neighbours.shorter) < 2:
            return None
        luma, chroma = window.current.y, (neighbours.five(1), neighbours.five(2))
        widest = self.largest / 100 * min(luma.shape)
        return Aligned(Scene.of(neighbours, chroma, widest, features.scale_of(luma)), chroma)

    def _plan(self, settings: Settings) -> mix.Plan:
        scene = settings.aligned.scene
        seen = features.gather(scene, settings.background)
        prediction = network.predict(seen)
        keenness = math.log2(self.sensitivity)
        plan = guards.limited(prediction, seen, scene.widest / scene.scale, keenness)
        likely = np.maximum(settings.probabilities, prediction.weather)
        likely = cv2.dilate(likely, square(NEARBY))
        likely = detector.weighted(likely, self.sensitivity)
        most = (score(likely, LIKELY) * (settings.strength * mix.WHOLE)).astype(np.uint8)
        cells, bias = plan.cells[mix.MOST], plan.pixels[mix.BIAS]
        cv2.min(cells, features.on_cells(most, cells.shape), cells)
        cv2.add(bias, round(KEENNESS * keenness * mix.BIAS_UNITS), bias)
        return plan


class AdaptiveSnow(AdaptiveRain):
    """Replaces flakes with what lay behind them, and acts only where something has been falling.

    This is the method of `derain`, allowing wider particles. It removes rain as well.
    """

    largest: float = param(4.0, LARGEST, 0.5, 25)
