"""Publishes over RTSP, RTMP, UDP or TCP. A receiver that stalls or goes away holds up nothing."""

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
from vidfix.media.writing.clock import SHORTENED_TO, WATCHED_GAP, TrimRange
from vidfix.media.writing.muxer import PIPED_MUXING, PROMPT_MUXING, MuxerSetup, VideoSink
from vidfix.media.writing.sink import Sink

log = logging.getLogger(__name__)

CONNECT_SECONDS, STALL_SECONDS = 10.0, 3.0
# go2rtc accepts a publisher on a path that it does not know, and only then hangs up.
TRIAL_SECONDS, TRIAL_FRAMES, MAX_HANG_UPS = 0.5, 5, 3
_NO_ANSWER = "it timed out, with no answer"
_HUNG_UP = "it accepted the stream, then closed it at once; check that the server knows this path"
# Without sync points, whose index would grow for as long as the connection lasts.
RELAY_MUXING = PIPED_MUXING | {"syncpoints": "none", "strict": "experimental"}
_GIVE_UP = str(round(2 * CONNECT_SECONDS * 1e6))  # in µs: ends a relay whose parent was killed
_RTSP = "rtsp", {"rtsp_transport": "tcp", "timeout": _GIVE_UP}
_RTMP = "flv", {"rw_timeout": _GIVE_UP, "flvflags": "no_duration_filesize", "tcp_nodelay": "1"}
SCHEMES = {
    "rtsp": _RTSP,
    "rtsps": _RTSP,
    "rtmp": _RTMP,
    "rtmps": _RTMP,
    "tcp": ("mpegts", {"rw_timeout": _GIVE_UP, "tcp_nodelay": "1"}),
    "udp": ("mpegts", {"pkt_size": "1316"}),  # seven whole packets, within any network's limit
}


def scheme_of(url: str) -> str:
    scheme = url.partition(":")[0].lower()
    if scheme not in SCHEMES:
        known = ", ".join(f"{each}://" for each in SCHEMES)
        raise UsageError(f"{names.shown(url)}: a stream is published to one of {known}")
    return scheme


