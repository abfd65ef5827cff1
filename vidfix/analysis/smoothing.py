"""Smooths estimates over time and softens thresholds, so that automatic settings do not flicker."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from vidfix.frame import Array

Value = TypeVar("Value", float, Array)
Fields = TypeVar("Fields", bound=NamedTuple)

STEADY_SECONDS = 0.8  # the default lag of automatic values


class Smoothed(Generic[Value]):
    """Low-pass filters a value, to first order, with a mean lag of `lag` seconds at any frame rate.

    It starts as the plain mean of its values, so that the first one has no undue weight.
    """

    def __init__(self, lag: float = STEADY_SECONDS) -> None:
        self._lag = lag
        self._count = 0
        self._mean: Value

    def update(self, value: Value, seconds: float, lag: float | None = None) -> Value:
        """Add a value, `seconds` after the previous one, and return the running mean.

        A `lag` that is given here holds for this value alone.
        """
        self._count += 1
        if self._count > 1:
            value = self._mean + (value - self._mean) / span(self._count, lag or self._lag, seconds)
        self._mean = value
        return value


class SmoothedFields(Generic[Fields]):
    """Smooths each field of a named tuple."""

    def __init__(self, lag: float = STEADY_SECONDS) -> None:
        self._lag = lag
        self._means: list[Smoothed[Any]] = []

    def update(self, values: Fields, seconds: float, lag: float | None = None) -> Fields:
        self._means = self._means or [Smoothed(self._lag) for _ in values]
        pairs = zip(self._means, values, strict=True)
        return values._make(mean.update(value, seconds, lag) for mean, value in pairs)


def span(count: float, lag: float, seconds: float) -> float:
    """Return the number of values that a running mean spans once it has seen `count` of them."""
    return min(count, round(1 + lag / seconds, 9))


def soft_step(value: Value, ends: tuple[float, float]) -> Value:
    """Return 0 at `ends[0]` and beyond, 1 at `ends[1]` and beyond, and a linear ramp between."""
    share = (value - ends[0]) / (ends[1] - ends[0])
    if isinstance(share, np.ndarray):
        return share.clip(0, 1)
    return min(max(float(share), 0.0), 1.0)  # numpy takes ten times as long over one number
