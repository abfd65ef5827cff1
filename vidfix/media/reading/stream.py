"""A camera or a network stream. When it stalls or drops it is opened again, for ever."""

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

_STOPPED = "%s: the picture stopped; reconnecting"

FIRST_TIDYING, TIDYING_INTERVAL = 5, 15  # seconds
DOWNLOAD_WAIT = 0.5  # of its length: a live source keeps its reader waiting for nearly all of it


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
        """Read up to the first picture of a connection."""
        try:
            decoder = Decoder(
                connection.container,
                self.name,
                self._input_options,
                patience=connection.patience,
                rate=connection.rate,
            )
            decoder.converter = converter or decoder.converter  # the first one keeps the first size
            self._decoded = decoder.frames()
            first = next(self._decoded, None)
            if first is None:
                causes = [connection.patience.timed_out] if connection.patience.is_over else []
                raise VidfixError(
                    ": ".join([self.name, "sends no frame", *(connection.failures[-1:] or causes)])
                )
        except BaseException:
            connection.close()
            raise
        self._connection, self._decoder, self._first = connection, decoder, first

    def _match_tracks(self) -> None:
        """Give each of this connection's streams the lasting track of its type and rank."""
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
            decoder, opening, began = self._decoder, _fingerprint(self._first), self._timeline.end
            playlist = self._connection.is_playlist
            finished = playlist and bool(decoder.container.duration)
            self.burst = SEGMENTED_STALL_SECONDS if playlist else 0
            with contextlib.closing(self._connection):
                yield from self._connected_frames()
            played = float(self._timeline.end - began)
            spare = 0 if playlist else DOWNLOAD_WAIT * played - decoder.waited
            if finished or not self._reconnect(opening, spare, quiet=playlist):
                return

    def _connected_frames(self) -> Iterator[Frame]:
        timeline, kind = self._timeline, self._decoder.container.format.name
        first = replace(
            self._first, starts_scene=not timeline.connect(kind, self._first.time, self.burst)
        )
        # By then the last connection's pictures have left the chain.
        tidy_at, is_new = time.monotonic() + FIRST_TIDYING, True
        for frame in itertools.chain([first], self._timed()):
            placed = timeline.place(frame.time, frame.duration, time.monotonic())
            self._forward_tracks()
            if placed is not None:
                yield replace(frame, time=placed)
            if time.monotonic() > tidy_at:
                process.release_memory(cycles=is_new)
                tidy_at, is_new = time.monotonic() + TIDYING_INTERVAL, False
        self._forward_tracks()

    def _timed(self) -> Iterator[Frame]:
        """The connection's frames, with the time that they took added to `reading_time`."""
        while True:
            asked, waited = time.monotonic(), self._decoder.waited
            if (frame := next(self._decoded, None)) is None:
                return
            took, waited = time.monotonic() - asked, self._decoder.waited - waited
            # A short wait is for a core: the packets were there already.
            self.reading_time += took - waited * (waited > took / 2)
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

    def _reconnect(self, opening: object, spare: float, *, quiet: bool) -> bool:
        """False if the source has ended.

        A download with no length has: it came faster than it plays, with `spare` seconds left for
        opening it, and it begins with the same `opening` picture again.
        """
        self.interrupted, back_off = True, BackOff()
        unsaid = [self.name]
        if not quiet and spare <= 0:
            log.warning(_STOPPED, unsaid.pop())
        while not self._closed.wait(back_off.next_wait()):
            asked = self.active_at = time.monotonic()
            try:
                self._start(self._reopen(), self._decoder.converter)
            except (VidfixError, av.FFmpegError) as error:
                self.trouble = str(error if isinstance(error, VidfixError) else error.strerror)
                log.debug("%s", self.trouble)
                if unsaid:
                    log.warning(_STOPPED, unsaid.pop())
                continue
            if time.monotonic() - asked < spare and opening == _fingerprint(self._first):
                self._connection.close()
                return False
            if not (quiet and unsaid):
                log.warning("%s: reconnected", self.name)
            self._match_tracks()
            self.interrupted, self.trouble = False, None
            return True
        return False


def _fingerprint(frame: Frame) -> object:
    return frame.time, zlib.crc32(frame.y.data)