class Publisher(Sink):
    """Each connection gets a stream of its own, which starts at zero with a keyframe."""

    def __init__(
        self,
        url: str,
        tls: network.Tls,
        encoding: Encoding,
        info: VideoInfo,
        carried: list[Track],
        cut: TrimRange,
        *,
        paced: bool,
    ) -> None:
        muxer, options = SCHEMES[scheme_of(url)]
        self._request = addresses.escaped(url), muxer, options | PROMPT_MUXING | tls.options(url)
        self._url, self._tls = url, tls
        if encoding.crf is None and not encoding.lossless:
            encoding = replace(encoding, crf=PUBLISHED_CRF)
        self._name, self._encoding, self._info = names.shown(url), encoding, info
        self._carried = [track for track in carried if track.stream.type == "audio"][:1]
        if len(self._carried) < len(carried):
            log.warning("%s: a stream takes the first audio track, and no other", self._name)
        self._cut, self._paced = cut, paced
        self._latest: tuple[Fraction, float] | None = None  # a frame's time, and when it was due
        self._link: _Link | None = None
        self._was_accepted = self._has_worked = False
        self._hang_ups = 0
        self._retry_at, self._back_off = 0.0, network.BackOff()

    def write(self, frame: Frame) -> None:
        if self._paced:
            self._wait_for(frame)
        self._watch()
        if self._link is None and time.monotonic() >= self._retry_at:
            self._connect(frame.time if self._was_accepted else Fraction(0))
        if self._link is None:
            self.dropped += 1
            for track in self._carried:
                deque(track.take(self._cut.start + frame.time), maxlen=0)
            return
        self._video.write(replace(frame, time=frame.time - self._start))
        self._link.count_frame()

    def close(self, *, whole: bool) -> None:
        if link := self._link:
            self._video.close(whole=whole)
            self.damaged_packets += self._video.damaged_packets
            link.finish()
            self._has_worked |= link.has_ended_well
            self._disconnect(link, link.trouble() or _NO_ANSWER)
        if self._hang_ups and not self._has_worked:
            raise self._failure(_HUNG_UP)

    def _wait_for(self, frame: Frame) -> None:
        before, due = self._latest or (frame.time, time.monotonic())
        gap = frame.time - before
        due += float(SHORTENED_TO if gap > WATCHED_GAP else gap)
        self._latest = frame.time, due
        time.sleep(max(0, due - time.monotonic()))

    def _connect(self, start: Fraction) -> None:
        self._link, self._start = _Link(self._request), start
        gap = WATCHED_GAP if self._paced else None
        setup = MuxerSetup(
            self._name, self._link, RELAYED, RELAY_MUXING, live=True, longest_gap=gap
        )
        cut = self._cut._replace(start=self._cut.start + start)
        self._video = VideoSink(setup, self._encoding, self._info, self._carried, cut)

    def _watch(self) -> None:
        if not (link := self._link):
            return
        if cause := link.trouble():
            self._disconnect(link, cause)
            with contextlib.suppress(VidfixError):
                self._video.close(whole=False)
            if not self.trouble:
                log.warning("%s: %s; dropping frames until it is back", self._name, cause)
            self.trouble = f"{self._name}: {cause}"
            self._retry_at = time.monotonic() + self._back_off.next_wait()
        elif link.is_proven and (self.trouble or not self._has_worked):
            if self.trouble:
                log.warning("%s: reconnected", self._name)
                process.release_memory()  # that of the earlier encoders
            self._has_worked, self.trouble = True, None
            self._back_off.reset()

    def _disconnect(self, link: "_Link", cause: str) -> None:
        self._link = None
        self._was_accepted |= link.is_ready
        self._hang_ups += cause == _HUNG_UP and not link.has_ended_well
        self.dropped += link.end()
        # More likely a wrong address than a restart.
        if not self._was_accepted or (self._hang_ups >= MAX_HANG_UPS and not self._has_worked):
            raise self._failure(cause)

    def _failure(self, cause: str) -> VidfixError:
        hint = f"; {addresses.ESCAPE_HINT}" if addresses.is_ambiguous(self._url) else ""
        cause = self._tls.refusal(self._url) or cause
        return VidfixError(f"{self._name}: cannot be published to: {cause}{hint}")


class _Link:
    """One connection: a relay process, and the bytes that wait for it. `write` never blocks."""

    def __init__(self, request: object) -> None:
        self.is_ready = False  # the receiver has accepted the stream
        self.is_proven = False  # and has taken it for a while
        self.has_ended_well = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", relay.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._waiting: deque[tuple[float, bytes | None]] = deque()  # None stands after a frame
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

    def trouble(self) -> str | None:
        if self._cause:
            return _HUNG_UP if self.is_ready and not self.is_proven else self._cause
        with self._changed:
            oldest = self._waiting[0][0] if self._waiting else time.monotonic()
        if not self.is_ready:
            return _NO_ANSWER if time.monotonic() - self._since > CONNECT_SECONDS else None
        late = time.monotonic() - max(oldest, self._since)
        return "the receiver has stalled" if late > STALL_SECONDS else None

    def finish(self) -> None:
        """Let the relay send what is left, if it does so soon."""
        self._stop_feeding()
        self._threads[1].join(STALL_SECONDS if self.is_ready else CONNECT_SECONDS)

    def end(self) -> int:
        """Returns how many frames never left."""
        self._process.kill()
        self._stop_feeding()
        for thread in self._threads:
            thread.join()
        self._process.wait()
        return self._frames - self._sent * (self.is_proven or self.has_ended_well)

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
                self._sent += data is None

    def _listen(self) -> None:
        assert self._process.stdout
        cause = "the connection ended"
        with self._process.stdout as answers:
            for line in answers:
                if (said := line.decode(errors="replace").strip()) == relay.READY:
                    self._since, self.is_ready = time.monotonic(), True
                else:
                    cause = said.lower()
        self.has_ended_well = self.is_ready and self._process.wait() == 0
        self._cause = cause
