"""Opens URLs: RTSP and similar protocols through FFmpeg, and HTTP according to its content."""

import base64
import contextlib
import functools
import io
import logging
import time
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import av

from vidfix.errors import UsageError, VidfixError
from vidfix.media import addresses
from vidfix.media.input_options import InputOptions
from vidfix.media.opening import open_input
from vidfix.media.reading import hardware
from vidfix.media.reading.connection import SEGMENTED_STALL_SECONDS, Connection, StallTimer
from vidfix.vocabulary import spelled

if TYPE_CHECKING:
    from vidfix.media.reading.http import Body, Client

log = logging.getLogger(__name__)

_OPTIONS = {
    "protocol_whitelist": "tcp,tls,udp,rtp,srtp,rtmp,rtmps,httpproxy",
    "overrun_nonfatal": "1",
    "analyzeduration": "1000000",
    "buffer_size": str(4 << 20),  # Over UDP, a keyframe arrives in one burst.
}
# Both features need FFmpeg's own HTTP client, so they are off.
_HLS_OPTIONS = {"http_persistent": "0", "http_multiple": "0"}
_ONE_FRAME = {"probesize": "32", "fpsprobesize": "0"}
# Another transport would not fix these errors. A second wrong login may even lock the account.
_FINAL_ERRORS = (
    ConnectionRefusedError,
    av.error.HTTPUnauthorizedError,
    av.error.HTTPForbiddenError,
    av.error.HTTPNotFoundError,
)


