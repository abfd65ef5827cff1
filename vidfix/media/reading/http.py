"""Fetches HTTP addresses, as files for FFmpeg to read.

FFmpeg's own client checks no certificate for the segments of a playlist, and does not tell what
kind of content it has found.
"""

import contextlib
import os
import re
import ssl
import threading
import urllib.request
import warnings
from collections.abc import Iterator
from urllib.parse import unquote_to_bytes, urlsplit

import requests
import urllib3
from requests.auth import AuthBase, HTTPBasicAuth, HTTPDigestAuth

from vidfix.errors import VidfixError
from vidfix.media import addresses, network
from vidfix.media.reading.connection import Patience

BLOCK = 1 << 16  # bytes
WATCH_INTERVAL = 0.25  # seconds between checks for a stall
MAX_FAILURES = 100  # that are remembered

_ERRORS = (OSError, ValueError, urllib3.exceptions.HTTPError)


class FetchError(VidfixError):
    """Says why a request failed, and never quotes its address."""


class Client:
    """Makes the requests for one address. Its password goes to that host alone, when it asks."""

    def __init__(self, url: str, tls: network.Tls, patience: Patience) -> None:
        url = addresses.escaped(url)
        login = re.split("[/?#]", url)[2].rpartition("@")[0]
        self.url = url.replace(f"{login}@", "", 1) if login else url
        self.failures: list[str] = []
        self._login, self._patience = login, patience
        self._auth: AuthBase | None = None
        self._session = session = requests.Session()
        session.trust_env = False  # or it would send the passwords in ~/.netrc
        session.verify = tls.authorities if tls.verify else False
        session.headers.update({"User-Agent": "vidfix", "Accept-Encoding": "identity"})
        if not tls.verify:
            warnings.simplefilter("ignore", urllib3.exceptions.InsecureRequestWarning)

    def get(self, url: str, start: int = 0) -> requests.Response:
        """Return the response, with its body still unread, from the byte `start` if it can."""
        with self.noting_failures():
            response = self._request(url, start)
            if response.status_code == 401 and self._login and self._is_own(response.url):
                response.close()
                self._auth = self._answer(response.headers.get("WWW-Authenticate", ""))
                response = self._request(response.url, start)
            if not response.ok:
                response.close()
                raise FetchError(f"the server answers {response.status_code} {response.reason}")
            return response

    def close(self) -> None:
        self._session.close()

    @contextlib.contextmanager
    def noting_failures(self) -> Iterator[None]:
        try:
            yield
        except (*_ERRORS, FetchError) as error:
            self.note(cause := self._cause(error))
            raise FetchError(cause) from None

    def note(self, failure: str) -> None:
        self.failures[:] = *self.failures[1 - MAX_FAILURES :], failure

    def _request(self, url: str, start: int) -> requests.Response:
        # The variables count as they do for FFmpeg: http_proxy, in lower case, serves both schemes.
        proxy = os.environ.get("http_proxy")
        is_direct = not proxy or urllib.request.proxy_bypass(urlsplit(url).netloc)
        return self._session.get(
            url,
            headers={"Range": f"bytes={start}-"},
            auth=self._auth if self._is_own(url) else None,
            proxies={} if is_direct else {"all": str(proxy)},
            stream=True,
            timeout=self._patience.timeout,
        )

    def _is_own(self, url: str) -> bool:
        own, other = urlsplit(self.url), urlsplit(url)
        return own.hostname == other.hostname and other.scheme in (own.scheme, "https")

    def _answer(self, challenge: str) -> AuthBase:
        user, _, password = map(unquote_to_bytes, self._login.partition(":"))
        if "digest" in challenge.lower():
            return HTTPDigestAuth(user.decode(errors="replace"), password.decode(errors="replace"))
        return HTTPBasicAuth(user, password)

    def _cause(self, error: BaseException) -> str:
        if isinstance(error, FetchError):
            return str(error)
        while inner := error.__cause__ or error.__context__:
            error = inner
        if isinstance(error, ssl.SSLCertVerificationError):
            return network.certificate_refusal(error)
        if isinstance(error, TimeoutError):
            return self._patience.timed_out
        return getattr(error, "strerror", None) or f"the transfer failed ({type(error).__name__})"


class Body:
    """Reads what one address holds. A failure ends it, and is left in the client's `failures`."""

    def __init__(self, client: Client, url: str, start: int = 0, end: int | None = None) -> None:
        """`start` and `end` choose a range of bytes."""
        self._client, self._response = client, client.get(url, start)
        headers, self.name = self._response.headers, self._response.url  # after any redirection
        self.content_type = headers.get("Content-Type", "").lower()
        is_part = self._response.status_code == 206
        length = headers.get("Content-Range" if is_part else "Content-Length", "").split("/")[-1]
        is_plain = "Content-Encoding" not in headers
        self.size = int(length) if length.isdecimal() and is_plain else None
        self._can_seek = bool(self.size and is_part)
        self._position, self._end = start, end
        self._received = start if is_part else 0  # the position of the response's next byte
        self._unread = b""
        self._is_waiting, self._closed = False, threading.Event()

    def peek(self, count: int) -> bytes:
        """Return at least so many of the next bytes, if there are so many, and leave them."""
        while len(self._unread) < count and (more := self._receive()):
            self._unread += more
        return self._unread

    def read(self, count: int = BLOCK) -> bytes:
        """Return what has arrived, and wait only if nothing has."""
        if self._end is not None:
            count = min(count, self._end - self._position)
        data = self.peek(min(1, count))[:count]
        self._unread, self._position = self._unread[len(data) :], self._position + len(data)
        return data

    def seekable(self) -> bool:
        return self._can_seek

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """The next read asks for the new position, since FFmpeg also seeks to learn the size."""
        position = offset + (0, self._position, self.size or 0)[whence]
        if position != self._position:
            self._position, self._unread = position, b""
        return position

    def end_on_stall(self, patience: Patience) -> None:
        """Watch over the reads, since a socket's own timeout cannot follow the source's pace."""

        def watch() -> None:
            while not self._closed.wait(WATCH_INTERVAL):
                if self._is_waiting and patience.is_over:
                    self._client.note(patience.timed_out)
                    with contextlib.suppress(*_ERRORS, RuntimeError):
                        self._response.raw.shutdown()
                    return

        threading.Thread(target=watch, name="vidfix-watchdog", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._response.close()

    def _receive(self) -> bytes:
        wanted, data = self._position + len(self._unread), b""
        if self.size is not None and wanted >= self.size:
            return b""
        self._is_waiting = True
        with contextlib.suppress(FetchError):
            if self._can_seek and not 0 <= wanted - self._received <= BLOCK:
                self._response.close()
                self._response, self._received = self._client.get(self.name, wanted), wanted
            with self._client.noting_failures():
                while not data and (block := self._response.raw.read1(BLOCK, decode_content=True)):
                    data = block[max(0, wanted - self._received) :]
                    self._received += len(block)
        self._is_waiting = False
        return data
