"""The default method of `derain` and `desnow`: one core, which measures the weather it meets."""

import numpy as np

from vidfix.analysis import motion
from vidfix.frame import Array, Frame, Plane, resize
from vidfix.lazy import cv2
from vidfix.stage import Treatment, Window, param
from vidfix.stages.derain.adaptive.cells import Grid
from vidfix.stages.derain.adaptive.neighbours import Neighbours
from vidfix.stages.derain.adaptive.pixels import clean_chroma, clean_luma
from vidfix.stages.derain.adaptive.plan import Planner
from vidfix.stages.derain.adaptive.survey import SKY, Watch, Weather
from vidfix.stages.derain.base import Precipitation
from vidfix.stages.parts.masks import mask_frame

WET = (0.08, 0.14)  # the coverage at which cleaning starts, and is whole
FIRST_DOUBT = 0.2  # coverage that a scene's first survey may show by chance
DARK_SHARE = 0.4  # of the time and of the tiles around, with dark flakes, for sky to be inverted
VISIBLE = 4  # levels that a pixel must change by to count as weather
LARGEST = "The widest particle, in percent of the picture's shorter side. Wider things stay."


class AdaptiveRain(Precipitation, Treatment):
    """Compares each frame with four aligned neighbours, and acts only while something falls.

    A pixel that outshines the background of its neighbours is replaced by that background: boldly
    where the scene is calm, and warily where something moves. That weather brightens a pixel only
    briefly is the model of Garg and Nayar, as Baukov (2025) describes it.
    """

    behind = 6  # enough different pictures even if the camera repeats frames
    ahead = 2
    condition = "precipitation"
    measures = (*Precipitation.measures, "precipitation_coverage")

    sensitivity: float = param(
        1.0, "Above 1, acts on sparser weather and nearer to moving things; below, less.", 0.25, 4
    )
    largest: float = param(2.5, LARGEST, 0.5, 25)

    def reset(self) -> None:
        self._watch = Watch()
        self._planner = Planner(self.largest / 100, self.sensitivity)

    def need(self, window: Window) -> float:
        coverage = self._watch.observe(window).coverage
        window.record(precipitation_coverage=max(coverage, 0.0), precipitation_share=0.0)
        if len(window.past) < self.behind:
            coverage -= FIRST_DOUBT / (1 + len(window.past))
        return float(np.interp(coverage * self.sensitivity, WET, (0, 1)))

    def process(self, window: Window) -> Frame:
        frame, need = window.current, self.need(window)
        neighbours = Neighbours.nearest(window, 4) if need else None
        if neighbours is None:
            return frame if self.show == "picture" else mask_frame(frame, np.zeros_like(frame.y))

        luma = self._cleaned(neighbours, self._watch.observe(window), need)
        removed = cv2.absdiff(frame.y, luma)
        mask = cv2.threshold(removed, VISIBLE, 255, cv2.THRESH_BINARY)[1]
        window.record(precipitation_share=cv2.countNonZero(mask) / mask.size)
        if self.show == "mask":
            return mask_frame(frame, mask)
        removed = resize(removed, frame.u.shape)
        return frame.with_planes(luma, *(clean_chroma(neighbours.five(i), removed) for i in (1, 2)))

    def _cleaned(self, neighbours: Neighbours, weather: Weather, need: float) -> Plane:
        five, grid = neighbours.five(0), Grid(neighbours.current.y.shape)
        flip = grid.spread(_dark_flakes(neighbours.current, weather, grid), 255)
        changes = grid.changes(five, flip)
        plan = self._planner.plan(changes, weather, one_sided=not neighbours.shorter)
        return clean_luma(five, flip, plan._replace(most=plan.most * need), grid)


class AdaptiveSnow(AdaptiveRain):
    """Compares each frame with four aligned neighbours, and acts only while something falls.

    This is the method of `derain`, allowing wider particles. It removes rain as well.
    """

    largest: float = param(4.0, LARGEST, 0.5, 25)


def _dark_flakes(frame: Frame, weather: Weather, grid: Grid) -> Array:
    """1 for the cells of sky across which dark flakes have been falling."""
    usual = cv2.blur(weather.dark, (3, 3))
    if usual.max() <= DARK_SHARE:
        return np.zeros(grid.shape, np.uint8)
    sky = cv2.medianBlur(resize(motion.reduced(frame), grid.shape), 5) > SKY
    return (sky & (resize(usual, grid.shape) > DARK_SHARE)).view(np.uint8)
