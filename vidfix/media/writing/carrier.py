"""Brings one track's packets to the muxer, at times that it can hold."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av

from vidfix.media.source import Span
from vidfix.media.track import Timed, Track
from vidfix.media.writing import gaps, tags

PRIMING = Fraction(1, 4)  # seconds of packets before time zero that a decoder may need


class Cut(NamedTuple):
    """The stretch of a source's sound that an output holds."""

    start: Fraction  # the output's time zero
    end: Fraction | None
    is_whole: bool
    lead: Fraction = Fraction(0)  # how much before the start is kept too
    is_span: bool = False  # whether it is all that was asked for, and not one part of that

    @classmethod
    def of(cls, span: Span) -> "Cut":
        return cls(span.start, span.end, span.is_whole, is_span=True)


class Carrier:
    """Copies one track's packets as they are."""

    tolerated = 0  # failures that are not yet damage

    def __init__(self, track: Track, output: Any, cut: Cut) -> None:
        self.failures = 0  # packets that could not be decoded
        self._track, self._output, self._cut = track, output, cut
        self._stream = self._add_stream()
        self._stream.metadata.update(tags.lasting(track.stream.metadata))
        self._stream.disposition = track.stream.disposition.value
        self._last_ticks: int | None = None

    @property
    def damaged(self) -> int:
        return self.failures if self.failures > self.tolerated else 0

    def next_time(self) -> Fraction | None:
        """Of the first packet that is not yet written, on the output's timeline."""
        time, cut = self._track.next_time(), self._cut
        return (
            None if time is None or (cut.end is not None and time >= cut.end) else time - cut.start
        )

    def write(self, until: Fraction | None) -> None:
        """Write what starts before `until` on the output's timeline, or all that is left."""
        limits = (self._cut.end, None if until is None else until + self._cut.start)
        for timed in self._track.take(min((t for t in limits if t is not None), default=None)):
            for packet in self._convert(timed._replace(time=timed.time - self._cut.start)):
                self._mux(packet)

    def advance(self, by: Fraction) -> None:
        """All that follows comes so much earlier, since a gap has been shortened."""
        self._cut = self._cut._replace(start=self._cut.start + by)

    def finish(self) -> None:
        """Write what an encoder still holds."""

    def _add_stream(self) -> Any:
        return self._output.add_stream_from_template(self._track.stream)

    def _convert(self, timed: Timed) -> Iterator[Any]:
        time, packet, _ = timed
        duration = (packet.duration or 0) * packet.time_base
        if self._stream.type in ("subtitle", "data") and time < 0 < time + duration:
            time, packet.duration = Fraction(0), round((time + duration) / packet.time_base)
        if packet.is_discard and time >= 0:  # an edit list skips it
            return
        if time >= -(self._cut.lead or (0 if self._cut.start else PRIMING)):
            packet.pts = round(time / packet.time_base)
            yield packet

    def _mux(self, packet: Any) -> None:
        tick, muxer = self._stream.time_base, self._output.format.name
        ticks = round(packet.pts * packet.time_base / tick)
        if self._last_ticks is not None:  # muxers refuse a time that does not rise
            ticks = max(ticks, self._last_ticks + 1)
        duration = round((packet.duration or 0) * packet.time_base / tick)
        if muxer in ("mp4", "mov") and (longest := gaps.longest_step(muxer, tick)):
            # The picture goes on through this gap, so it stays. A copy of the packet divides it.
            step = int(longest / tick)
            duration = min(duration, step)
            for filler in range((self._last_ticks or 0) + step, ticks, step):
                self._mux_at(av.Packet(bytes(packet)), filler, duration)
        self._mux_at(packet, ticks, duration)

    def _mux_at(self, packet: Any, ticks: int, duration: int) -> None:
        packet.stream, packet.time_base = self._stream, self._stream.time_base
        packet.pts = packet.dts = self._last_ticks = ticks
        packet.duration = duration
        self._output.mux(packet)
