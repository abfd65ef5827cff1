"""Publishes over RTSP, RTMP, UDP or TCP. A stalled or lost receiver never blocks the run."""

import contextlib
import json
import logging
import subprocess
import sys
import threading
import time
from collections import deque
from dataclasses import replace
from fractions import Fraction

from vidfix import process
from vidfix.errors import UsageError, VidfixError
from vidfix.frame import Frame
from vidfix.media import addresses, names, network
from vidfix.media.formats import PUBLISHED_CRF, RELAYED, Encoding
from vidfix.media.source import VideoInfo
from vidfix.media.track import Track
from vidfix.media.writing import relay
from vidfix.media.writing.clock import MAX_STREAMED_GAP, SHORTENED_GAP, TrimRange
from vidfix.media.writing.muxer import LOW_LATENCY_MUXING, PIPED_MUXING, MuxerSetup, VideoSink
from vidfix.media.writing.sink import Sink

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10.0  # how long a receiver may take to accept the stream
STALL_SECONDS = 3.0  # how long data may wait to be sent before the receiver counts as stalled
# go2rtc accepts a publisher on a path that it does not know, and only then hangs up.
# A connection therefore counts as working only after both this time and this many frames.
TRIAL_SECONDS = 0.5
TRIAL_FRAMES = 5
MAX_HANG_UPS = 3  # the run fails after this many, if no connection has worked yet
_NO_ANSWER = "it timed out, with no answer"
_HUNG_UP = "it accepted the stream, then closed it at once; check that the server knows this path"
# Sync points are off, because their index would grow for as long as the connection lasts.
RELAY_MUXING = PIPED_MUXING | {"syncpoints": "none", "strict": "experimental"}
# This timeout ends a relay whose parent was killed.
_SOCKET_TIMEOUT = str(round(2 * CONNECT_SECONDS * 1e6))  # µs
_RTSP = "rtsp", {"rtsp_transport": "tcp", "timeout": _SOCKET_TIMEOUT}
_RTMP = (
    "flv",
    {"rw_timeout": _SOCKET_TIMEOUT, "flvflags": "no_duration_filesize", "tcp_nodelay": "1"},
)
SCHEMES = {
    "rtsp": _RTSP,
    "rtsps": _RTSP,
    "rtmp": _RTMP,
    "rtmps": _RTMP,
    "tcp": ("mpegts", {"rw_timeout": _SOCKET_TIMEOUT, "tcp_nodelay": "1"}),
    "udp": ("mpegts", {"pkt_size": "1316"}),  # seven TS packets, which fit any network's MTU
}


def scheme_of(url: str) -> str:
    scheme = url.partition(":")[0].lower()
    if scheme not in SCHEMES:
        known = ", ".join(f"{each}://" for each in SCHEMES)
        raise UsageError(f"{names.shown(url)}: a stream is published to one of {known}")
    return scheme


class Publisher(Sink):
    """Sends each connection a stream of its own, which starts at zero with a keyframe."""

    def __init__(
        self,
        url: str,
        tls: network.Tls,
        encoding: Encoding,
        info: VideoInfo,
        tracks: list[Track],
        trim: TrimRange,
        *,
        paced: bool,
    ) -> None:
        muxer, options = SCHEMES[scheme_of(url)]
        options = options | LOW_LATENCY_MUXING | tls.options(url)
        self._request = addresses.escaped(url), muxer, options
        self._url, self._tls = url, tls
        if encoding.crf is None and not encoding.lossless:
            encoding = replace(encoding, crf=PUBLISHED_CRF)
        self._name, self._encoding, self._info = names.shown(url), encoding, info
        self._tracks = [track for track in tracks if track.stream.type == "audio"][:1]
        if len(self._tracks) < len(tracks):
            log.warning("%s: a stream takes the first audio track, and no other", self._name)
        self._trim, self._paced = trim, paced
        self._latest: tuple[Fraction, float] | None = None  # a frame's time, and when it was due
        self._connection: _Connection | None = None
        self._was_accepted = self._has_worked = False
        self._hang_ups = 0
        self._retry_at, self._back_off = 0.0, network.BackOff()

    def write(self, frame: Frame) -> None:
        if self._paced:
            self._wait_for(frame)
        self._check_connection()
        if self._connection is None and time.monotonic() >= self._retry_at:
            self._connect(frame.time if self._was_accepted else Fraction(0))
        if self._connection is None:
            self.dropped += 1
            for track in self._tracks:
                deque(track.take(self._trim.start + frame.time), maxlen=0)  # discard its packets
            return
        self._video.write(replace(frame, time=frame.time - self._start))
        self._connection.count_frame()

    def close(self, *, whole: bool) -> None:
        if connection := self._connection:
            self._video.close(whole=whole)
            self.damaged_packets += self._video.damaged_packets
            connection.finish()
            self._has_worked |= connection.has_exited_cleanly
            self._disconnect(connection, connection.problem() or _NO_ANSWER)
        if self._hang_ups and not self._has_worked:
            raise self._failure(_HUNG_UP)

    def _wait_for(self, frame: Frame) -> None:
        before, due = self._latest or (frame.time, time.monotonic())
        gap = frame.time - before
        due += float(SHORTENED_GAP if gap > MAX_STREAMED_GAP else gap)
        self._latest = frame.time, due
        time.sleep(max(0, due - time.monotonic()))

    def _connect(self, start: Fraction) -> None:
        self._connection, self._start = _Connection(self._request), start
        gap = MAX_STREAMED_GAP if self._paced else None
        setup = MuxerSetup(
            self._name, self._connection, RELAYED, RELAY_MUXING, live=True, longest_gap=gap
        )
        trim = self._trim._replace(start=self._trim.start + start)
        self._video = VideoSink(setup, self._encoding, self._info, self._tracks, trim)

    def _check_connection(self) -> None:
        if not (connection := self._connection):
            return
        if cause := connection.problem():
            self._disconnect(connection, cause)
            with contextlib.suppress(VidfixError):
                self._video.close(whole=False)
            if not self.problem:
                log.warning("%s: %s; dropping frames until it is back", self._name, cause)
            self.problem = f"{self._name}: {cause}"
            self._retry_at = time.monotonic() + self._back_off.next_wait()
        elif connection.is_proven and (self.problem or not self._has_worked):
            if self.problem:
                log.warning("%s: reconnected", self._name)
                process.release_memory()  # the earlier connections' encoders held it
            self._has_worked, self.problem = True, None
            self._back_off.reset()

    def _disconnect(self, connection: "_Connection", cause: str) -> None:
        self._connection = None
        self._was_accepted |= connection.is_ready
        if cause == _HUNG_UP and not connection.has_exited_cleanly:
            self._hang_ups += 1
        self.dropped += connection.end()
        # In these cases a wrong URL is more likely than a receiver that is restarting.
        if not self._was_accepted or (self._hang_ups >= MAX_HANG_UPS and not self._has_worked):
            raise self._failure(cause)

    def _failure(self, cause: str) -> VidfixError:
        hint = f"; {addresses.ESCAPE_HINT}" if addresses.is_ambiguous(self._url) else ""
        cause = self._tls.refusal(self._url) or cause
        return VidfixError(f"{self._name}: cannot be published to: {cause}{hint}")


