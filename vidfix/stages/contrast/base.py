"""Defines what the methods of `contrast` share: the equalising steps, and the statistics of fog."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vidfix.analysis.exposure import Flicker, exposed, exposure_blocks
from vidfix.analysis.smoothing import Smoothed
from vidfix.filter import Filter, Schedule
from vidfix.frame import Array, Frame
from vidfix.grading import hsi
from vidfix.grading.histograms import Blocks, equalising_curves
from vidfix.stage import Window, param

MAX_LIMIT = 0.02  # clip limit beyond which Baukov found halos and noise
LIMIT_INTERVAL = 1 / 6  # seconds between choices of the limits, which are smoothed in between

# The sources widen their distribution of gradients to take in light fog, and do not say how far.
GRADIENT_STRETCH = 2.5

_SCALE = np.linspace(0, 1, 2001)


class Measured(NamedTuple):
    blocks: Blocks
    limits: Array | None


class Grade(NamedTuple):
    """Holds a tone curve and a saturation gain for each block."""

    curves: Array
    saturation: Array


class Equaliser(Filter):
    """Equalises intensity block by block. A method chooses the limits, and may correct after."""

    measures = ("contrast_limit",)
    kernel_modules = (hsi,)

    flicker_seconds: float = param(
        0.4, "How far back frames steady the brightness; 0 for none.", 0, 60
    )

    def reset(self) -> None:
        self._limits: Smoothed[Array] = Smoothed()
        self._flicker = Flicker(self.flicker_seconds)

    def schedule(self) -> Schedule:
        return Schedule(LIMIT_INTERVAL)

    def analyse(self, window: Window, due: bool, hint: None) -> Measured:
        blocks = self.measure(window.current)
        return Measured(blocks, self.limits(blocks) if due else None)

    def update(self, window: Window, measured: Measured, seconds: float) -> Grade:
        blocks = measured.blocks
        if measured.limits is not None:
            self._wanted = measured.limits
        limits = self._limits.update(self._wanted, seconds)
        window.record(contrast_limit=float(limits.mean()))
        curves = equalising_curves(blocks.histograms, limits)
        curves, saturation = self.correct(curves, blocks, limits, seconds)
        flicker_gain = self._flicker.gain(exposure_blocks(blocks.means_after(curves)), seconds)
        return Grade(exposed(curves, flicker_gain), saturation)

    def apply(self, window: Window, grade: Grade) -> Frame:
        return hsi.regrade(window.current, *grade)

    def measure(self, frame: Frame) -> Blocks:
        return Blocks(frame, 1)

    @abstractmethod
    def limits(self, blocks: Blocks) -> Array:
        """Return each block's clip limit ε: 0 leaves it alone, and 1 equalises it fully."""

    def correct(self, curves: Array, blocks: Blocks, limits: Array, seconds: float) -> Grade:
        """Return each block's final curve, and the gain of its saturation."""
        return Grade(curves, hsi.UNCHANGED)


class BlockEqualiser(Equaliser):
    blocks: int = param(8, "Blocks along each side of the frame.", 1, 32)

    def measure(self, frame: Frame) -> Blocks:
        return Blocks(frame, self.blocks)


class LimitedEqualiser(BlockEqualiser):
    limit: float = param(
        MAX_LIMIT, "The highest clip limit; contrast rises at most 1 + 255 × limit times.", 0, 1
    )


def _beta(a: float, b: float) -> Array:
    return _density(_SCALE ** (a - 1) * (1 - _SCALE) ** (b - 1))


def _normal(mean: float, deviation: float) -> Array:
    return _density(np.exp(-0.5 * ((_SCALE - mean) / deviation) ** 2))


def _density(shape: Array) -> Array:
    density: Array = shape / shape.sum()
    return density


def _likeness(density: Array, stretch: float = 1) -> Callable[[Array], Array]:
    """Return a function that is 1 at the value most typical of fog, and 0 at one never seen."""
    relative = density / density.max()
    return lambda values: np.interp(values / stretch, _SCALE, relative).astype(np.float32)


# Kirillov et al. and Baukov (2025) fitted these distributions to patches of fog, smoke and smog.
foggy_gradient = _likeness(_beta(1.5, 53.1), GRADIENT_STRETCH)
foggy_saturation = _likeness(0.43 * _beta(1.5, 33.1) + 0.57 * _normal(0.08, 0.014))
foggy_intensity = _likeness(0.52 * _beta(4.5, 2.3) + 0.48 * _normal(0.56, 0.045))
