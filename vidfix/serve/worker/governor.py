"""Decides when a camera is cleaned more cheaply, or not at all, so that it loses no frames.

Each worker decides for itself. The first to step down frees CPU time for the others. They step up
again after a random back-off, as Ethernet stations do, so that they do not all try at once.
"""

import enum
import random

MAX_LAG = 1.0  # seconds of video that may be queued
FIRST_WAIT = 15.0  # seconds of video before the next higher effort is tried again
MAX_WAIT = 480.0  # seconds
RESET_WAIT_AFTER = 120.0  # seconds at one effort, after which an overload counts as a new one
MAX_FRAME_SHARE = 0.4  # One slow frame adds at most this share of the allowed lag.
FORGIVEN_SHARE = 0.5  # A step down cancels this share of the lag, to give time to catch up.


class Effort(enum.Enum):
    FULL = enum.auto()
    STEPPED_DOWN = enum.auto()  # The stages run at `quality: fast`.
    PASSED_THROUGH = enum.auto()


class Governor:
    def __init__(self, max_lag: float = MAX_LAG, *, can_step_down: bool = False) -> None:
        self._efforts = [each for each in Effort if can_step_down or each != Effort.STEPPED_DOWN]
        self._rank = 0  # This is the index of the current effort in `_efforts`.
        self._max_lag, self._lag = max_lag, 0.0
        self._wait = FIRST_WAIT
        self._seconds = 0.0  # This counts the seconds of video since the effort last changed.
        self._retry_after = 0.0

    @property
    def effort(self) -> Effort:
        return self._efforts[self._rank]

    @property
    def is_overloaded(self) -> bool:
        return self.effort == Effort.PASSED_THROUGH

    def update(self, busy: float, seconds: float) -> bool:
        """Count `seconds` of video that took `busy` seconds, and return whether effort changed."""
        self._seconds += seconds
        self._lag = max(0.0, self._lag + min(busy - seconds, MAX_FRAME_SHARE * self._max_lag))
        self._lag = min(self._lag, self._max_lag)
        if self._lag == self._max_lag and not self.is_overloaded:
            self._step_down()
        elif self._rank and not self._lag and self._seconds >= self._retry_after:
            self._rank -= 1
        else:
            return False
        self._seconds = 0.0
        return True

    def _step_down(self) -> None:
        wait = FIRST_WAIT if self._seconds > RESET_WAIT_AFTER else self._wait
        self._retry_after = wait * random.uniform(1, 2)
        self._wait = min(2 * wait, MAX_WAIT)
        self._rank += 1
        if not self.is_overloaded:
            self._lag *= 1 - FORGIVEN_SHARE