class _Connection:
    """Holds one relay process and the bytes queued for it. `write` never blocks."""

    def __init__(self, request: object) -> None:
        self.is_ready = False  # the receiver has accepted the stream
        self.is_proven = False  # the receiver has kept taking the stream for a while
        self.has_exited_cleanly = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", relay.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._waiting: deque[tuple[float, bytes | None]] = deque()  # None marks a frame's end
        self._changed, self._is_closing = threading.Condition(), False
        self._since, self._frames, self._sent = time.monotonic(), 0, 0
        self._frames_since_ready = 0
        self._cause: str | None = None
        self._threads = [
            threading.Thread(target=f, daemon=True) for f in (self._feed, self._listen)
        ]
        self.write(json.dumps(request).encode() + b"\n")
        for thread in self._threads:
            thread.start()

    def write(self, data: bytes | None) -> None:
        with self._changed:
            self._waiting.append((time.monotonic(), data))
            self._changed.notify()

    def count_frame(self) -> None:
        self._frames += 1
        if self.is_ready and not self._cause:
            self._frames_since_ready += 1
            has_lasted = time.monotonic() - self._since > TRIAL_SECONDS
            self.is_proven |= has_lasted and self._frames_since_ready > TRIAL_FRAMES
        self.write(None)

    def problem(self) -> str | None:
        """Return why the connection has failed, or None if it has not."""
        if self._cause:
            return _HUNG_UP if self.is_ready and not self.is_proven else self._cause
        with self._changed:
            oldest = self._waiting[0][0] if self._waiting else time.monotonic()
        if not self.is_ready:
            return _NO_ANSWER if time.monotonic() - self._since > CONNECT_SECONDS else None
        late = time.monotonic() - max(oldest, self._since)
        return "the receiver has stalled" if late > STALL_SECONDS else None

    def finish(self) -> None:
        """Give the relay a short time to send what is still queued."""
        self._stop_feeding()
        self._threads[1].join(STALL_SECONDS if self.is_ready else CONNECT_SECONDS)

    def end(self) -> int:
        """Kill the relay, and return the number of frames that were never delivered."""
        self._process.kill()
        self._stop_feeding()
        for thread in self._threads:
            thread.join()
        self._process.wait()
        delivered = self._sent if self.is_proven or self.has_exited_cleanly else 0
        return self._frames - delivered

    def _stop_feeding(self) -> None:
        with self._changed:
            self._is_closing = True
            self._changed.notify()

    def _feed(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._waiting or self._is_closing)
                    if not self._waiting:
                        return
                    data = self._waiting[0][1]
                pipe.write(data or b"")
                pipe.flush()
                with self._changed:
                    self._waiting.popleft()
                if data is None:
                    self._sent += 1

    def _listen(self) -> None:
        assert self._process.stdout
        cause = "the connection ended"
        with self._process.stdout as answers:
            for line in answers:
                if (answer := line.decode(errors="replace").strip()) == relay.READY:
                    self._since, self.is_ready = time.monotonic(), True
                else:
                    cause = answer.lower()
        self.has_exited_cleanly = self.is_ready and self._process.wait() == 0
        self._cause = cause
