"""Compiles pixel loops with numba, at first use or ahead of time."""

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

# parallel=True is left out, because its fallback threading layer aborts when two threads enter it.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def reads(dtype: type, dimensions: int, *, contiguous: bool = True) -> Any:
    """Return the signature entry for an array that the kernel only reads."""
    example: Any = np.zeros((3,) * dimensions, dtype)[:: 1 if contiguous else 2]
    example.flags.writeable = False
    return example


def writes(dtype: type, dimensions: int) -> Any:
    """Return the signature entry for a contiguous array that the kernel writes."""
    return np.zeros((3,) * dimensions, dtype)


PLANE = reads(np.uint8, 2)
NEW_PLANE = writes(np.uint8, 2)
GRID = reads(np.float32, 2)
NEW_GRID = writes(np.float32, 2)
SLICE = int, int  # the top and bottom rows of a slice, as `workers.in_slices` passes them


class Kernel:
    """Wraps a function that numba compiles, or loads from the cache, when it is first needed."""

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
            # Arguments of other types fall through, and only cost a compilation.
            with contextlib.suppress(TypeError):
                return compiled(*arguments)
        return self.for_any_types(*arguments)

    @functools.cached_property
    def compiled(self) -> Any:
        """Return the dispatcher for the signature, and for arguments that convert to it."""
        dispatcher = self._cached()
        dispatcher.compile(tuple(_numba().typeof(_example(each)) for each in self.signature or ()))
        dispatcher.disable_compile()
        return dispatcher

    @functools.cached_property
    def for_any_types(self) -> Any:
        """Return a dispatcher that compiles for whatever types it is called with."""
        return self._cached()

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """Return the type that numba asks for when another kernel inlines this one."""
        self._inlined = self._jit(forceinline=True, no_cpython_wrapper=True)
        return self._inlined._numba_type_

    def _cached(self) -> Any:
        """Return a dispatcher that caches its machine code on disk, where that is possible."""
        dispatcher = self._jit()
        try:
            from vidfix.kernel_cache import KernelCache

            dispatcher._cache = KernelCache(self._function, self._options, _report_uncached)
        except (RuntimeError, OSError, ImportError, AttributeError, TypeError) as error:
            _report_uncached(error)
        return dispatcher

    def _jit(self, **options: bool) -> Any:
        return _numba().njit(**self._options, **options)(self._function)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Declare a kernel that other kernels call, or whose types are known only when it is called."""
    return cast(Callable[P, R], Kernel(function, None))


def typed_kernel(
    *signature: Any, brief: bool = False
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Declare a kernel with a signature, so that it can be compiled ahead of time.

    Arguments are positional. Each entry is a scalar type, an array from `reads` or `writes`, or a
    tuple of those. A `brief` kernel keeps the GIL, since taking that back would take longer than
    the kernel runs.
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


def _report_uncached(error: Exception) -> None:
    """Say why kernels cannot be cached: the disk, or a numba without the private API in use."""
    if isinstance(error, OSError | RuntimeError):  # numba raises the latter if no folder will do.
        cause = getattr(error, "strerror", None) or "no cache folder is writable"
        _warn_once(cause, "NUMBA_CACHE_DIR names another folder")
    else:
        cause = f"numba {_numba().__version__} is not supported"
        _warn_once(cause, "reinstall vidfix to get a version that is")


@functools.cache
def _warn_once(cause: str, advice: str) -> None:
    log.warning(
        "compiled kernels cannot be stored (%s), so the next run compiles them again; %s",
        cause,
        advice,
    )


_timers: list[Any] = []
_watchers: list[Callable[[int], object]] = []


def compiling_seconds() -> float:
    """Return the seconds that this process has spent compiling kernels or loading them."""
    return float(_timers[0].duration) if _timers and _timers[0].done else 0.0


@contextlib.contextmanager
def watching(watcher: Callable[[int], object]) -> Iterator[None]:
    """Call `watcher` with a running count, from 1, whenever a function is compiled in the block."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@functools.cache
def _numba() -> Any:
    """Import numba, and register the listeners that announce and time its compilations."""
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

    timer = event.TimingListener()
    _timers.append(timer)
    if timer is _timers[0]:  # Two threads may get here before either result is cached.
        event.register("numba:compile", Announcer())
        event.register("numba:compiler_lock", timer)
    return numba
