"""Pixel loops: compiled by numba at first use, and the threads that share the work."""

import ctypes
import functools
import gc
import itertools
import logging
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, ParamSpec, TypeVar, cast

P = ParamSpec("P")
R = TypeVar("R")

log = logging.getLogger(__name__)

MIN_BAND_ROWS = 64  # handing less to another thread costs more than it saves
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @functools.cached_property
    def compiled(self) -> Any:
        try:
            return self._jit(cache=True)
        except RuntimeError:  # no cache folder is writable
            return self._jit()

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """numba asks for this when one kernel calls another, which needs no way in from Python."""
        self._inlined = self._jit(forceinline=True, no_cpython_wrapper=True)
        return self._inlined._numba_type_

    def _jit(self, **options: bool) -> Any:
        # Not parallel=True: its fallback threading layer aborts when two threads enter it.
        njit = _numba().njit(
            nogil=True, error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True, **options
        )
        return njit(self._function)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function when it is first called. Arguments are positional.

    A kernel may call the kernels of its own file only: numba's cache misses edits elsewhere.
    """
    return cast(Callable[P, R], _Kernel(function))


_timers: list[Any] = []


def compiling_seconds() -> float:
    """How long this process has spent on compiling kernels, or on loading them."""
    return float(_timers[0].duration) if _timers and _timers[0].done else 0.0


@functools.cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                self.announced = True
                log.info("compiling kernels for this processor; later runs start at once")

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())
    _timers.append(event.TimingListener())
    event.register("numba:compiler_lock", _timers[0])
    return numba


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


_threads = cores()
_local = threading.local()


def threads() -> int:
    return _threads


def set_threads(count: int | None) -> None:
    """Set how many threads share the stages' work, for the whole process. None is one a core."""
    global _threads
    _threads = count or cores()


def take_over_process(threads: int | None) -> None:
    """Settings for a process that runs vidfix alone. A library must leave these to its host."""
    set_threads(threads)
    # Bands already use every core, and idle threads of other pools spin.
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        # glibc hands each freed plane back to the system, and the next one pays in page faults.
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 256 << 20)


def release_memory() -> None:
    """Collect cycles, and hand freed pages back: the holes that they leave would add up."""
    gc.collect()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


@functools.cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits a pool but not its threads."""
    return ThreadPoolExecutor(workers, "vidfix-worker")


_aside: set[Future[Any]] = set()


def aside(function: Callable[[], R]) -> Future[R]:
    """Start a whole frame's work on another thread. Meanwhile no rows are split."""
    future = _pool(_threads, os.getpid()).submit(_alone, function)
    _aside.add(future)
    future.add_done_callback(_aside.discard)
    return future


def _alone(function: Callable[[], R]) -> R:
    _local.is_worker = True  # a worker that waited for bands in its own pool could wait for ever
    return function()


def in_bands(function: Callable[..., R], rows: int, *arguments: Any) -> list[R]:
    """Call `function(*arguments, top, bottom)` side by side on bands that cover `rows`.

    Bands start on even rows. Where they start depends on the thread count; the result must not.
    """
    count = max(1, min(_threads, rows // MIN_BAND_ROWS))
    if count == 1 or _aside or hasattr(_local, "is_worker"):
        return [function(*arguments, 0, rows)]
    edges = [rows * band // count & ~1 for band in range(count)] + [rows]
    first, *others = itertools.pairwise(edges)
    pool = _pool(_threads, os.getpid())
    pending = [pool.submit(function, *arguments, *band) for band in others]
    try:
        own = function(*arguments, *first)
    finally:
        wait(pending)
    return [own, *(future.result() for future in pending)]
