"""Analysis that is worked out once for a frame, whichever stage or thread asks first."""

import functools
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Concatenate, Generic, ParamSpec, TypeVar

from vidfix.frame import Frame, Plane, frozen

P = ParamSpec("P")
Result = TypeVar("Result")


class Shared(Generic[P, Result]):
    """Decorates a function of a frame, so that its result stays with that frame.

    Further arguments are positional. A frame among them counts by its index, and is not held.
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
        """Give the result for a frame alone, so that it is not worked out."""
        frame.analysis[self._name,] = result


def _identity(argument: Hashable) -> Hashable:
    return argument.index if isinstance(argument, Frame) else argument


def once_for_each_plane(function: Callable[[Plane], Plane]) -> Callable[[Plane], Plane]:
    """Keeps a read-only plane's result while that plane lives. The result must not be a view."""
    known: dict[int, Plane] = {}

    @functools.wraps(function)
    def remembering(plane: Plane) -> Plane:
        if plane.flags.writeable:
            return function(plane)
        if (key := id(plane)) not in known:
            known[key] = frozen(function(plane))
            weakref.finalize(plane, known.pop, key, None)
        return known[key]

    return remembering


@Shared
def source_luma(frame: Frame) -> Plane:
    """The luma that the frame had when this was first asked, which the chain does as it enters."""
    return frame.y
