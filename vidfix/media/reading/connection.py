"""An open camera or address, and how long it may go without a frame."""

import contextlib
import time
from collections import deque
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from vidfix.vocabulary import spelled

DEFAULT_TIMEOUT = 30.0  # seconds for a source to answer, and to send its first frames
STALL_SECONDS = 5.0  # without a frame, from a source that has been sending them quickly
SEGMENTED_STALL_SECONDS = 35.0  # the same for HLS, whose segments may last ten
SLOWER = 3  # times its longest recent interval, which a slow source may take for a frame
FIRST_FRAMES = 3  # after which a source's pace is known


class Patience:
    """Tells when a live source has stalled, by the pace at which it has been sending frames."""

    def __init__(self, timeout: float | None = None) -> None:
        """A `timeout` that the user has chosen, in seconds, holds for every frame."""
        self.timeout = timeout or DEFAULT_TIMEOUT
        self.least = timeout or STALL_SECONDS
        self._waits: deque[float] = deque(maxlen=8)
        self._since = time.monotonic()

    @property
    def is_over(self) -> bool:
        return time.monotonic() - self._since > self._allowed

    @property
    def _allowed(self) -> float:
        waits = self._waits.copy()
        allowed = SLOWER * max(waits) if len(waits) >= FIRST_FRAMES else self.timeout
        return max(self.least, allowed)

    @property
    def timed_out(self) -> str:
        return f"it timed out after {self._allowed:.3g} s; see {spelled('timeout')}"

    def await_frame(self) -> None:
        self._since = time.monotonic()

    def count_frame(self) -> None:
        self._waits.append(time.monotonic() - self._since)


@dataclass
class Connection:
    container: Any
    patience: Patience
    size: int | None = None  # in bytes, if the address is that of a file
    rate: Fraction | None = None  # at which snapshots are fetched
    failures: list[str] = field(default_factory=list)  # why transfers failed, the latest last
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
