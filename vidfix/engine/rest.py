"""Lets a stage with nothing to do rest. Most footage is of good weather, and should cost little."""

from vidfix.filter import Treatment
from vidfix.schedule import Schedule
from vidfix.stage import Window

GLANCE_SECONDS = 0.2  # between cheap looks
LONGEST_SECONDS = 2.0  # between close looks, for what a glance cannot see


class Rest:
    """Lasts from one look of the stage to the next."""

    def __init__(self, measurements: dict[str, float]) -> None:
        self.measurements = measurements  # the latest, which stand meanwhile
        self._seconds, self._glances = 0.0, Schedule(GLANCE_SECONDS, first=0)
        self._glances.is_due(0)

    def ends(self, window: Window, stage: Treatment, seconds: float) -> float:
        """Asked for each frame. 0 while it goes on, and then how many seconds it has lasted."""
        self._seconds += seconds
        if not self._glances.is_due(seconds):
            return 0
        return self._seconds if self._seconds > LONGEST_SECONDS or stage.suspects(window) else 0
