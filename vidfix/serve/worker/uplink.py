"""A worker's side of its socket."""

import contextlib
import logging
import queue
import socket
import threading
from collections.abc import Callable

from vidfix.serve import messages
from vidfix.serve.messages import CleanedFrame, Logged, Message

MAX_WAITING_SHOTS, MAX_WAITING = 16, 1000


class Uplink:
    """Sends from a thread of its own. A service that is busy loses pictures; a recording, none."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._waiting: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._send_all, name="vidfix-uplink", daemon=True)
        self._thread.start()

    def send(self, message: Message) -> None:
        room = MAX_WAITING_SHOTS if isinstance(message, CleanedFrame) else MAX_WAITING
        if self._waiting.qsize() < room:
            self._waiting.put(message)

    def flush(self, seconds: float) -> None:
        self._waiting.put(None)
        self._thread.join(seconds)

    def _send_all(self) -> None:
        with contextlib.suppress(OSError):  # the service has gone
            while (message := self._waiting.get()) is not None:
                self._connection.sendall(messages.packed(message))


class LogForwarder(logging.Handler):
    """Hands messages to the service, which puts the camera's name in and takes passwords out."""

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
