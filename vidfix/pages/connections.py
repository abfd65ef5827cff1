"""Accepts a web server's connections, and closes those that stay idle or are too many."""

import asyncio
import logging
import socket
from collections.abc import Callable

from aiohttp import web
from aiohttp.typedefs import Handler

log = logging.getLogger(__name__)

IDLE_SECONDS = 30.0  # A connection may stay open this long without a complete request.
MAX_IDLE = 128  # connections; a new one beyond these displaces the oldest
RETRY_SECONDS = 0.2  # This is the wait after the system has refused to accept a connection.


class Connections:
    def __init__(self) -> None:
        # These are ordered oldest first.
        self._idle: dict[asyncio.Transport, asyncio.TimerHandle] = {}
        self._busy: set[asyncio.Transport] = set()

    async def accept(
        self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol]
    ) -> None:
        """Serve the listener's connections until this is cancelled."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        while True:
            try:
                connection, _ = await loop.sock_accept(listener)
                transport, _ = await loop.connect_accepted_socket(protocol, connection)
            except OSError as error:  # Most likely the process has run out of file descriptors.
                log.warning("a connection cannot be accepted: %s", error.strerror)
                self._close_oldest(len(self._idle) // 2)
                await asyncio.sleep(RETRY_SECONDS)
            else:
                self._mark_idle(transport)

    @web.middleware
    async def track(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Count a connection as busy from a complete request until its handler returns."""
        if (transport := request.transport) is None:
            return await handler(request)
        self._busy.add(transport)
        if timer := self._idle.pop(transport, None):
            timer.cancel()
        try:
            return await handler(request)
        finally:
            self._busy.discard(transport)
            self._mark_idle(transport)

    def _mark_idle(self, transport: asyncio.Transport) -> None:
        if transport in self._busy or transport in self._idle or transport.is_closing():
            return
        self._idle[transport] = asyncio.get_running_loop().call_later(
            IDLE_SECONDS, self._expire, transport
        )
        if len(self._idle) > MAX_IDLE:
            for each in [each for each in self._idle if each.is_closing()]:
                self._close(each)
            self._close_oldest(MAX_IDLE)

    def _close_oldest(self, down_to: int) -> None:
        while len(self._idle) > down_to:
            self._close(next(iter(self._idle)))

    def _expire(self, transport: asyncio.Transport) -> None:
        """Close an idle connection, unless a download is still going out over it."""
        self._idle.pop(transport)
        # Reading is paused during sendfile.
        if transport.get_write_buffer_size() or not transport.is_reading():
            self._mark_idle(transport)
        else:
            transport.abort()

    def _close(self, transport: asyncio.Transport) -> None:
        self._idle.pop(transport).cancel()
        transport.abort()
