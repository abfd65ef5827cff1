"""Tracks how strongly each stage has lately acted, so that a live page can say what is done."""

from collections import deque
from fractions import Fraction

from vidfix.frame import Frame

WINDOW_SECONDS = 2  # of video; a stage has this long to start, and may pause for this long


class RecentStrengths:
    """Keeps the strengths of one chain's latest frames. One thread adds and another reads."""

    def __init__(self) -> None:
        self._frames: deque[tuple[Fraction, tuple[float, ...]]] = deque()
        self._is_full = False

    def add(self, cleaned: Frame) -> None:
        self._frames.append((cleaned.time, cleaned.strengths))
        while self._frames[0][0] <= cleaned.time - WINDOW_SECONDS:
            self._frames.popleft()
            self._is_full = True

    def peak(self, stage: int) -> float | None:
        """Return the highest recent strength of the stage at this position, from 0 to 1.

        It is None if the stage has not acted, but may still be starting.
        """
        recent = (each[stage] for _, each in self._frames.copy() if stage < len(each))
        return float(max(recent, default=0)) or (0.0 if self._is_full else None)
