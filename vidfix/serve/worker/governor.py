"""Decides when a camera is cleaned more cheaply, or not at all, so that it loses no frames.

Each worker decides for itself. The first to give way frees the machine for the others, and they
come back after random waits, as stations do on a shared wire, so that not all try at once.
"""

import enum
import random

MAX_LAG = 1.0  # seconds of video that may wait
FIRST_WAIT = 15.0  # seconds of video before the next better effort is tried again
LONGEST_WAIT = 480.0  # seconds
PROVEN_AFTER = 120.0  # seconds at one effort, after which an overload counts as a new one
HICCUP = 0.4  # of the lag allowed: the most that one slow frame counts for
FORGIVEN = 0.5  # of the lag, so that a camera that has stepped down gets time to catch up


class Effort(enum.Enum):
    FULL = enum.auto()
    STEPPED_DOWN = enum.auto()  # to `quality: fast`
    PASSED_THROUGH = enum.auto()


class Governor:
    def __init__(self, max_lag: float = MAX_LAG, *, can_step_down: bool = False) -> None:
        self._efforts = [each for each in Effort if can_step_down or each != Effort.STEPPED_DOWN]
        self._rank = 0  # of the present effort among those
        self._max_lag, self._lag = max_lag, 0.0
        self._wait = FIRST_WAIT
        self._seconds = 0.0  # since the latest change
        self._retry_after = 0.0

    @property
    def effort(self) -> Effort:
        return self._efforts[self._rank]

    @property
    def is_overloaded(self) -> bool:
        return self.effort == Effort.PASSED_THROUGH

    def update(self, busy: float, seconds: float) -> bool:
        """Count a frame that lasts `seconds` and took `busy`. Return whether the effort changed."""
        self._seconds += seconds
        self._lag = max(0.0, self._lag + min(busy - seconds, HICCUP * self._max_lag))
        self._lag = min(self._lag, self._max_lag)
        if self._lag == self._max_lag and not self.is_overloaded:
            self._give_way()
        elif self._rank and not self._lag and self._seconds >= self._retry_after:
            self._rank -= 1
        else:
            return False
        self._seconds = 0.0
        return True

    def _give_way(self) -> None:
        wait = FIRST_WAIT if self._seconds > PROVEN_AFTER else self._wait
        self._retry_after = wait * random.uniform(1, 2)
        self._wait = min(2 * wait, LONGEST_WAIT)
        self._rank += 1
        if not self.is_overloaded:
            self._lag *= 1 - FORGIVEN
