"""Runs each frame's network on the device that was asked for, or on the CPU if that fails."""

import functools
import logging
import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vidfix import devices
from vidfix.colour import NEUTRAL
from vidfix.errors import VidfixError
from vidfix.frame import Plane, frozen, resize
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive import network
from vidfix.stages.derain.adaptive.levels import Level
from vidfix.stages.derain.adaptive.stack import FrameStack

if TYPE_CHECKING:
    from vidfix.stages.derain.adaptive.gpu import Gpu

log = logging.getLogger(__name__)

TRIAL_SHAPE = (120, 160)  # rows and columns
TRIAL_FLAKES = 40
TRIAL_WIDEST = 12.0  # pixels
MIN_TRIAL_PSNR = 45.0  # dB between a GPU's result and the CPU's; leaving the flakes in gives 25
# torch raises all of these, for a missing library, a build without the device, or a failing card.
GPU_ERRORS = ImportError, OSError, AssertionError, RuntimeError


class Placement:
    """Holds the GPU that a `device` leads to. It is opened when a network is first needed."""

    def __init__(self, device: str) -> None:
        devices.check(device)
        self._is_named = device != "auto"
        self._wanted = devices.possible_gpu(device)  # It becomes None once the GPU has failed.
        self._gpu: Gpu | None = None
        self._trusted: set[Path] = set()  # the networks that have passed their trial
        self._lock = threading.Lock()
        self.failure: str | None = None  # why the CPU has taken over

    def gpu_for(self, level: Level) -> "Gpu | None":
        """Return the GPU with this level's network loaded and tried, or None to use the CPU."""
        with self._lock:
            if self._wanted and level.weights not in self._trusted:
                try:
                    self._load(self._wanted, level)
                except GPU_ERRORS as error:
                    if self._is_named and not self._trusted:
                        cause = _first_line(error)
                        raise VidfixError(f"the device {self._wanted} fails: {cause}") from error
                    self._give_up(error)
            return self._gpu

    def clean_luma(self, stack: FrameStack, level: Level, caution: float, widest: float) -> Plane:
        """Return the frame's luma without particles up to `widest` pixels across."""
        arguments = stack, level, caution, widest, stack.current.size
        if gpu := self.gpu_for(level):
            try:
                return gpu.clean_luma(*arguments)
            except GPU_ERRORS as error:  # Another program may have taken the card's memory.
                with self._lock:
                    self._give_up(error)
        return network.clean_luma(*arguments)

    def _load(self, device: str, level: Level) -> None:
        from vidfix.stages.derain.adaptive.gpu import Gpu

        gpu = self._gpu = self._gpu or Gpu(device)
        gpu.load(level)
        stack = _trial_stack()
        arguments = stack, level, level.caution, TRIAL_WIDEST, stack.current.size
        if cv2.PSNR(gpu.clean_luma(*arguments), network.clean_luma(*arguments)) < MIN_TRIAL_PSNR:
            raise RuntimeError("it cleans a trial frame differently from the CPU")
        if not self._trusted:
            log.info("rain and snow are removed on %s (%s)", gpu.name, device)
        self._trusted.add(level.weights)

    def _give_up(self, error: Exception) -> None:
        if self._wanted:
            self.failure = _first_line(error)
            # Without a GPU that has worked, this is the normal outcome of `auto`.
            level = logging.WARNING if self._gpu else logging.DEBUG
            log.log(level, "the GPU fails, so the CPU takes over: %s", self.failure)
        self._wanted = self._gpu = None


@functools.cache
def of(device: str) -> Placement:
    """Return the placement that all chains of this process share."""
    return Placement(device)


def _trial_stack() -> FrameStack:
    """Return a still scene with flakes in its current frame."""
    random = np.random.default_rng(0)
    scene = frozen(resize(random.integers(40, 140, (15, 20), np.uint8), TRIAL_SHAPE))
    snowy = scene.copy()
    for row, column in random.integers(TRIAL_SHAPE, size=(TRIAL_FLAKES, 2)).tolist():
        cv2.circle(snowy, (column, row), 1, 220, cv2.FILLED, cv2.LINE_AA)
    grey = (frozen(np.full_like(scene, NEUTRAL)),) * 5
    return FrameStack((scene, scene, frozen(snowy), scene, scene), (grey, grey), (2, 2), scene)


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


if hasattr(os, "register_at_fork"):  # A GPU that the parent has opened is of no use to its child.
    os.register_at_fork(after_in_child=of.cache_clear)
