"""Provides the executors that run jobs: processes on this machine, or a Dask cluster."""

import asyncio
import contextlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from concurrent.futures.process import BrokenProcessPool
from typing import Any, NamedTuple, TypeVar

from vidfix import cores, process
from vidfix.errors import UsageError, VidfixError
from vidfix.media import names

log = logging.getLogger(__name__)

Value = TypeVar("Value")

CONNECT_SECONDS = 10
_SCHEDULER_GONE = "the Dask scheduler has gone; once it is back, run this again to go on"


class WorkerDied(VidfixError):
    pass


class Workers(NamedTuple):
    executor: Executor
    threads: int  # for each job's stages


@contextlib.contextmanager
def started(scheduler: str | None, jobs: int | None, threads: int | None) -> Iterator[Workers]:
    if scheduler:  # Dask counts one core for each task that a worker takes at once.
        with _cluster(scheduler, threads or 1) as executor:
            yield Workers(executor, threads or 1)
    else:
        with LocalProcesses(jobs, threads) as local:
            yield Workers(local, local.threads_per_job)


class LocalProcesses(ThreadPoolExecutor):
    """Runs a process for each thread. In one shared process pool, a death would fail every job."""

    def __init__(self, jobs: int | None, threads: int | None) -> None:
        usable = cores.count()
        jobs = jobs or min(usable, max(2, usable // 2))  # A run keeps about two cores busy.
        super().__init__(jobs)
        self.threads_per_job = threads or max(1, usable // jobs)
        self._processes: dict[int, ProcessPoolExecutor] = {}

    def submit(self, fn: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        return super().submit(self._in_own_process, fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait, cancel_futures=cancel_futures)
        for each in self._processes.values():
            each.shutdown(wait)

    def _in_own_process(self, function: Callable[..., Value], *args: Any, **kwargs: Any) -> Value:
        thread = threading.get_ident()
        if thread not in self._processes:
            context = multiprocessing.get_context("spawn")
            self._processes[thread] = ProcessPoolExecutor(1, context, _init_worker)
        try:
            return self._processes[thread].submit(function, *args, **kwargs).result()
        except BrokenProcessPool:
            self._processes.pop(thread).shutdown()
            raise WorkerDied("its worker died, by a crash or for want of memory") from None


class _CoreLimitedExecutor(Executor):
    """Wraps a cluster's executor, so that each task uses only its share of a machine's cores."""

    def __init__(self, executor: Executor, threads: int) -> None:
        self._executor, self._threads = executor, threads

    def submit(self, fn: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Future[Value]:
        try:
            remote = self._executor.submit(
                _call_with_core_limit, self._threads, fn, *args, **kwargs
            )
        except Exception as error:  # Dask has no exception class for a closed client.
            raise VidfixError(_SCHEDULER_GONE) from error
        local: Future[Value] = Future()
        local.add_done_callback(lambda _: local.cancelled() and remote.cancel())
        remote.add_done_callback(lambda _: _copy_result(remote, local))
        return local


def _copy_result(remote: Future[Value], local: Future[Value]) -> None:
    """Copy a Dask future's outcome. A cancellation means that the scheduler has gone."""
    if not local.set_running_or_notify_cancel():
        return
    error = CancelledError() if remote.cancelled() else remote.exception()
    if isinstance(error, CancelledError | asyncio.CancelledError):
        local.set_exception(VidfixError(_SCHEDULER_GONE))
    elif error:
        local.set_exception(error)
    else:
        local.set_result(remote.result())


def _call_with_core_limit(
    threads: int, function: Callable[..., Value], *args: Any, **kwargs: Any
) -> Value:
    process.configure_process()
    cores.limit_to(threads)
    return function(*args, **kwargs)


@contextlib.contextmanager
def _cluster(address: str, threads: int) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise UsageError('--scheduler needs Dask: pip install "dask[distributed]"') from error
    for name in "distributed", "distributed.client":  # Both log whole tracebacks.
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError):
        raise VidfixError(f"no Dask scheduler answers at {names.shown(address)}") from None
    with client:
        if not client.nthreads():
            log.warning("%s has no workers yet; waiting for one", names.shown(address))
        yield _CoreLimitedExecutor(client.get_executor(pure=False), threads)


def _init_worker() -> None:
    process.configure_process()
    for number in process.STOP_SIGNALS:  # The batch decides when to stop.
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
