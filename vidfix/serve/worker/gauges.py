"""Measures a worker's load, what its stages detect and what they do, over the last few seconds."""

import time
from collections import deque
from fractions import Fraction

from vidfix.engine.chain import Chain
from vidfix.filter import Treatment
from vidfix.frame import Frame
from vidfix.media.reading.live import Live
from vidfix.pages.strengths import RecentStrengths
from vidfix.serve.messages import StageStatus

WINDOW_SECONDS = 5.0
HOLD_SECONDS = 10.0  # A condition stays set this long after its last detection, to avoid flicker.


class SlidingWindow:
    """Keeps the values of the last `WINDOW_SECONDS`. One thread adds and another reads."""

    def __init__(self) -> None:
        self._values: deque[tuple[float, float]] = deque()

    def add(self, value: float) -> None:
        now = time.monotonic()
        self._values.append((now, value))
        while len(self._values) > 2 and self._values[0][0] < now - WINDOW_SECONDS:
            self._values.popleft()

    @property
    def mean(self) -> float:
        values = self._values.copy()
        return sum(value for _, value in values) / max(1, len(values))

    @property
    def rate(self) -> float:
        """Return the number of values added per second."""
        values = self._values.copy()
        span = values[-1][0] - values[0][0] if values else 0
        return (len(values) - 1) / span if span else 0.0


class Workload:
    """Measures the time that each cleaned frame costs, with the frames that `rate` skipped."""

    def __init__(self, source: Live) -> None:
        self._source = source
        self._busy, self._taken = 0.0, 0
        self._reading_time, self._dropped = source.reading_time, source.dropped
        self._time: Fraction | None = None

    def add(self, busy: float) -> None:
        """Count one source frame, which kept the chain's thread busy for `busy` seconds."""
        self._busy += busy
        self._taken += 1

    def until(self, frame: Frame) -> tuple[float, float]:
        """Return the seconds of work and the seconds of video since the last call."""
        reading_time, dropped = self._source.reading_time, self._source.dropped
        # Decoding has its own thread, and on a loaded machine either thread may fall behind.
        busy = max(self._busy, reading_time - self._reading_time)
        # Timestamps give the duration, since a camera may send fewer frames than it declares.
        seconds = float(frame.duration if self._time is None else frame.time - self._time)
        taken = max(1, self._taken)
        seconds *= taken / (taken + dropped - self._dropped)
        self._busy, self._taken, self._time = 0.0, 0, frame.time
        self._reading_time, self._dropped = reading_time, dropped
        return busy, seconds


class Conditions:
    """Tracks which conditions, such as haze, a chain's stages have detected recently."""

    def __init__(self, chain: Chain) -> None:
        self._steps = [
            (step, step.stage) for step in chain.steps if isinstance(step.stage, Treatment)
        ]
        self._held_until = {stage.condition: 0.0 for _, stage in self._steps}

    def update(self) -> None:
        """Record the detections. Call this after a frame has passed through every stage."""
        for step, stage in self._steps:
            if not step.failure and stage.is_needed:
                self._held_until[stage.condition] = time.monotonic() + HOLD_SECONDS

    def found(self) -> dict[str, bool]:
        return {name: time.monotonic() < until for name, until in self._held_until.items()}


def stage_statuses(chain: Chain, strengths: RecentStrengths) -> list[StageStatus]:
    """Return what each stage has lately done to the frames, whatever it has detected."""
    return [
        StageStatus(
            step.name,
            step.stage.condition if isinstance(step.stage, Treatment) else None,
            strengths.peak(number),
        )
        for number, step in enumerate(chain.steps)
    ]
