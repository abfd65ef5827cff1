"""Caches analysis with its frame, so that it is computed once, by whichever stage asks first."""

import threading
from collections.abc import Callable, Hashable
from typing import Concatenate, Generic, ParamSpec, TypeVar

from vidfix.frame import Frame, Plane

P = ParamSpec("P")
Result = TypeVar("Result")


class FrameCached(Generic[P, Result]):
    """Decorates a function of a frame, so that its result is cached in `Frame.analysis`.

    Further arguments are positional. A frame among them is keyed by its index, and is not kept
    alive.
    """

    def __init__(self, function: Callable[Concatenate[Frame, P], Result]) -> None:
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}"

    def __call__(self, frame: Frame, /, *others: P.args, **none: P.kwargs) -> Result:
        known, key = frame.analysis, (self._name, *map(_identity, others))
        if key not in known:
            with known.setdefault((key, "at work"), threading.Lock()):
                if key not in known:
                    known[key] = self._function(frame, *others, **none)
            known.pop((key, "at work"), None)
        result: Result = known[key]
        return result

    def put(self, frame: Frame, result: Result) -> None:
        """Store the result of a call with no further arguments, so that it is never computed."""
        frame.analysis[self._name,] = result


def _identity(argument: Hashable) -> Hashable:
    return argument.index if isinstance(argument, Frame) else argument


@FrameCached
def source_luma(frame: Frame) -> Plane:
    """Return the luma as it was at the first call, which the chain makes before any stage runs."""
    return frame.y
