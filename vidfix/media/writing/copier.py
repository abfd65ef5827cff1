"""Copies one track's packets to the muxer."""

import functools
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from vidfix.media.metadata import tags
from vidfix.media.track import Timed, Track
from vidfix.media.writing.clock import OutputClock, TrackClock

MAX_PRIMING = Fraction(1, 4)  # seconds of packets before time zero that a decoder may need


class StreamCopier:
    """Copies packets unchanged. Subclasses convert them."""

    tolerated_failures = 0  # this many decoding failures do not count as damage

    def __init__(self, track: Track, output: Any, clock: OutputClock) -> None:
        self.failures = 0  # packets that could not be decoded
        self._track, self._output, self._clock = track, output, clock
        self._stream = self._add_stream()
        self._stream.metadata.update(tags.without_stale(track.stream.metadata))
        self._stream.disposition = track.stream.disposition.value

    @property
    def damaged(self) -> int:
        return self.failures if self.failures > self.tolerated_failures else 0

    def next_time(self) -> Fraction | None:
        """Return the output time, in seconds, of the next packet to write, or None."""
        time, end = self._track.next_time(), self._clock.trim.end
        if time is None or (end is not None and time >= end):
            return None
        return time - self._clock.start

    def write(self, until: Fraction | None) -> None:
        """Write the packets that start before the output time `until`, or all if it is None."""
        start = self._clock.start
        limits = (self._clock.trim.end, None if until is None else until + start)
        end = min((limit for limit in limits if limit is not None), default=None)
        for timed in self._track.take(end):
            for packet in self._convert(timed._replace(time=timed.time - start)):
                self._mux(packet)

    def finish(self) -> None:
        """Flush the encoder, if there is one."""

    @functools.cached_property
    def _track_clock(self) -> TrackClock:
        """Create the clock on first use, since the muxer picks the time base with its header."""
        return TrackClock(self._output.format.name, self._stream.time_base)

    def _add_stream(self) -> Any:
        return self._output.add_stream_from_template(self._track.stream)

    def _convert(self, timed: Timed) -> Iterator[Any]:
        time, packet, _ = timed
        duration = (packet.duration or 0) * packet.time_base
        if self._stream.type in ("subtitle", "data") and time < 0 < time + duration:
            time, packet.duration = Fraction(0), round((time + duration) / packet.time_base)
        if packet.is_discard and time >= 0:  # an edit list skips it
            return
        preroll = self._clock.trim.lead or (0 if self._clock.start else MAX_PRIMING)
        if time >= -preroll:
            packet.pts = round(time / packet.time_base)
            yield packet

    def _mux(self, packet: Any) -> None:
        clock = self._track_clock
        ticks = clock.ticks(packet.pts * packet.time_base)
        duration = clock.duration((packet.duration or 0) * packet.time_base)
        if self._output.format.name in ("mp4", "mov") and clock.longest_step:
            # A gap that the video plays through cannot be shortened. If it is too long for MP4,
            # copies of the packet split it up.
            step = clock.duration(clock.longest_step)
            duration = min(duration, step)
            for filler in range((clock.latest or 0) + step, ticks, step):
                self._mux_at(av.Packet(bytes(packet)), filler, duration)
        self._mux_at(packet, ticks, duration)

    def _mux_at(self, packet: Any, ticks: int, duration: int) -> None:
        self._track_clock.advance(ticks)
        packet.stream, packet.time_base = self._stream, self._stream.time_base
        packet.pts, packet.dts, packet.duration = ticks, ticks, duration
        self._output.mux(packet)
