"""Runs the reader and the writer in threads. Queues are bounded, and any error ends the run."""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")

QUEUE_DEPTH = 2  # items
POLL_SECONDS = 0.1
_END = object()


@contextlib.contextmanager
def read_ahead(items: Iterable[Item], stop: threading.Event) -> Iterator[Iterator[Item]]:
    """Read `items` in another thread, and hand them over until they end or `stop` is set."""
    waiting: queue.Queue[Any] = queue.Queue(QUEUE_DEPTH)
    abandoned = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                waiting.put(item)
                if abandoned.is_set():
                    return
            waiting.put(_END)
        except BaseException as error:
            waiting.put(error)

    def consume() -> Iterator[Item]:
        while not stop.is_set():
            try:
                item = waiting.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if item is _END:
                return
            if isinstance(item, BaseException):
                raise item
            yield item

    thread = threading.Thread(target=produce, name="vidfix-reader", daemon=True)
    thread.start()
    try:
        yield consume()
    finally:
        abandoned.set()
        while not waiting.empty():
            waiting.get()
        thread.join(10 * POLL_SECONDS)  # It may be stuck on a pipe that never closes.


@contextlib.contextmanager
def write_behind(
    write: Callable[[Item], None], depth: int = QUEUE_DEPTH
) -> Iterator[Callable[[Item], None]]:
    """Yield a function that queues items for `write` in another thread. Exit waits for them all."""
    waiting: queue.Queue[Any] = queue.Queue(depth)
    errors: list[BaseException] = []

    def consume() -> None:
        while (item := waiting.get()) is not _END:
            try:
                if not errors:  # After an error, keep draining so that `submit` never blocks.
                    write(item)
            except BaseException as error:
                errors.append(error)

    def submit(item: Item) -> None:
        if errors:
            raise errors[0]
        waiting.put(item)

    thread = threading.Thread(target=consume, name="vidfix-writer", daemon=True)
    thread.start()
    try:
        yield submit
    finally:
        waiting.put(_END)
        thread.join()
    if errors:
        raise errors[0]
