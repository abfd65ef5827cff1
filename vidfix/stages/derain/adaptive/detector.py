"""Where weather has been falling in the last second or so, and whether that is worth cleaning."""

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.analysis.thresholds import score
from vidfix.frame import Array
from vidfix.schedule import Schedule

INTERVAL = 0.2  # seconds between looks
STEADY_INTERVAL = 1.0  # the same in full weather, when only its end is looked for
FIRST_FRAMES = 5  # of a scene, which are all looked at
WET = (0.03, 0.06)  # the coverage at which cleaning starts, and is whole
FIRST_DOUBT = 0.15  # coverage that a scene's first look may show by accident


def schedule() -> Schedule:
    return Schedule(INTERVAL, FIRST_FRAMES, offset=4 / 30)


def weighted(probabilities: Array, sensitivity: float) -> Array:
    """With their odds multiplied by the square of the sensitivity."""
    raised = probabilities * sensitivity**2
    result: Array = raised / (raised + 1 - probabilities)
    return result


class Detector:
    """The network judges single frames, and a glint or a ball can fool it. Weather lasts."""

    def __init__(self, sensitivity: float) -> None:
        self.probabilities: Array = np.zeros((1, 1), np.float32)  # of weather, for each tile
        self.coverage = self.need = 0.0
        self.has_hint = False  # whether the latest look alone showed weather
        self._sensitivity, self._looks, self._waited = sensitivity, 0, 0.0
        self._mean: Smoothed[Array] = Smoothed()

    @property
    def is_steady(self) -> bool:
        return self.need == 1 and self._looks >= FIRST_FRAMES

    def wants_look(self, due: bool, seconds: float) -> bool:
        """Asked once for each frame, which comes `seconds` after the last."""
        self._waited += seconds
        return due and (not self.is_steady or self._waited > STEADY_INTERVAL - INTERVAL / 2)

    def update(self, probabilities: Array) -> None:
        """After a rest, one look counts no more than usual."""
        seconds = self._waited if self.is_steady else min(self._waited, 2 * INTERVAL)
        self.probabilities = self._mean.update(probabilities, max(seconds, INTERVAL))
        self.has_hint = bool(np.mean(probabilities > 0.5) * self._sensitivity > WET[0])
        self._looks, self._waited = self._looks + 1, 0.0
        self.coverage = float(np.mean(self.probabilities > 0.5))
        wet = np.mean(weighted(self.probabilities, self._sensitivity) > 0.5)
        doubt = FIRST_DOUBT / self._looks**2
        self.need = score(float(wet - doubt) * self._sensitivity, WET)
