"""The contract of the built-in stages: analyse on any thread, update in order, apply on any."""

from types import ModuleType
from typing import Any, ClassVar, Literal

from vidfix.frame import Frame
from vidfix.schedule import Schedule
from vidfix.stage import Stage, Window, param

FADE_SECONDS = 1.5
MAX_FADE_STEP = 0.2  # keeps a fade gradual in time-lapse footage too
SETTLING_FRAMES = 4  # a stage needs these looks at a new scene, where a jump goes unnoticed
RESTING_AFTER = 8  # looks at a new scene


class Filter(Stage):
    """A stage in three steps, so that several frames can be in it at once.

    Only `update` may touch the stage's state. Each step's result goes to the next.
    """

    kernel_modules: ClassVar[tuple[ModuleType, ...]] = ()  # those to compile before a live run
    keeps_motion: ClassVar[bool] = True  # whether motion found in its input holds for its output

    def schedule(self) -> Schedule:
        """When `analyse` is to take its costlier measurements."""
        return Schedule()

    def analyse(self, window: Window, due: bool) -> Any:
        """Measure the frame, on any thread."""
        return ()

    def update(self, window: Window, measured: Any, seconds: float) -> Any:
        """Turn measurements into this frame's settings, in order. None leaves the frame as it is.

        `seconds` have passed since the last frame. A stage with state in every pixel does that
        work here, where it holds up no other stage.
        """
        return measured

    def apply(self, window: Window, settings: Any) -> Frame:
        """Make the result, on any thread. By default `update` has made it."""
        result: Frame = settings
        return result

    @property
    def weight(self) -> float:
        """How much of the latest update's result is to be blended in."""
        return 1.0

    @property
    def can_step_down(self) -> bool:
        """Return whether `step_down` would save any time."""
        return False

    def step_down(self, is_down: bool) -> None:
        """Work at `quality: fast` from the next update on, or else as configured again."""

    def prepare(self) -> None:
        """Load whatever else a first frame would have to wait for."""

    def process(self, window: Window) -> Frame:
        settings = self.update(window, self.analyse(window, True), float(window.current.duration))
        return window.current if settings is None else self.apply(window, settings)


class Treatment(Filter):
    """A filter that can tell whether a scene needs it, and so can fade in and out."""

    condition: ClassVar[str]  # what it treats, as a run's summary names it
    advice: ClassVar[str] = ""  # what to try, if it was asked for and changed almost nothing
    rests: ClassVar[bool] = False  # whether `suspects` can stand in for it while it is not needed
    fade_seconds: ClassVar[float] = FADE_SECONDS  # from nothing to full strength

    when: Literal["always", "needed"] = param(
        "always", "With needed, the stage fades in only while the scene calls for it."
    )

    def reset(self) -> None:
        self._weight, self._looks, self._need = 0.0, 0, 0.0

    def suspects(self, window: Window) -> bool:
        """For a resting stage: whether `analysis.glance` shows a reason to look closer."""
        return True

    @property
    def is_resting(self) -> bool:
        """Then the chain passes frames by, and only now and then has the stage look at one."""
        return self.rests and not (self._need or self.weight) and self._looks > RESTING_AFTER

    @property
    def is_needed(self) -> bool:
        return self._need > 0

    @property
    def weight(self) -> float:
        return self._weight if self.when == "needed" else 1.0

    def fade(self, need: float, seconds: float) -> float:
        """For `update`: move the weight towards what the frame calls for, and return it."""
        if not self.is_resting:  # the seconds of a rest must not become one large step
            self._seconds = seconds
        haste = FADE_SECONDS / self.fade_seconds
        reach = haste * min(MAX_FADE_STEP, self._seconds / FADE_SECONDS)
        self._looks += 1
        if self._looks <= SETTLING_FRAMES or abs(need - self._weight) <= reach:
            self._weight = float(need)
        else:
            self._weight += reach if need > self._weight else -reach
        self._need = need
        return self.weight


class Whole(Filter):
    """Adapts a stage that has only `process`. Nothing is known of what it does to the picture."""

    keeps_motion = False

    stage: Stage

    def reset(self) -> None:
        self.stage.reset()

    def update(self, window: Window, measured: object, seconds: float) -> tuple[Frame]:
        return (self.stage.process(window),)  # so that a forgotten `return` is no "leave it"

    def apply(self, window: Window, settings: tuple[Frame]) -> Frame:
        return settings[0]
