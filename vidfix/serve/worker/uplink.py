"""Sends a worker's messages and log records to the service."""

import contextlib
import logging
import queue
import socket
import threading
from collections.abc import Callable

from vidfix.serve import messages
from vidfix.serve.messages import CleanedFrame, Logged, Message

MAX_QUEUED_FOR_FRAME = 16  # A frame is dropped if this many messages are queued.
MAX_QUEUED = 1000  # Any other message is dropped if this many are queued.


class Uplink:
    """Sends from its own thread, so that a busy service loses frames but a recording never does."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._queue: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._send_all, name="vidfix-uplink", daemon=True)
        self._thread.start()

    def send(self, message: Message) -> None:
        limit = MAX_QUEUED_FOR_FRAME if isinstance(message, CleanedFrame) else MAX_QUEUED
        if self._queue.qsize() < limit:
            self._queue.put(message)

    def flush(self, seconds: float) -> None:
        self._queue.put(None)
        self._thread.join(seconds)

    def _send_all(self) -> None:
        with contextlib.suppress(OSError):  # The service has exited.
            while (message := self._queue.get()) is not None:
                self._connection.sendall(messages.packed(message))


class LogForwarder(logging.Handler):
    """Forwards log records to the service, which adds the camera's name and redacts passwords."""

    def __init__(self, send: Callable[[Message], None]) -> None:
        super().__init__()
        self._send = send

    @classmethod
    def install(cls, send: Callable[[Message], None], level: int) -> None:
        log = logging.getLogger("vidfix")
        log.handlers = [cls(send)]
        log.setLevel(level)

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            self._send(Logged(record.levelno, self.format(record)))
