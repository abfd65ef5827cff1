"""Provides a chain's threads, which each work on one frame or on a slice of one frame's rows."""

import contextlib
import itertools
import os
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any, TypeVar

from vidfix import cores

R = TypeVar("R")

MIN_SLICE_ROWS = 64  # Handing fewer rows to another thread costs more than it saves.
DRAIN_TIMEOUT = 120.0  # seconds; a task may be compiling a kernel

_pools: "weakref.WeakSet[Pool]" = weakref.WeakSet()
_slicing: ContextVar["Pool | None"] = ContextVar("slicing", default=None)


class Pool:
    """Holds workers that take any task, and lanes that each run their own tasks in order."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or cores.count()
        self._executors: dict[Hashable, ThreadPoolExecutor] = {}
        self._pid = os.getpid()
        _pools.add(self)

    @property
    def workers(self) -> ThreadPoolExecutor:
        return self._executor("worker", self.threads)

    def lane(self, owner: Hashable) -> ThreadPoolExecutor:
        return self._executor(owner, 1)

    @contextlib.contextmanager
    def slicing(self) -> Iterator[None]:
        """Let this thread's calls of `in_slices` share their rows with the workers in the block."""
        before = _slicing.get()
        _slicing.set(self)
        try:
            yield
        finally:
            _slicing.set(before)

    def drain(self) -> None:
        """Wait for the tasks that have been submitted, and for those that they submit."""
        executors = dict(self._executors) if self._pid == os.getpid() else {}
        workers = executors.pop("worker", None)
        barrier = threading.Barrier(self.threads + 1)
        with contextlib.suppress(RuntimeError):  # The pool has been closed, or a task hangs.
            wait([lane.submit(int) for lane in executors.values()], DRAIN_TIMEOUT)
            if workers:
                for _ in range(self.threads):
                    workers.submit(barrier.wait, DRAIN_TIMEOUT)
                barrier.wait(DRAIN_TIMEOUT)

    def close(self) -> None:
        """Drop the tasks that have not begun, and wait for the rest."""
        for wait_for_them in (False, True):  # A lane may be waiting for a worker's task.
            for executor in list(self._executors.values()):
                executor.shutdown(wait_for_them, cancel_futures=True)
        self._executors = {}

    def _executor(self, key: Hashable, threads: int) -> ThreadPoolExecutor:
        if self._pid != os.getpid():  # A forked child inherits executors, but no threads.
            self._executors, self._pid = {}, os.getpid()
        if key not in self._executors:
            name = "vidfix-worker" if key == "worker" else "vidfix-lane"
            self._executors.setdefault(key, ThreadPoolExecutor(threads, name))
        return self._executors[key]


def in_slices(function: Callable[..., object], rows: int, *arguments: Any) -> None:
    """Call `function(*arguments, top, bottom)` on slices that cover `rows`, in parallel if it can.

    Slices start on even rows. Where they start depends on the thread count; the result must not.
    """
    pool = _slicing.get()
    count = min(pool.threads, rows // MIN_SLICE_ROWS) if pool else 1
    if pool is None or count < 2:
        function(*arguments, 0, rows)
        return
    edges = [rows * number // count & ~1 for number in range(count)] + [rows]
    first, *others = itertools.pairwise(edges)
    pending = {pool.workers.submit(function, *arguments, *each): each for each in others}
    try:
        function(*arguments, *first)
        for future, span in pending.items():
            if future.cancel():  # The workers are busy with other frames.
                function(*arguments, *span)
    finally:
        begun = [future for future in pending if not future.cancelled()]
        wait(begun)
    for future in begun:
        future.result()


def call_now(function: Callable[..., R], *arguments: Any) -> Future[R]:
    """Call a function in this thread and return a finished future, like an executor's `submit`."""
    future: Future[R] = Future()
    try:
        future.set_result(function(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


def _drain_all() -> None:
    for pool in list(_pools):
        pool.drain()


# A task that is under way at a fork never ends in the child, nor releases the locks that it holds.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_drain_all)
