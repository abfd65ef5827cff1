"""Defines live sources, which do not wait for their reader, and plays a looped file as one."""

import statistics
import threading
import time
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

from vidfix import process
from vidfix.frame import Frame
from vidfix.media.input_options import Span
from vidfix.media.reading.audio_tap import AudioTap
from vidfix.media.reading.files import within
from vidfix.media.source import Source

RELEASE_INTERVAL = 5  # seconds


class Live(Source):
    """Receives frames in a thread and keeps the newest. Older ones are dropped and counted."""

    live = True
    burst = 0.0  # This many seconds of video may arrive at once, as a playlist's segments do.

    def __init__(self, span: Span, stop: threading.Event, backlog: int) -> None:
        self.span, self.audio_tap = span, AudioTap()
        self._stop, self._closed = stop, threading.Event()
        self._ready = threading.Condition()
        self._frames: deque[tuple[Frame, float]] = deque()
        self._backlog = backlog
        self._intervals: deque[float] = deque(maxlen=3)
        self._ended = False
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._receive, name="vidfix-live", daemon=True)
        self.interrupted = False  # This is true while the source is reconnecting.
        # While reconnecting, this says why the last attempt failed.
        self.problem: str | None = None
        self.reading_time = 0.0  # The thread has worked for this many seconds, not counting waits.
        # The thread last received a frame, or tried to connect, at this time.
        self.active_at = time.monotonic()

    def __iter__(self) -> Iterator[Frame]:
        return within(self.span, self._newest())

    @property
    def interval(self) -> float:
        """Return the recent interval between arriving frames in seconds, not the declared one."""
        return statistics.median_low(self._intervals.copy() or [0.0])

    def has_more(self) -> bool:
        return bool(self._frames)

    def close(self) -> None:
        self._closed.set()
        self._thread.join(1)  # A stalled read ends by itself when it times out.

    @abstractmethod
    def _arrivals(self) -> Iterator[Frame]: ...

    def _receive(self) -> None:
        try:
            started = time.monotonic()
            for frame in self._arrivals():
                if self._closed.is_set():
                    return
                if not frame.starts_scene:
                    self._intervals.append(time.monotonic() - self.active_at)
                self.active_at = time.monotonic()
                self._offer(frame, started + float(frame.time) - time.monotonic())
        except BaseException as error:
            self._error = error
        finally:
            self._ended = True

    def _offer(self, frame: Frame, early_by: float) -> None:
        with self._ready:
            # Segmented streams arrive in bursts, so a recording drops nothing before it is due.
            if self._backlog > 1:
                self._ready.wait_for(lambda: len(self._frames) < self._backlog, early_by)
            self._frames.append((frame, time.monotonic()))
            if len(self._frames) > self._backlog:
                self.dropped += 1
                dropped, _ = self._frames.popleft()
                if dropped.starts_scene:
                    oldest, arrival = self._frames[0]
                    self._frames[0] = replace(oldest, starts_scene=True), arrival
            self._ready.notify_all()

    def _newest(self) -> Iterator[Frame]:
        while not (self._stop.is_set() or self._ended):
            with self._ready:
                self._ready.wait_for(lambda: self._frames, 0.1)
            yield from self._take(1)
        yield from self._take(self._backlog)  # Frames that already arrived belong in the recording.
        if self._error:
            raise self._error

    def _take(self, max_count: int) -> Iterator[Frame]:
        for _ in range(min(max_count, len(self._frames))):
            with self._ready:
                frame, self.arrival = self._frames.popleft()
                self._ready.notify_all()
            yield frame


class Loop(Live):
    """Plays a file in a loop at its own frame rate, as if it were a camera."""

    def __init__(
        self, first: Source, reopen: Callable[[], Source], stop: threading.Event, backlog: int
    ) -> None:
        super().__init__(Span(), stop, backlog)
        self.name, self.files = first.name, first.files
        self.info = replace(first.info, frames_hint=None, still=False, camera_data=None)
        self._source, self._reopen = first, reopen
        self._thread.start()

    def _arrivals(self) -> Iterator[Frame]:
        started = time.monotonic()
        offset = released_at = Fraction(0)
        while True:
            with self._source:
                for number, frame in enumerate(self._source):
                    if number == 0:
                        offset -= frame.time
                    due = started + float(offset + frame.time)
                    # After a delay, move the schedule instead of racing to catch up.
                    started += max(0.0, time.monotonic() - due - 0.1)
                    self._closed.wait(due - time.monotonic())
                    yield replace(frame, time=offset + frame.time)
            offset += frame.time + frame.duration
            self._source = self._reopen()
            # Each pass leaves a decoder and its threads behind.
            if offset > released_at + RELEASE_INTERVAL:
                process.release_memory()
                released_at = offset
