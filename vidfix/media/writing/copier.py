"""Copies one track's packets to the muxer."""

import functools
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from vidfix.media.metadata import tags
from vidfix.media.track import Timed, Track
from vidfix.media.writing.clock import OutputClock, TrackClock

PRIMING = Fraction(1, 4)  # seconds of packets before time zero that a decoder may need


class StreamCopier:
    """Copies the packets as they are. Subclasses convert them."""

    tolerated = 0  # failures that are not yet damage

    def __init__(self, track: Track, output: Any, clock: OutputClock) -> None:
        self.failures = 0  # packets that could not be decoded
        self._track, self._output, self._clock = track, output, clock
        self._stream = self._add_stream()
        self._stream.metadata.update(tags.lasting(track.stream.metadata))
        self._stream.disposition = track.stream.disposition.value

    @property
    def damaged(self) -> int:
        return self.failures if self.failures > self.tolerated else 0

    def next_time(self) -> Fraction | None:
        """Return the output's time of the first packet that is not yet written."""
        time, end = self._track.next_time(), self._clock.trim.end
        return (
            None if time is None or (end is not None and time >= end) else time - self._clock.start
        )

    def write(self, until: Fraction | None) -> None:
        """Write what starts before `until` on the output's timeline, or all that is left."""
        start = self._clock.start
        limits = (self._clock.trim.end, None if until is None else until + start)
        for timed in self._track.take(min((t for t in limits if t is not None), default=None)):
            for packet in self._convert(timed._replace(time=timed.time - start)):
                self._mux(packet)

    def finish(self) -> None:
        """Write what an encoder still holds."""

    @functools.cached_property
    def _track_clock(self) -> TrackClock:
        """This is made late, since a muxer chooses the time base as it writes its header."""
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
        if time >= -(self._clock.trim.lead or (0 if self._clock.start else PRIMING)):
            packet.pts = round(time / packet.time_base)
            yield packet

    def _mux(self, packet: Any) -> None:
        clock = self._track_clock
        ticks = clock.ticks(packet.pts * packet.time_base)
        duration = clock.duration((packet.duration or 0) * packet.time_base)
        if self._output.format.name in ("mp4", "mov") and clock.longest_step:
            # The video goes on through this gap, so it stays. A copy of the packet divides it.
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