class Address:
    """Opens one URL, as often as needed."""

    def __init__(self, url: str, options: InputOptions, snapshot_rate: Fraction | None) -> None:
        """Check the options. With a `snapshot_rate`, a URL that serves one image is polled."""
        self._url, self._options, self._snapshot_rate = url, options, snapshot_rate
        self._shown, self._scheme = addresses.shown(url), url.partition(":")[0].lower()
        if self._scheme == "rtsps" and options.transport == "udp":
            raise UsageError(
                f"{self._shown}: is encrypted only over TCP; leave out {spelled('transport')}"
            )
        self._transports = ["tcp"]
        if self._scheme == "rtsp":  # TCP comes first, because lost packets smear the image.
            self._transports = [options.transport] if options.transport else ["tcp", "udp"]
        self._used = self._transports[0]

    def open(self) -> Connection:
        stall_timer = StallTimer(self._options.timeout)
        is_http = self._scheme in ("http", "https")
        opened = self._open_http(stall_timer) if is_http else self._open_by_ffmpeg(stall_timer)
        if isinstance(opened, Connection):
            return opened
        # This is raised outside any handler, since the libraries' errors quote the password.
        hint = f"; {addresses.ESCAPE_HINT}" if addresses.is_ambiguous(self._url) else ""
        raise VidfixError(f"{self._shown}: cannot be opened: {opened}{hint}")

    def _open_video(self, location: object, options: dict[str, str], **more: Any) -> Any:
        hwaccel = hardware.accelerator(self._options.hardware)
        return open_input(location, options, hwaccel=hwaccel, **more)

    def _open_by_ffmpeg(self, stall_timer: StallTimer) -> Connection | str:
        """Return the connection, or the cause of the failure."""
        tls, cause = self._options.tls, ""
        for transport in self._transports:
            options = _OPTIONS | tls.options(self._url) | {"rtsp_transport": transport}
            timeouts = stall_timer.timeout, stall_timer.min_timeout
            began = time.monotonic()
            try:
                container = self._open_video(
                    addresses.escaped(self._url), options, timeout=timeouts
                )
            except av.FFmpegError as error:
                # FFmpeg has many names for a timeout, among them "Invalid data".
                if time.monotonic() - began >= stall_timer.timeout:
                    return stall_timer.timeout_message
                cause = tls.refusal(self._url) or str(error.strerror)
                if isinstance(error, _FINAL_ERRORS):
                    break
                continue
            if _is_silent(container) and time.monotonic() - began >= stall_timer.timeout:
                container.close()
                cause = stall_timer.timeout_message
                continue
            if transport != self._used:
                log.info("%s: is read over %s", self._shown, transport.upper())
            self._used = transport
            return Connection(container, stall_timer)
        return cause

    def _open_http(self, stall_timer: StallTimer) -> Connection | str:
        from vidfix.media.reading.http import Body, Client, FetchError

        with contextlib.ExitStack() as resources:
            client = Client(self._url, self._options.tls, stall_timer)
            resources.callback(client.close)
            try:
                body = resources.enter_context(contextlib.closing(Body(client, client.url)))
                connection = self._demux(client, body, stall_timer)
            except FetchError as error:
                return str(error)
            except av.FFmpegError as error:
                if isinstance(error, av.error.ExitError):
                    return stall_timer.timeout_message
                return client.failures[0] if client.failures else "it is not a video or an image"
            connection.failures, connection.resources = client.failures, resources.pop_all()
            return connection

    def _demux(self, client: "Client", body: "Body", stall_timer: StallTimer) -> Connection:
        from vidfix.media.reading import mjpeg

        start = body.peek(16).lstrip()
        if start.startswith(b"#EXTM3U"):
            stall_timer.min_timeout = max(stall_timer.min_timeout, SEGMENTED_STALL_SECONDS)
            container = self._open_video(
                body,
                _OPTIONS | _HLS_OPTIONS,
                format="hls",
                io_open=functools.partial(_open_playlist_entry, client),
                timeout=(
                    max(stall_timer.timeout, stall_timer.min_timeout),
                    stall_timer.min_timeout,
                ),
            )
            return Connection(container, stall_timer)
        is_multipart = body.content_type.startswith("multipart/") or start.startswith(b"--")
        if is_multipart or not body.size:
            body.end_on_stall(stall_timer)
        is_image = body.content_type.startswith("image/") and "gif" not in body.content_type
        rate = self._snapshot_rate if is_image and not is_multipart else None
        if is_multipart or rate:
            images = mjpeg.snapshots(client, body, rate) if rate else mjpeg.images(body)
            container = open_input(mjpeg.Multipart(images), _ONE_FRAME, format="mpjpeg")
            return Connection(container, stall_timer, rate=rate)
        if is_image and body.size:  # The demuxer recognises a photo only if it can seek.
            photo = io.BytesIO(body.peek(mjpeg.MAX_IMAGE_BYTES))
            return Connection(open_input(photo, _OPTIONS), stall_timer, body.size)
        opener = functools.partial(_open_playlist_entry, client)
        return Connection(self._open_video(body, _OPTIONS, io_open=opener), stall_timer, body.size)


def _open_playlist_entry(client: "Client", url: str, _flags: int, options: dict[str, str]) -> Any:
    """Open a URL that a playlist names. A failure gives an empty file, which FFmpeg skips."""
    from vidfix.media.reading.http import Body, FetchError

    start = int(options.get("offset", 0))
    end = int(options.get("end_offset", 0)) or None
    try:
        body = Body(client, url.removeprefix("crypto+"), start, end)
    except FetchError:
        return io.BytesIO()
    return _decrypted(body, options) if url.startswith("crypto+") else body


def _decrypted(body: "Body", options: dict[str, str]) -> io.BytesIO:
    """Decrypt an AES-128 segment with FFmpeg's crypto protocol."""
    with contextlib.closing(body):
        data = base64.b64encode(b"".join(iter(body.read, b""))).decode()
    keys = {"key": options["key"], "iv": options["iv"], "protocol_whitelist": "crypto,data"}
    location = f"crypto+data:application/octet-stream;base64,{data}"
    with contextlib.suppress(av.FFmpegError), open_input(location, keys, format="data") as plain:
        return io.BytesIO(b"".join(map(bytes, plain.demux())))
    return io.BytesIO()


def _is_silent(container: Any) -> bool:
    """Return whether a server has agreed to a transport, and then sent nothing over it."""
    has_times = any(each.start_time is not None for each in container.streams)
    return not (has_times or any(each.width for each in container.streams.video))
