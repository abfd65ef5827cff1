"""Runs each frame's network on the device that was asked for, or on the CPU if that fails."""

import functools
import logging
import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vidfix import devices
from vidfix.errors import VidfixError
from vidfix.frame import Plane, frozen, resize
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive import network
from vidfix.stages.derain.adaptive.levels import Level
from vidfix.stages.derain.adaptive.stack import FrameStack

if TYPE_CHECKING:
    from vidfix.stages.derain.adaptive.gpu import Gpu

log = logging.getLogger(__name__)

TRIAL_SHAPE = (451, 803)  # rows and columns; odd, and so many that every level reduces them
TRIAL_FLAKES = 400
TRIAL_WIDEST = 30.0  # pixels
MIN_TRIAL_PSNR = 45.0  # dB between a GPU's result and the CPU's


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
                except Exception as error:  # torch's failures have no common class.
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
            except Exception as error:  # Another program may have taken the card's memory.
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
            if self._gpu:
                log.warning("the GPU fails, so the CPU takes over: %s", self.failure)
                self._gpu.release()
            else:
                log.info("no GPU opens, so rain and snow are removed on the CPU: %s", self.failure)
        self._wanted = self._gpu = None


@functools.cache
def of(device: str) -> Placement:
    """Return the placement that all chains of this process share."""
    return Placement(device)


def _trial_stack() -> FrameStack:
    """Return a coloured scene with a pale moving object, and with flakes in every frame."""
    random = np.random.default_rng(0)
    scene, u, v = (
        frozen(resize(random.integers(60, 150, (45, 80), np.uint8), TRIAL_SHAPE)) for _ in range(3)
    )

    def frame(number: int) -> Plane:
        luma = cv2.circle(scene.copy(), (300 + 12 * number, 200), 60, 200, cv2.FILLED)
        for row, column in random.integers(TRIAL_SHAPE, size=(TRIAL_FLAKES, 2)).tolist():
            cv2.circle(luma, (column, row), 3, 210, cv2.FILLED, cv2.LINE_AA)
        return frozen(luma)

    luma = frame(0), frame(1), frame(2), frame(3), frame(4)
    # A part of the background is out of date, so that the other candidates are needed too.
    background = frozen(cv2.rectangle(scene.copy(), (500, 0), (800, 450), 40, cv2.FILLED))
    return FrameStack(luma, ((u,) * 5, (v,) * 5), (2, 2), background)


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


if hasattr(os, "register_at_fork"):  # A GPU that the parent has opened is of no use to its child.
    os.register_at_fork(after_in_child=of.cache_clear)
