"""Steadies estimates over time, so that automatic settings do not flicker."""

from typing import Any, Generic, NamedTuple, TypeVar

from vidfix.frame import Array

Value = TypeVar("Value", float, Array)
Fields = TypeVar("Fields", bound=NamedTuple)


class Smoothed(Generic[Value]):
    """The plain mean of the first `frames` values, then an exponential average of that length."""

    def __init__(self, frames: float) -> None:
        self._frames = frames
        self._count = 0
        self._mean: Value

    def update(self, value: Value) -> Value:
        self._count += 1
        if self._count > 1:
            value = self._mean + (value - self._mean) / min(self._count, self._frames)
        self._mean = value
        return value


class SmoothedFields(Generic[Fields]):
    """Smooths each field of a named tuple."""

    def __init__(self, frames: float) -> None:
        self._frames = frames
        self._means: list[Smoothed[Any]] = []

    def update(self, values: Fields) -> Fields:
        self._means = self._means or [Smoothed(self._frames) for _ in values]
        return values._make(map(Smoothed.update, self._means, values))
