"""Sources that do not wait: cameras, network streams, and a file played in a loop."""

import itertools
import logging
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av

from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media.reading.decoder import STALL_SECONDS, Decoder
from vidfix.media.reading.files import within
from vidfix.media.reading.pixels import Converter
from vidfix.media.source import Source, Span, Track

log = logging.getLogger(__name__)

BACK_OFF_SECONDS = (0.25, 8.0)  # the first wait and the longest
MAX_WAITING_PACKETS = 2000  # of sound, when nothing records it


class Live(Source):
    """A thread keeps the newest frames at hand. Older ones are dropped and counted."""

    live = True

    def __init__(self, span: Span, stop: threading.Event, backlog: int) -> None:
        self.span = span
        self._stop, self._closed = stop, threading.Event()
        self._ready = threading.Condition()
        self._frames: deque[tuple[Frame, float]] = deque()
        self._backlog = backlog
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._receive, name="vidfix-live", daemon=True)
        self.arrival = 0.0  # when the frame last handed out was received, by time.monotonic
        self.interrupted = False  # whether the source is being reconnected

    def __iter__(self) -> Iterator[Frame]:
        return within(self.span, self._newest())

    def close(self) -> None:
        self._closed.set()
        self._thread.join(1)  # a stalled read ends by itself, at its time-out

    @abstractmethod
    def _arrivals(self) -> Iterator[Frame]: ...

    def _receive(self) -> None:
        try:
            started = time.monotonic()
            for frame in self._arrivals():
                if self._closed.is_set():
                    return
                self._offer(frame, started + float(frame.time) - time.monotonic())
        except BaseException as error:
            self._error = error

    def _offer(self, frame: Frame, early_by: float) -> None:
        with self._ready:
            # Segmented streams come in bursts. A recording is not behind on a frame not yet due.
            if self._backlog > 1:
                self._ready.wait_for(lambda: len(self._frames) < self._backlog, early_by)
            self._frames.append((frame, time.monotonic()))
            if len(self._frames) > self._backlog:
                self.dropped += 1
                if self._frames.popleft()[0].starts_scene:
                    self._frames[0] = (
                        replace(self._frames[0][0], starts_scene=True),
                        self._frames[0][1],
                    )
            self._ready.notify_all()

    def _newest(self) -> Iterator[Frame]:
        while not (self._stop.is_set() or self._error):
            with self._ready:
                self._ready.wait_for(lambda: self._frames, 0.1)
            yield from self._take(1)
        yield from self._take(self._backlog)  # what had arrived belongs in the recording
        if self._error:
            raise self._error

    def _take(self, most: int) -> Iterator[Frame]:
        for _ in range(min(most, len(self._frames))):
            with self._ready:
                frame, self.arrival = self._frames.popleft()
                self._ready.notify_all()
            yield frame


class Stream(Live):
    """A camera or a network stream. When it stalls or drops it is opened again, for ever."""

    def __init__(
        self,
        name: str,
        container: Any,
        reopen: Callable[[], Any],
        span: Span,
        fps: Fraction | None,
        stop: threading.Event,
        backlog: int,
    ) -> None:
        super().__init__(span, stop, backlog)
        self.name, self._reopen, self._fps = name, reopen, fps
        self._start(container, None)
        self._tracks = [Track(each, MAX_WAITING_PACKETS) for each in self._decoder.side_streams]
        self.info = replace(self._decoder.info, frames_hint=span.frames, still=False)
        self._thread.start()

    def tracks(self) -> list[Track]:
        return self._tracks

    def _start(self, container: Any, converter: Converter | None) -> None:
        """Read up to the first picture of a connection."""
        try:
            decoder = Decoder(container, self.name, self._fps, live=True)
            decoder.converter = converter or decoder.converter  # the first one keeps the first size
            decoder.tracks = {s.index: Track(s, MAX_WAITING_PACKETS) for s in decoder.side_streams}
            self._decoded = decoder.frames()
            first = next(self._decoded, None)
            if first is None:
                raise VidfixError(f"{self.name}: sends no picture")
        except VidfixError:
            container.close()
            raise
        self._decoder, self._first = decoder, first

    def _arrivals(self) -> Iterator[Frame]:
        resume_at = Fraction(0)
        while True:
            shift, first = resume_at - self._first.time, replace(self._first, starts_scene=True)
            with self._decoder.container:
                for frame in itertools.chain([first], self._decoded):
                    self._forward_tracks(shift)
                    resume_at, last_seen = frame.time + shift + frame.duration, time.monotonic()
                    yield replace(frame, time=frame.time + shift)
            log.warning("%s: the picture stopped; reconnecting", self.name)
            if not self._reconnect():
                return
            resume_at += Fraction(round((time.monotonic() - last_seen) * 1000), 1000)

    def _forward_tracks(self, shift: Fraction) -> None:
        """Move sound from this connection's tracks to those that outlast it."""
        for kept, current in self._matched_tracks():
            kept.stream = current.stream
            kept.waiting.extend((at + shift, packet) for at, packet in current.take(None))

    def _matched_tracks(self) -> list[tuple[Track, Track]]:
        pairs = zip(self._tracks, self._decoder.tracks.values(), strict=False)
        return [
            (a, b) for a, b in pairs if a.decoder and b.decoder and a.decoder.name == b.decoder.name
        ]

    def _reconnect(self) -> bool:
        self.interrupted, (wait, longest) = True, BACK_OFF_SECONDS
        while not self._closed.wait(wait):
            try:
                self._start(self._reopen(), self._decoder.converter)
            except VidfixError as error:
                log.debug("%s", error)
                wait = min(2 * wait, longest)
            else:
                log.warning("%s: reconnected", self.name)
                if len(self._matched_tracks()) < len(self._decoder.tracks):
                    log.warning("%s: its sound has changed; start again to record it", self.name)
                self.interrupted = False
                return True
        return False


class Loop(Live):
    """A file shown over and over at its own pace, as if it were a camera."""

    def __init__(self, first: Source, reopen: Callable[[], Source], stop: threading.Event) -> None:
        super().__init__(Span(), stop, backlog=1)
        self.name, self.files = first.name, first.files
        self.info = replace(first.info, frames_hint=None, still=False)
        self._source, self._reopen = first, reopen
        self._thread.start()

    def _arrivals(self) -> Iterator[Frame]:
        started, offset = time.monotonic(), Fraction(0)
        while True:
            with self._source:
                for number, frame in enumerate(self._source):
                    if number == 0:
                        offset -= frame.time
                    due = started + float(offset + frame.time)
                    started += max(0.0, time.monotonic() - due - 0.1)  # never race to catch up
                    self._closed.wait(due - time.monotonic())
                    yield replace(frame, time=offset + frame.time)
            offset += frame.time + frame.duration
            self._source = self._reopen()


def open_url(url: str, name: str) -> Any:
    options = {
        "protocol_whitelist": "http,https,tcp,tls,udp,rtp,srtp,rtmp,rtmps,srt,crypto,httpproxy",
        "rtsp_flags": "prefer_tcp",  # over UDP, lost packets smear the picture
        "overrun_nonfatal": "1",
        "analyzeduration": "1000000",
    }
    try:
        timeout = (2 * STALL_SECONDS, STALL_SECONDS)
        return av.open(
            url, "r", container_options=options, timeout=timeout, metadata_errors="replace"
        )
    except av.FFmpegError as error:
        cause = "no answer" if isinstance(error, av.error.ExitError) else error.strerror
    # Raised out here: FFmpeg's own error quotes the URL, password and all.
    raise VidfixError(f"{name}: cannot be opened: {cause}")
