"""Hands a source's audio, subtitle and data tracks to the writing side."""

import io
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, NamedTuple

from vidfix.frame import Array

TRANSPORT_STREAMS = ("mpegts", "hls")
SAMPLE_RATE = 44_100  # Hz


class Samples(NamedTuple):
    """Holds decoded 16-bit mono audio at `SAMPLE_RATE`."""

    time: Fraction
    levels: Array


class Timed(NamedTuple):
    time: Fraction  # The time is in seconds on the source's timeline.
    packet: Any
    decoder: Any  # This is the track's decoder, unless the codec has changed.


class Track:
    """Queues one track's packets until an output takes them."""

    guessed_times = True  # If true, a packet without a file position has only a guessed timestamp.
    may_change = True  # If true, the audio format may still change.
    # This describes an MP4 data track, as `graft.data_track` returns it.
    description: bytes | None = None

    def __init__(self, stream: Any, limit: int | None = None) -> None:
        self.fate: str | None = None  # This is the last notice that the user got about the track.
        # If true, an edit list hides more audio than an encoder's priming samples.
        self.hides_audio = False
        self._waiting: deque[Timed] = deque(maxlen=limit)
        self.read_from(stream)

    def read_from(self, stream: Any) -> None:
        self.stream = stream
        self.decoder = stream.codec_context  # Unlike the stream, this outlives a connection.
        self.copyable = True  # This is false if some packets are not in the declared format.
        self.source_format: str = stream.container.format.name
        self._latest_decoder = self.decoder

    def put(self, time: Fraction, packet: Any) -> None:
        import av

        decoder = self._latest_decoder
        if decoder and decoder.type == "audio" and self.source_format in TRANSPORT_STREAMS:
            kind = audio_kind(packet)
            if kind and kind[0] != decoder.codec.canonical_name:
                self._latest_decoder = av.CodecContext.create(kind[0], "r")
        self._waiting.append(Timed(time, packet, self._latest_decoder))

    def next_time(self) -> Fraction | None:
        return self._waiting[0].time if self._waiting or self._fetch() else None

    def take(self, until: Fraction | None) -> Iterator[Timed]:
        """Yield the packets that start before `until` seconds, or all of them if it is None."""
        while (time := self.next_time()) is not None and (until is None or time < until):
            yield self._waiting.popleft()

    def _fetch(self) -> bool:
        """Queue the next packet if this track has its own demuxer. Return whether there was one."""
        return False


class LiveTrack(Track):
    """Keeps a track alive across reconnections, although each stream dies with its connection."""

    guessed_times = False

    def read_from(self, stream: Any) -> None:
        import av

        if decoder := stream.codec_context:
            template = av.open(io.BytesIO(), "w", "null").add_stream_from_template(stream)
            template.metadata.update(stream.metadata)
        else:  # This is enough to report that the track is dropped.
            template = SimpleNamespace(type=stream.type, metadata={})
        template.disposition = stream.disposition.value
        # Each attribute is assigned only once, because the writer's thread may be reading it.
        self.stream, self.source_format = template, stream.container.format.name
        self.decoder = self._latest_decoder = decoder
        # Outside a transport stream, AAC is unreadable without a header that some cameras omit.
        lacks_header = bool(decoder and decoder.name == "aac" and not decoder.extradata)
        self.copyable = not lacks_header or self.source_format in TRANSPORT_STREAMS


def audio_kind(packet: Any) -> tuple[str, int] | None:
    """Identify a transport stream's audio packet by its sync word.

    Return the codec's name and the header bits that hold the sample rate, or None if it is unknown.
    """
    head = bytes(memoryview(packet)[:6]).ljust(6, b"\0")
    if head[:2] == b"\x0b\x77":
        return "eac3" if head[5] >> 3 > 10 else "ac3", head[4] >> 6
    if head[0] != 0xFF or head[1] < 0xE0:
        return None
    if layer := head[1] >> 1 & 3:
        return ("mp3", "mp2", "mp1")[layer - 1], head[2] >> 2 & 3
    return "aac", int.from_bytes(head[2:4]) >> 6  # These bits also hold the channel layout.
