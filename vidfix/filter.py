"""Defines the built-in stages' contract: analyse on any thread, update in order, apply on any."""

import math
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, ClassVar, Literal

from vidfix.frame import Frame
from vidfix.stage import Stage, Window, param

FADE_SECONDS = 1.5  # from no effect to full strength
MAX_FADE_STEP = 0.2  # of full strength per frame, which keeps a fade gradual in a time-lapse too
SETTLING_FRAMES = 4  # at the start of a scene, where the weight may jump unnoticed
MIN_FRAMES_BEFORE_IDLE = 8  # of a scene, all of which are analysed


@dataclass
class Schedule:
    """Marks as due a scene's `first` frames, and then one every `interval` from `offset`."""

    interval: float = 0  # seconds; 0 means every frame
    first: int = 1
    offset: float = 0  # seconds
    _count: int = field(default=0, init=False)
    _age: float = field(default=0, init=False)
    _tick: int = field(default=0, init=False)

    def is_due(self, seconds: float) -> bool:
        """Count one frame, `seconds` after the previous one, and return whether it is due."""
        if self._count:
            self._age += seconds
        self._count += 1
        if not self.interval:
            return True
        # Half a frame ahead, each tick goes to the nearest frame despite rounded timestamps.
        before = self._tick
        self._tick = math.floor((self._age + seconds / 2 - self.offset) / self.interval)
        return self._count <= self.first or self._tick > before


class Filter(Stage):
    """Splits a stage into three steps, so that several frames can be in it at once.

    Only `update` may read or write the stage's state; `analyse` and `apply` see its parameters and
    their arguments. Each step's result goes to the next.
    """

    kernel_modules: ClassVar[tuple[ModuleType, ...]] = ()  # These are compiled before a live run.
    # whether motion vectors of its input still hold for its output
    keeps_motion: ClassVar[bool] = True

    def schedule(self) -> Schedule:
        """Return the schedule that decides `due`, for the costlier measurements of `analyse`."""
        return Schedule()

    def analyse(self, window: Window, due: bool, hint: None) -> Any:
        """Measure the frame, on any thread.

        `hint` is what some recent `update` published, or None. Its age depends on thread timing, so
        it may decide what is computed ahead, but must never change the output.
        """
        return ()

    def update(self, window: Window, measured: Any, seconds: float) -> Any:
        """Turn measurements into this frame's settings, in frame order.

        Return None to leave the frame as it is. `seconds` have passed since the previous frame. A
        stage with per-pixel state updates it here, where that holds up no other stage.
        """
        return measured

    def apply(self, window: Window, settings: Any) -> Frame:
        """Return the filtered frame, on any thread. By default `update` has already made it."""
        result: Frame = settings
        return result

    @property
    def hint(self) -> Any:
        """Return an immutable summary of the state, for later `analyse` calls."""
        return None

    @property
    def weight(self) -> float:
        """Return the alpha, from 0 to 1, with which the latest update's result is blended in."""
        return 1.0

    @property
    def can_step_down(self) -> bool:
        """Return whether `step_down` would save any time."""
        return False

    def step_down(self, is_down: bool) -> None:
        """Work at `quality: fast` from the next update on, or else as configured again."""

    def prepare(self) -> None:
        """Load anything besides `kernel_modules` that the first frame would have to wait for."""

    def process(self, window: Window) -> Frame:
        measured = self.analyse(window, True, self.hint)
        settings = self.update(window, measured, float(window.current.duration))
        return window.current if settings is None else self.apply(window, settings)


class Treatment(Filter):
    """Extends a filter with a measure of how much the scene needs it, by which it fades."""

    condition: ClassVar[str]  # what it treats, as a run's summary names it
    advice: ClassVar[str] = ""  # what to suggest if it was asked for and changed almost nothing
    can_idle: ClassVar[bool] = False  # whether it may go idle, leaving `should_wake` to watch
    fade_seconds: ClassVar[float] = FADE_SECONDS  # from nothing to full strength

    when: Literal["always", "needed"] = param(
        "always", "With needed, the stage fades in only while the scene calls for it."
    )

    def reset(self) -> None:
        self._weight, self._updates, self._need = 0.0, 0, 0.0

    def should_wake(self, window: Window) -> bool:
        """Return whether an idle stage should analyse this frame.

        It must be cheap: see `analysis.probe`.
        """
        return True

    @property
    def is_idle(self) -> bool:
        """Return whether the engine may skip the stage, and analyse a frame only now and then."""
        return (
            self.can_idle
            and not (self._need or self.weight)
            and self._updates > MIN_FRAMES_BEFORE_IDLE
        )

    @property
    def is_needed(self) -> bool:
        return self._need > 0

    @property
    def weight(self) -> float:
        return self._weight if self.when == "needed" else 1.0

    def fade(self, need: float, seconds: float) -> float:
        """Move the weight towards `need`, from 0 to 1, and return it. Call this from `update`."""
        if not self.is_idle:  # The length of an idle period must not become one large step.
            self._seconds = seconds
        speed = FADE_SECONDS / self.fade_seconds
        max_step = speed * min(MAX_FADE_STEP, self._seconds / FADE_SECONDS)
        self._updates += 1
        if self._updates <= SETTLING_FRAMES or abs(need - self._weight) <= max_step:
            self._weight = float(need)
        else:
            self._weight += max_step if need > self._weight else -max_step
        self._need = need
        return self.weight


class PluginAdapter(Filter):
    """Runs a stage that has only `process` as a filter.

    It assumes that the stage may move pixels.
    """

    keeps_motion = False

    stage: Stage

    def reset(self) -> None:
        self.stage.reset()

    def update(self, window: Window, measured: object, seconds: float) -> tuple[Frame]:
        # Wrapped in a tuple, a forgotten `return` is an error and does not mean "leave the frame".
        return (self.stage.process(window),)

    def apply(self, window: Window, settings: tuple[Frame]) -> Frame:
        return settings[0]
