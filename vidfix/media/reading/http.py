"""Fetches HTTP URLs, and offers them to FFmpeg as files.

FFmpeg's own client does not check certificates for the segments of a playlist, and does not report
the content type.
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
from vidfix.media.reading.connection import StallTimer

BLOCK = 1 << 16  # bytes
WATCH_INTERVAL = 0.25  # seconds between checks for a stall
MAX_FAILURES = 100  # Only this many of the latest failures are remembered.

_ERRORS = (OSError, ValueError, urllib3.exceptions.HTTPError)


class FetchError(VidfixError):
    """Says why a request failed, and never quotes its address."""


class Client:
    """Makes the requests for one URL. It sends the password only to that host, when challenged."""

    def __init__(self, url: str, tls: network.Tls, stall_timer: StallTimer) -> None:
        url = addresses.escaped(url)
        login = re.split("[/?#]", url)[2].rpartition("@")[0]
        self.url = url.replace(f"{login}@", "", 1) if login else url
        self.failures: list[str] = []
        self._login, self._stall_timer = login, stall_timer
        self._auth: AuthBase | None = None
        self._session = session = requests.Session()
        session.trust_env = False  # Otherwise it would send the passwords in ~/.netrc.
        session.verify = tls.authorities if tls.verify else False
        session.headers.update({"User-Agent": "vidfix", "Accept-Encoding": "identity"})
        if not tls.verify:
            warnings.simplefilter("ignore", urllib3.exceptions.InsecureRequestWarning)

    def get(self, url: str, start: int = 0) -> requests.Response:
        """Return the response with its body unread, from byte `start` if the server allows it."""
        with self.recording_failures():
            response = self._request(url, start)
            if response.status_code == 401 and self._login and self._is_same_host(response.url):
                response.close()
                self._auth = self._auth_for(response.headers.get("WWW-Authenticate", ""))
                response = self._request(response.url, start)
            if not response.ok:
                response.close()
                raise FetchError(f"the server answers {response.status_code} {response.reason}")
            return response

    def close(self) -> None:
        self._session.close()

    @contextlib.contextmanager
    def recording_failures(self) -> Iterator[None]:
        try:
            yield
        except (*_ERRORS, FetchError) as error:
            self.record_failure(cause := self._cause(error))
            raise FetchError(cause) from None

    def record_failure(self, failure: str) -> None:
        self.failures[:] = *self.failures[1 - MAX_FAILURES :], failure

    def _request(self, url: str, start: int) -> requests.Response:
        # As in FFmpeg, the lower-case http_proxy variable applies to both HTTP and HTTPS.
        proxy = os.environ.get("http_proxy")
        is_direct = not proxy or urllib.request.proxy_bypass(urlsplit(url).netloc)
        return self._session.get(
            url,
            headers={"Range": f"bytes={start}-"},
            auth=self._auth if self._is_same_host(url) else None,
            proxies={} if is_direct else {"all": str(proxy)},
            stream=True,
            timeout=self._stall_timer.timeout,
        )

    def _is_same_host(self, url: str) -> bool:
        own, other = urlsplit(self.url), urlsplit(url)
        return own.hostname == other.hostname and other.scheme in (own.scheme, "https")

    def _auth_for(self, challenge: str) -> AuthBase:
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
            return self._stall_timer.timeout_message
        return getattr(error, "strerror", None) or f"the transfer failed ({type(error).__name__})"


class Body:
    """Reads a response body as a file. A failure ends it, and goes into the client's `failures`."""

    def __init__(self, client: Client, url: str, start: int = 0, end: int | None = None) -> None:
        """Request the bytes of `url` from offset `start` up to `end`."""
        self._client, self._response = client, client.get(url, start)
        headers = self._response.headers
        self.name = self._response.url  # This is the URL after any redirects.
        self.content_type = headers.get("Content-Type", "").lower()
        is_partial = self._response.status_code == 206
        length = headers.get("Content-Range" if is_partial else "Content-Length", "").split("/")[-1]
        is_uncompressed = "Content-Encoding" not in headers
        self.size = int(length) if length.isdecimal() and is_uncompressed else None
        self._can_seek = bool(self.size and is_partial)
        self._position, self._end = start, end
        # This is the offset of the response's next byte.
        self._received = start if is_partial else 0
        self._unread = b""
        self._is_waiting, self._closed = False, threading.Event()

    def peek(self, count: int) -> bytes:
        """Return at least the next `count` bytes, or all that remain, without consuming them."""
        while len(self._unread) < count and (more := self._receive()):
            self._unread += more
        return self._unread

    def read(self, count: int = BLOCK) -> bytes:
        """Return what has arrived, and wait only if nothing has."""
        if self._end is not None:
            count = min(count, self._end - self._position)
        data = self.peek(min(1, count))[:count]
        self._unread = self._unread[len(data) :]
        self._position += len(data)
        return data

    def seekable(self) -> bool:
        return self._can_seek

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        """Set the position. The request waits for a read, as FFmpeg also seeks to get the size."""
        position = offset + (0, self._position, self.size or 0)[whence]
        if position != self._position:
            self._position, self._unread = position, b""
        return position

    def end_on_stall(self, stall_timer: StallTimer) -> None:
        """Start a watchdog that ends a stalled read.

        A socket's own timeout cannot adapt to the source's frame rate.
        """

        def watch() -> None:
            while not self._closed.wait(WATCH_INTERVAL):
                if self._is_waiting and stall_timer.has_expired:
                    self._client.record_failure(stall_timer.timeout_message)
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
            with self._client.recording_failures():
                while not data and (block := self._response.raw.read1(BLOCK, decode_content=True)):
                    data = block[max(0, wanted - self._received) :]
                    self._received += len(block)
        self._is_waiting = False
        return data
