"""Implements the default method of `contrast`."""

from typing import ClassVar, NamedTuple

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array
from vidfix.grading.histograms import Blocks
from vidfix.lazy import cv2
from vidfix.stage import param
from vidfix.stages.contrast.base import (
    MAX_LIMIT,
    Grade,
    LimitedEqualiser,
    foggy_gradient,
    foggy_saturation,
)

MIN_DIMMING = 0.5  # lowest gain of a block's intensity
FULL_SATURATION_GAIN = 3  # K_S of the most saturated pixel under the highest limit


class Constants(NamedTuple):
    """Holds Baukov's fitted constants. benchmarks/refit_contrast.py fits them to other images."""

    gradient_weight: float = 0.74
    dimming: float = -10.09
    saturation_square: float = 0.007
    saturation_cross: float = -813.87


class Adaptive(LimitedEqualiser):
    """Equalises most where a block looks foggy, then restores its depth and colour.

    CLAHE on the intensity of HSI, after Baukov (2025). A block's limit grows as its mean gradient
    and saturation approach those typical of fog. Equalised fog looks pale, so the same limit then
    dims the block and raises its saturation.
    """

    constants: ClassVar[Constants] = Constants()

    saturation: float = param(2.0, "The most that saturation is multiplied by.", 1, 3)

    def reset(self) -> None:
        super().reset()
        self._gains: Smoothed[Array] = Smoothed()

    def limits(self, blocks: Blocks) -> Array:
        weight = self.constants.gradient_weight
        by_gradient = weight * foggy_gradient(blocks.gradient)
        return self.limit * (by_gradient + (1 - weight) * foggy_saturation(blocks.saturation))

    def correct(self, curves: Array, blocks: Blocks, limits: Array, seconds: float) -> Grade:
        limits = np.minimum(limits, MAX_LIMIT)  # the range that the constants were fitted on
        dimming = 1 + self.constants.dimming * limits * blocks.means_after(curves)
        gains = [dimming.clip(MIN_DIMMING, 1), self._saturation_gains(blocks, limits)]
        dimming, saturation = self._gains.update(np.stack([*map(_softened, gains)]), seconds)
        return Grade(curves * dimming[..., None], saturation)

    def _saturation_gains(self, blocks: Blocks, limits: Array) -> Array:
        square, cross = self.constants.saturation_square, self.constants.saturation_cross
        linear = FULL_SATURATION_GAIN / MAX_LIMIT - square * MAX_LIMIT - cross
        relative = blocks.saturation / max(blocks.peak_saturation, 1e-6)
        gains: Array = limits * (square * limits + cross * relative + linear)
        return gains.clip(1, self.saturation)


def _softened(grid: Array) -> Array:
    """Blur by a box two blocks wide, which hides the seams between the blocks' corrections."""
    box = np.array([0.25, 0.5, 0.25])
    return cv2.sepFilter2D(grid, -1, box, box, borderType=cv2.BORDER_REPLICATE)
