"""The default method of `derain` and `desnow`."""

from typing import ClassVar

import numpy as np

from vidfix.analysis import motion
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Frame, resize
from vidfix.kernel import in_bands
from vidfix.lazy import cv2
from vidfix.stage import Treatment, Window
from vidfix.stages.derain.adaptive import pixels
from vidfix.stages.derain.adaptive.neighbours import nearest
from vidfix.stages.derain.adaptive.plan import P, Signs, plan
from vidfix.stages.derain.adaptive.survey import survey
from vidfix.stages.derain.base import Precipitation
from vidfix.stages.parts.masks import mask_frame


class Adaptive(Precipitation, Treatment):
    behind = 6
    ahead = 2
    condition = "precipitation"
    widest: ClassVar[int]
    blends: ClassVar[float]

    def reset(self) -> None:
        self._coverage = Smoothed(12)
        self._opacities = Smoothed(12)
        self._index = -1

    def need(self, window: Window) -> float:
        if self._index != window.current.index:
            self._index = window.current.index
            one, other = nearest(window, 2)
            self._need = 0.0
            if len(one + other) == 2:
                found = survey(
                    motion.reduced(window.current),
                    *(ro(n.aligned(motion.reduced(n.frame))) for n in one + other),
                )
                self._need = float(
                    np.clip((self._coverage.update(found.coverage) - 0.09) / 0.06, 0, 1)
                )
                self._opacity = self._opacities.update(found.opacity)
        return self._need

    def process(self, window: Window) -> Frame:
        frame = window.current
        need = self.need(window)
        if not need:
            window.record(precipitation_share=0)
            return mask_frame(frame, np.zeros_like(frame.y)) if self.show == "mask" else frame
        one, other = nearest(window, 4)
        five = _five(frame.y, *([n.aligned(n.frame.y) for n in side] for side in (one, other)))
        cell = 2 ** max(1, round(np.log2(min(frame.y.shape) / 128)))
        grid = -(-frame.height // cell), -(-frame.width // cell)
        flip = np.zeros((grid[0], grid[1] * cell), np.uint8)
        signs = np.empty((7, *grid), np.float32)
        in_bands(pixels.gather_signs, grid[0], five, flip, cell, signs)
        p = plan(
            Signs(*signs),
            self.widest,
            self.blends,
            (P["ref"] / max(self._opacity, 0.15)) ** P["ga"],
        )
        spread = lambda m, scale, offset=0: np.repeat(
            cv2.convertScaleAbs(m, alpha=scale, beta=offset), cell, 1
        )
        background, y, weights = (np.empty_like(frame.y) for _ in range(3))
        in_bands(
            pixels.estimate_background,
            frame.height,
            five,
            flip,
            spread(p.tolerance, 2),
            spread(p.wariness, 128),
            cell,
            background,
        )
        in_bands(
            pixels.remove,
            frame.height,
            frame.y,
            background,
            flip,
            spread(p.threshold, 4, 8),
            spread(p.softness, 512 * need),
            spread(p.guard, 128),
            spread(p.floor, 128 * need),
            min(255, round(128 * P["cap"] * self._opacity)),
            cell,
            y,
            weights,
        )
        small = resize(weights, frame.u.shape)
        window.record(precipitation_share=np.count_nonzero(small > 100) / small.size)
        if self.show == "mask":
            return mask_frame(frame, cv2.add(weights, weights))
        chroma = []
        for index in 1, 2:
            five = _five(
                frame.planes[index],
                *(
                    [n.aligned(n.frame.planes[index], whole_pixels=True) for n in side]
                    for side in (one, other)
                ),
            )
            chroma.append(np.empty_like(frame.u))
            in_bands(pixels.remove_colour, len(small), five, small, chroma[-1])
        return frame.with_planes(y, *chroma)


def ro(plane):
    plane = plane.view()
    plane.flags.writeable = False
    return plane


def _five(current, one, other):
    if len(other) < 2:
        spare = one[2:] or one[-1:]
        other = [other[0], cv2.max(current, spare[0])] if other else [spare[0], spare[-1]]
    return tuple(map(ro, (one[:2][-1], one[0], current, *other)))


class AdaptiveRain(Adaptive):
    """Finds streaks by comparing each frame with its aligned neighbours."""

    widest = 3
    blends = 0.0


class AdaptiveSnow(Adaptive):
    """Finds flakes by comparing each frame with its aligned neighbours."""

    widest = 5
    blends = 1.0
