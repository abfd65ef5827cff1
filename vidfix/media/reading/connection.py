"""Holds an open camera or URL, and detects when it has stalled."""

import contextlib
import time
from collections import deque
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from vidfix.vocabulary import spelled

DEFAULT_TIMEOUT = 30.0  # A source has this many seconds to answer and to send its first frames.
STALL_SECONDS = 5.0  # A fast source has stalled after this many seconds without a frame.
SEGMENTED_STALL_SECONDS = 35.0  # HLS gets this many seconds, as its segments may last 10 s.
STALL_FACTOR = 3  # A slow source may take this multiple of its longest recent frame interval.
FIRST_FRAMES = 3  # A source's frame interval counts as known after this many frames.


class StallTimer:
    """Detects that a live source has stalled, judging by its recent frame intervals."""

    def __init__(self, timeout: float | None = None) -> None:
        """Start the timer. If the user chose a `timeout`, in seconds, it applies to every frame."""
        self.timeout = timeout or DEFAULT_TIMEOUT
        self.min_timeout = timeout or STALL_SECONDS
        self._intervals: deque[float] = deque(maxlen=8)
        self._since = time.monotonic()

    @property
    def has_expired(self) -> bool:
        return time.monotonic() - self._since > self._allowed

    @property
    def _allowed(self) -> float:
        intervals = self._intervals.copy()
        allowed = STALL_FACTOR * max(intervals) if len(intervals) >= FIRST_FRAMES else self.timeout
        return max(self.min_timeout, allowed)

    @property
    def timeout_message(self) -> str:
        return f"it timed out after {self._allowed:.3g} s; see {spelled('timeout')}"

    def await_frame(self) -> None:
        self._since = time.monotonic()

    def count_frame(self) -> None:
        self._intervals.append(time.monotonic() - self._since)


@dataclass
class Connection:
    container: Any
    stall_timer: StallTimer
    size: int | None = None  # This is the size in bytes, if the URL points to a file.
    rate: Fraction | None = None  # Snapshots are fetched at this rate, per second.
    # These are the causes of failed transfers, with the latest last.
    failures: list[str] = field(default_factory=list)
    resources: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)

    @property
    def is_playlist(self) -> bool:
        return bool(self.container.format.name == "hls")

    @property
    def has_end(self) -> bool:
        return bool(self.container.duration or self.size)

    def close(self) -> None:
        with self.resources:
            self.container.close()
