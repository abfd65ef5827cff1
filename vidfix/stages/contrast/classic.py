"""Implements earlier kinds of histogram equalisation, to compare the default with."""

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array
from vidfix.grading.histograms import Blocks, equalising_curves
from vidfix.stage import param
from vidfix.stages.contrast.base import (
    BlockEqualiser,
    Equaliser,
    Grade,
    LimitedEqualiser,
    foggy_gradient,
    foggy_intensity,
    foggy_saturation,
)

HALF_LIMIT_DEVIATION = 0.04  # of white; ten levels is above sensor noise, below any real object


class He(Equaliser):
    """Equalises the whole frame with one curve."""

    def limits(self, blocks: Blocks) -> Array:
        return np.ones(blocks.grid)


class Ahe(BlockEqualiser):
    """Equalises each block fully, its noise included."""

    def limits(self, blocks: Blocks) -> Array:
        return np.ones(blocks.grid)


class Clahe(LimitedEqualiser):
    """Equalises each block up to one limit for all."""

    def limits(self, blocks: Blocks) -> Array:
        return np.full(blocks.grid, self.limit)


class Variance(LimitedEqualiser):
    """Equalises each block up to a limit that rises with its variance, which spares a flat sky."""

    def limits(self, blocks: Blocks) -> Array:
        variance = blocks.deviation**2
        limits: Array = self.limit * variance / (variance + HALF_LIMIT_DEVIATION**2)
        return limits


class ClaheM(LimitedEqualiser):
    """Equalises intensity and saturation where gradient, colour and brightness all suggest fog.

    CLAHE-M, by Kirillov, Pokrovskij, Skonnikov and Baukov. Saturation is equalised through its
    mean: each block gets the gain that its own curve would give on average.
    """

    gamma: float = param(1.2, "The power applied last; above 1 it darkens.", 0.2, 5)

    def reset(self) -> None:
        super().reset()
        self._gains: Smoothed[Array] = Smoothed()

    def limits(self, blocks: Blocks) -> Array:
        colour = foggy_saturation(blocks.saturation) * foggy_intensity(blocks.intensity)
        limits: Array = self.limit * foggy_gradient(blocks.gradient) * np.sqrt(colour)
        return limits

    def correct(self, curves: Array, blocks: Blocks, limits: Array, seconds: float) -> Grade:
        histograms = blocks.saturation_histograms
        before, after = (
            (histograms * equalising_curves(histograms, limit)).sum(-1) + 1 / 255
            for limit in (0, limits)
        )
        return Grade(curves**self.gamma, self._gains.update(after / before, seconds))
