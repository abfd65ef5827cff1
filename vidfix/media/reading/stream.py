"""Reads a camera or a network stream, and reconnects forever when it stalls or drops."""

import contextlib
import itertools
import logging
import threading
import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import av

from vidfix import process
from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media.input_options import InputOptions, Span
from vidfix.media.network import BackOff
from vidfix.media.reading.arrival import LiveTimeline
from vidfix.media.reading.connection import SEGMENTED_STALL_SECONDS, Connection
from vidfix.media.reading.decoder import Decoder
from vidfix.media.reading.live import Live
from vidfix.media.reading.packets import MAX_WAITING_PACKETS
from vidfix.media.reading.pixels import Converter
from vidfix.media.track import LiveTrack, Track

log = logging.getLogger(__name__)

_STOPPED = "%s: the video stopped; reconnecting"

FIRST_RELEASE = 5  # Memory is first released this many seconds after connecting.
RELEASE_INTERVAL = 15  # seconds
# A download keeps its reader waiting for less than this share of its duration. A live source does
# so for nearly all of it.
MAX_DOWNLOAD_WAIT = 0.5


class Stream(Live):
    def __init__(
        self,
        name: str,
        connection: Connection,
        reopen: Callable[[], Connection],
        span: Span,
        input_options: InputOptions,
        stop: threading.Event,
        backlog: int,
    ) -> None:
        super().__init__(span, stop, backlog)
        self.name, self._reopen, self._input_options = name, reopen, input_options
        self._timeline = LiveTimeline(name)
        self._tracks: list[Track] = []
        self._start(connection, None)
        self._match_tracks()
        self.info = replace(self._decoder.info, frames_hint=span.frames, still=False)
        self._thread.start()

    def tracks(self) -> list[Track]:
        return self._tracks

    def _start(self, connection: Connection, converter: Converter | None) -> None:
        """Read a new connection up to its first frame."""
        try:
            decoder = Decoder(
                connection.container,
                self.name,
                self._input_options,
                stall_timer=connection.stall_timer,
                rate=connection.rate,
            )
            # Reusing the first converter keeps the first frame size.
            decoder.converter = converter or decoder.converter
            self._decoded = decoder.frames()
            first = next(self._decoded, None)
            if first is None:
                timer = connection.stall_timer
                causes = [timer.timeout_message] if timer.has_expired else []
                raise VidfixError(
                    ": ".join([self.name, "sends no frame", *(connection.failures[-1:] or causes)])
                )
        except BaseException:
            connection.close()
            raise
        self._connection, self._decoder, self._first = connection, decoder, first

    def _match_tracks(self) -> None:
        """Route each of this connection's streams to the persistent track of its type and rank."""
        unused, self._routes = list(self._tracks), {}
        for stream in self._decoder.side_streams:
            track = next((each for each in unused if each.stream.type == stream.type), None)
            if track:
                unused.remove(track)
                track.read_from(stream)
            else:
                track = LiveTrack(stream, MAX_WAITING_PACKETS)
                self._tracks = [*self._tracks, track]
            self._routes[stream.index] = track
        self.audio_tap.listen_to(self._decoder.side_streams)
        if any(track.stream.type == "audio" for track in unused):
            log.warning("%s: has come back without its audio", self.name)

    def _arrivals(self) -> Iterator[Frame]:
        while True:
            decoder = self._decoder
            first_fingerprint = _fingerprint(self._first)
            began = self._timeline.end
            playlist = self._connection.is_playlist
            finished = playlist and bool(decoder.container.duration)
            self.burst = SEGMENTED_STALL_SECONDS if playlist else 0
            with contextlib.closing(self._connection):
                yield from self._connected_frames()
            played = float(self._timeline.end - began)
            spare = 0 if playlist else MAX_DOWNLOAD_WAIT * played - decoder.waited
            if finished or not self._reconnect(first_fingerprint, spare, quiet=playlist):
                return

    def _connected_frames(self) -> Iterator[Frame]:
        timeline, kind = self._timeline, self._decoder.container.format.name
        is_continuation = timeline.connect(kind, self._first.time, self.burst)
        first = replace(self._first, starts_scene=not is_continuation)
        # By this time, the previous connection's frames have left the chain.
        release_at, is_new = time.monotonic() + FIRST_RELEASE, True
        for frame in itertools.chain([first], self._timed()):
            placed = timeline.place(frame.time, frame.duration, time.monotonic())
            self._forward_tracks()
            if placed is not None:
                yield replace(frame, time=placed)
            if time.monotonic() > release_at:
                process.release_memory(cycles=is_new)
                release_at, is_new = time.monotonic() + RELEASE_INTERVAL, False
        self._forward_tracks()

    def _timed(self) -> Iterator[Frame]:
        """Yield the connection's frames, and add the time spent reading them to `reading_time`."""
        while True:
            requested_at = time.monotonic()
            waited_before = self._decoder.waited
            if (frame := next(self._decoded, None)) is None:
                return
            took = time.monotonic() - requested_at
            waited = self._decoder.waited - waited_before
            # A short wait was for a CPU core, not for packets, so it counts as work.
            self.reading_time += took - waited if waited > took / 2 else took
            yield frame

    def _forward_tracks(self) -> None:
        arrived = defaultdict(list)
        while self._decoder.side_packets:
            packet = self._decoder.side_packets.popleft()
            arrived[packet.stream.index].append(packet)
        for index, packets in arrived.items():
            if track := self._routes.get(index):
                is_audio = track.stream.type == "audio"
                for placed in self._timeline.follow(index, packets, is_audio=is_audio):
                    if index == self.audio_tap.index:
                        self.audio_tap.put(*placed)
                    track.put(*placed)

    def _reconnect(self, first_fingerprint: object, spare: float, *, quiet: bool) -> bool:
        """Retry until the source is open again. Return False if it has ended instead.

        A download of unknown length has ended if it arrived faster than real time, reopens within
        the `spare` seconds that this left, and starts with the same `first_fingerprint` again.
        """
        self.interrupted, back_off = True, BackOff()
        has_warned = not quiet and spare <= 0
        if has_warned:
            log.warning(_STOPPED, self.name)
        while not self._closed.wait(back_off.next_wait()):
            requested_at = self.active_at = time.monotonic()
            try:
                self._start(self._reopen(), self._decoder.converter)
            except (VidfixError, av.FFmpegError) as error:
                self.problem = str(error if isinstance(error, VidfixError) else error.strerror)
                log.debug("%s", self.problem)
                if not has_warned:
                    log.warning(_STOPPED, self.name)
                    has_warned = True
                continue
            took = time.monotonic() - requested_at
            if took < spare and first_fingerprint == _fingerprint(self._first):
                self._connection.close()
                return False
            if has_warned or not quiet:
                log.warning("%s: reconnected", self.name)
            self._match_tracks()
            self.interrupted, self.problem = False, None
            return True
        return False


def _fingerprint(frame: Frame) -> object:
    return frame.time, zlib.crc32(frame.y.data)
