"""Holds the code that the preview's and the service's web servers share."""

import asyncio
import contextlib
import errno
import ipaddress
import logging
import os
import secrets
import socket
from collections.abc import AsyncIterator
from typing import NamedTuple, Self

from aiohttp import web

from vidfix.errors import VidfixError
from vidfix.pages.connections import Connections

log = logging.getLogger(__name__)

BACKLOG = 1024  # connections that may wait to be accepted
GO2RTC_PORT = 8555
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",  # The token is in the URL.
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; img-src blob: data:; connect-src 'self'; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'; frame-ancestors 'none'",
}


class Endpoint(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse [HOST:]PORT. The host defaults to loopback."""
        host, _, port = text.rpartition(":")
        if not port.isdecimal() or len(port) > 5 or int(port) > 65535:
            raise ValueError(f"takes [HOST:]PORT, such as 8080; not '{text}'")
        return cls(host.strip("[]").lower() or "127.0.0.1", int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            return socket.create_server(tuple(self), family=family, backlog=BACKLOG)
        # TypeError comes from a host name that cannot be encoded.
        except (OSError, TypeError) as error:
            number = getattr(error, "errno", None) or 0
            cause = os.strerror(number) if number > 0 else "unknown host"
            if number == errno.EADDRINUSE and self.port == GO2RTC_PORT:
                cause += "; go2rtc and Frigate take this port too, so choose another"
            raise VidfixError(f"cannot listen on {self}: {cause}") from error


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname().lower()
    return f"http://{Endpoint(host, port)}/"


def is_token(given: str, token: str) -> bool:
    """Compare in constant time, so that timing does not reveal how much of a guess was right."""
    return secrets.compare_digest(*(each.encode(errors="replace") for each in (given, token)))


def image_pair(before: bytes, after: bytes) -> web.Response:
    """Return two concatenated JPEGs as one response, for `pairDivider` in widgets.js."""
    return web.Response(body=before + after, headers={"Split": str(len(before))})


@contextlib.asynccontextmanager
async def serving(app: web.Application, listener: socket.socket) -> AsyncIterator[None]:
    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    app.on_response_prepare.append(add_headers)
    connections = Connections()
    app.middlewares.insert(0, connections.track)
    # Malformed requests are the sender's problem, so they are not logged.
    log.setLevel(logging.CRITICAL)
    runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=0.5)
    await runner.setup()
    assert runner.server
    accepting = asyncio.create_task(connections.accept(listener, runner.server))
    try:
        yield
    finally:
        accepting.cancel()
        await asyncio.wait([accepting])
        await runner.cleanup()
