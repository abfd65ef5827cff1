"""What a worker measures of its own work, over the last few seconds."""

import time
from collections import deque

from vidfix.engine.chain import Chain
from vidfix.filter import Treatment

WINDOW = 5.0  # seconds
HOLD = 10.0  # seconds for which a condition outlasts its last sighting, so that it does not flicker


class Recent:
    """Values that one thread adds and another reads."""

    def __init__(self) -> None:
        self._values: deque[tuple[float, float]] = deque()

    def add(self, value: float) -> None:
        now = time.monotonic()
        self._values.append((now, value))
        while len(self._values) > 2 and self._values[0][0] < now - WINDOW:
            self._values.popleft()

    @property
    def mean(self) -> float:
        values = self._values.copy()
        return sum(value for _, value in values) / max(1, len(values))

    @property
    def rate(self) -> float:
        """How many are added in a second."""
        values = self._values.copy()
        span = values[-1][0] - values[0][0] if values else 0
        return (len(values) - 1) / span if span else 0.0


class Conditions:
    """What a chain's stages look out for, such as haze, and whether they have lately found it."""

    def __init__(self, chain: Chain) -> None:
        self._stages = [step.stage for step in chain.steps if isinstance(step.stage, Treatment)]
        self._held_until = {stage.condition: 0.0 for stage in self._stages}

    def update(self) -> None:
        """After a frame has passed through every stage."""
        for stage in self._stages:
            if stage.is_needed:
                self._held_until[stage.condition] = time.monotonic() + HOLD

    def found(self) -> dict[str, bool]:
        return {name: time.monotonic() < until for name, until in self._held_until.items()}
