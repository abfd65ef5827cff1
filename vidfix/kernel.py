"""Pixel loops, compiled by numba at first use or ahead of it."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

log = logging.getLogger(__name__)

# Not parallel=True: its fallback threading layer aborts when two threads enter it.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def reads(dtype: type, dimensions: int, *, contiguous: bool = True) -> Any:
    """For a signature: an array that a kernel leaves as it is, and so may be read-only."""
    example: Any = np.zeros((3,) * dimensions, dtype)[:: 1 if contiguous else 2]
    example.flags.writeable = False
    return example


def writes(dtype: type, dimensions: int) -> Any:
    """For a signature: a contiguous array that a kernel may fill."""
    return np.zeros((3,) * dimensions, dtype)


PLANE, NEW_PLANE = reads(np.uint8, 2), writes(np.uint8, 2)
GRID, NEW_GRID = reads(np.float32, 2), writes(np.float32, 2)
SLICE = int, int  # its top and bottom rows


class Kernel:
    def __init__(
        self,
        function: Callable[..., Any],
        signature: tuple[Any, ...] | None,
        *,
        brief: bool = False,
    ) -> None:
        self._function, self.signature = function, signature
        self._options = {**_OPTIONS, "nogil": not brief}
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        if self.signature is not None:
            compiled = self.compiled
            with contextlib.suppress(TypeError):  # other types cost a compilation, and no more
                return compiled(*arguments)
        return self.for_any_types(*arguments)

    @functools.cached_property
    def compiled(self) -> Any:
        """For its signature, and whatever converts to that."""
        dispatcher = self._cached()
        dispatcher.compile(tuple(_numba().typeof(_example(each)) for each in self.signature or ()))
        dispatcher.disable_compile()
        return dispatcher

    @functools.cached_property
    def for_any_types(self) -> Any:
        return self._cached()

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """numba asks for this when one kernel calls another, which needs no way in from Python."""
        self._inlined = self._jit(forceinline=True, no_cpython_wrapper=True)
        return self._inlined._numba_type_

    def _cached(self) -> Any:
        from vidfix import kernel_cache

        dispatcher = self._jit()
        try:
            dispatcher._cache = kernel_cache.KernelCache(self._function, self._options)
        except (RuntimeError, OSError):
            kernel_cache.report_unwritable("no cache folder is writable")
        return dispatcher

    def _jit(self, **options: bool) -> Any:
        return _numba().njit(**self._options, **options)(self._function)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """A function that other kernels call, or whose types are known only when it is called."""
    return cast(Callable[P, R], Kernel(function, None))


def typed_kernel(
    *signature: Any, brief: bool = False
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """A kernel that can be compiled ahead. Arguments are positional.

    Each entry is a scalar's type, an array from `reads` or `writes`, or a tuple of such.
    A `brief` one keeps the interpreter's lock, which would take longer to get back than it runs.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        return cast(Callable[P, R], Kernel(function, signature, brief=brief))

    return decorate


def typed_kernels(module: ModuleType) -> list[Kernel]:
    found = vars(module).values()
    return [each for each in found if isinstance(each, Kernel) and each.signature is not None]


def _example(entry: Any) -> Any:
    if isinstance(entry, tuple):
        return getattr(entry, "_make", tuple)(map(_example, entry))
    return entry(0) if isinstance(entry, type) else entry


_timers: list[Any] = []
_watchers: list[Callable[[int], object]] = []


def compiling_seconds() -> float:
    """How long this process has spent on compiling kernels, or on loading them."""
    return float(_timers[0].duration) if _timers and _timers[0].done else 0.0


@contextlib.contextmanager
def watching(watcher: Callable[[int], object]) -> Iterator[None]:
    """Meanwhile, `watcher` is told the number of each function that has to be compiled, from 1."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@functools.cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        count = 0

        def on_start(self, _: object) -> None:
            self.count += 1
            if self.count == 1:
                log.info("compiling kernels for this processor; later runs start at once")
            for watcher in _watchers:
                watcher(self.count)

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())
    _timers.append(event.TimingListener())
    event.register("numba:compiler_lock", _timers[0])
    return numba
