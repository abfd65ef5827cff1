"""Decides when a camera is passed through uncleaned, because its frames would be lost otherwise.

Each worker decides for itself. The first to give up frees the machine for the others, and they
come back after random waits, as stations do on a shared wire, so that not all try at once.
"""

import random

MAX_LAG = 1.0  # seconds of video that may wait
FIRST_WAIT, LONGEST_WAIT = 15.0, 480.0  # seconds of video before cleaning is tried again
PROVEN_AFTER = 120.0  # seconds of cleaning, after which an overload counts as a new one
HICCUP = 0.4  # of the lag allowed: the most that one slow frame counts for


class Governor:
    def __init__(self, max_lag: float = MAX_LAG) -> None:
        self.is_overloaded = False
        self._max_lag, self._lag = max_lag, 0.0
        self._wait = FIRST_WAIT
        self._seconds = 0.0  # since the latest change
        self._retry_after = 0.0

    def update(self, busy: float, seconds: float) -> bool:
        """A frame that lasts `seconds` took `busy`. Returns whether the decision has changed."""
        self._seconds += seconds
        self._lag = max(0.0, self._lag + min(busy - seconds, HICCUP * self._max_lag))
        self._lag = min(self._lag, self._max_lag)
        if self.is_overloaded:
            if self._seconds < self._retry_after or self._lag:
                return False
        elif self._lag < self._max_lag:
            return False
        else:
            wait = FIRST_WAIT if self._seconds > PROVEN_AFTER else self._wait
            self._retry_after = wait * random.uniform(1, 2)
            self._wait = min(2 * wait, LONGEST_WAIT)
        self.is_overloaded, self._seconds = not self.is_overloaded, 0.0
        return True
