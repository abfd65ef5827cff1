"""A camera or a network stream. When it stalls or drops it is opened again, for ever."""

import itertools
import logging
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from vidfix import process
from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media.network import BACK_OFF_SECONDS
from vidfix.media.reading.decoder import SEGMENTED, Decoder
from vidfix.media.reading.live import Live
from vidfix.media.reading.pixels import Converter
from vidfix.media.source import Intake, LiveTrack, Span, Track

log = logging.getLogger(__name__)

MAX_WAITING_PACKETS = 2000  # of sound, when nothing records it
_STOPPED = "%s: the picture stopped; reconnecting"

MAX_REPLAY = 120  # seconds that a playlist may reach back; a greater step is a new stream
FIRST_TIDYING, TIDYING_INTERVAL = 5, 15  # seconds
DOWNLOAD_WAIT = 0.5  # of its length: a live source keeps its reader waiting for nearly all of it


class Stream(Live):
    def __init__(
        self,
        name: str,
        container: Any,
        reopen: Callable[[], Any],
        span: Span,
        intake: Intake,
        stop: threading.Event,
        backlog: int,
    ) -> None:
        super().__init__(span, stop, backlog)
        self.name, self._reopen, self._intake = name, reopen, intake
        self._start(container, None)
        self._tracks: list[Track] = [
            LiveTrack(each, MAX_WAITING_PACKETS) for each in self._decoder.side_streams
        ]
        self.info = replace(self._decoder.info, frames_hint=span.frames, still=False)
        self._thread.start()

    def tracks(self) -> list[Track]:
        return self._tracks

    def _start(self, container: Any, converter: Converter | None) -> None:
        """Read up to the first picture of a connection."""
        try:
            decoder = Decoder(container, self.name, self._intake, live=True)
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
        shift, end = -self._first.time, Fraction(0)
        self._first = replace(self._first, starts_scene=True)
        while True:
            decoder, opening, began = self._decoder, _fingerprint(self._first), end
            playlist = decoder.container.format.name in SEGMENTED
            finished = playlist and bool(decoder.container.duration)
            # By then the last connection's pictures have left the chain.
            tidy_at, is_new = time.monotonic() + FIRST_TIDYING, True
            with decoder.container:
                for frame in itertools.chain([self._first], self._decoded):
                    self._forward_tracks(shift, began if playlist else None)
                    if frame.time + shift + frame.duration / 2 > began:
                        end = frame.time + shift + frame.duration
                        yield replace(frame, time=frame.time + shift)
                    last_seen = time.monotonic()
                    if last_seen > tidy_at:
                        process.release_memory(cycles=is_new)
                        tidy_at, is_new = last_seen + TIDYING_INTERVAL, False
                self._forward_tracks(shift, began if playlist else None)
            spare = 0 if playlist else DOWNLOAD_WAIT * float(end - began) - decoder.waited
            if finished or not self._reconnect(opening, spare, quiet=playlist):
                return
            shift += self._decoder.origin - decoder.origin
            if not (playlist and 0 <= end - (self._first.time + shift) < MAX_REPLAY):
                pause = Fraction(round((time.monotonic() - last_seen) * 1000), 1000)
                shift = end + pause - self._first.time
                self._first = replace(self._first, starts_scene=True)

    def _forward_tracks(self, shift: Fraction, earliest: Fraction | None) -> None:
        """Move sound from this connection's tracks to those that outlast it."""
        for kept, current in self._matched_tracks():
            moved = ((at + shift, packet) for at, packet in current.take(None))
            kept.waiting.extend(each for each in moved if earliest is None or each[0] >= earliest)

    def _matched_tracks(self) -> list[tuple[Track, Track]]:
        pairs = zip(self._tracks, self._decoder.tracks.values(), strict=False)
        return [
            (a, b) for a, b in pairs if a.decoder and b.decoder and a.decoder.name == b.decoder.name
        ]

    def _reconnect(self, opening: object, spare: float, *, quiet: bool) -> bool:
        """False if the source has ended.

        A download with no length has: it came faster than it plays, with `spare` seconds left for
        opening it, and it begins with the same `opening` picture again.
        """
        self.interrupted, (wait, longest) = True, BACK_OFF_SECONDS
        unsaid = [self.name]
        if not quiet and spare <= 0:
            log.warning(_STOPPED, unsaid.pop())
        while not self._closed.wait(wait):
            asked = time.monotonic()
            try:
                self._start(self._reopen(), self._decoder.converter)
            except VidfixError as error:
                log.debug("%s", error)
                if unsaid:
                    log.warning(_STOPPED, unsaid.pop())
                wait = min(2 * wait, longest)
                continue
            if time.monotonic() - asked < spare and opening == _fingerprint(self._first):
                self._decoder.container.close()
                return False
            if not (quiet and unsaid):
                log.warning("%s: reconnected", self.name)
            if len(self._matched_tracks()) < len(self._decoder.tracks):
                log.warning("%s: its sound has changed; start again to record it", self.name)
            self.interrupted = False
            return True
        return False


def _fingerprint(frame: Frame) -> object:
    return frame.time, zlib.crc32(frame.y.data)
