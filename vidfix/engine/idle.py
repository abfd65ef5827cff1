"""Lets a stage that is not needed go idle, so that footage of good weather costs little."""

from vidfix.analysis.steady import has_ticked
from vidfix.filter import Schedule, Treatment
from vidfix.stage import Window

WAKE_CHECK_SECONDS = 0.2  # between calls of the stage's cheap `should_wake`
MAX_IDLE_SECONDS = 2.0  # between full analyses, which catch what `should_wake` misses


class IdlePeriod:
    """Times the gap between two analyses of an idle stage."""

    def __init__(self, measurements: dict[str, float]) -> None:
        self.measurements = measurements  # The latest metrics are repeated while the stage is idle.
        self._seconds = 0.0
        self._wake_checks = Schedule(WAKE_CHECK_SECONDS, first=0)
        self._wake_checks.is_due(0)

    def ends(self, window: Window, stage: Treatment, seconds: float) -> float:
        """Count one frame. Return the period's length in seconds if it ends here, or else 0."""
        self._seconds += seconds
        if not self._wake_checks.is_due(seconds):
            return 0
        is_over = has_ticked(window.current.time, self._seconds, MAX_IDLE_SECONDS)
        return self._seconds if is_over or stage.should_wake(window) else 0
