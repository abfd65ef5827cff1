"""A source's audio, subtitle and data tracks, as the writing side takes them."""

import io
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, NamedTuple

from vidfix.frame import Array

TRANSPORT_STREAMS = ("mpegts", "hls")
SAMPLE_RATE = 44_100


class Samples(NamedTuple):
    """Decoded audio: one channel of 16 bits, at `SAMPLE_RATE`."""

    time: Fraction
    levels: Array


class Timed(NamedTuple):
    time: Fraction  # on the source's timeline
    packet: Any
    decoder: Any  # the track's own, unless its codec has changed


class Track:
    """Its packets wait here until an output takes them."""

    guessed_times = True  # whether a packet with no place in a file has only a guess for a time
    may_change = True  # whether its audio may yet turn out to be of another kind
    description: bytes | None = None  # of an MP4's data track, as `graft.data_track` gives it

    def __init__(self, stream: Any, limit: int | None = None) -> None:
        self.fate: str | None = None  # what the user has been told of it
        self.hides_audio = False  # whether an edit list hides more than an encoder's run-in
        self._waiting: deque[Timed] = deque(maxlen=limit)
        self.read_from(stream)

    def read_from(self, stream: Any) -> None:
        self.stream = stream
        self.decoder = stream.codec_context  # outlives a connection, unlike the stream
        self.copyable = True  # False if its packets are not all of the kind that it declares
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
        """The packets that start before `until`, or all that are left."""
        while (time := self.next_time()) is not None and (until is None or time < until):
            yield self._waiting.popleft()

    def _fetch(self) -> bool:
        """Put the next packet, if this track reads for itself."""
        return False


class LiveTrack(Track):
    """Outlasts the connections that it comes from, whose streams die with them."""

    guessed_times = False

    def read_from(self, stream: Any) -> None:
        import av

        if decoder := stream.codec_context:
            kept = av.open(io.BytesIO(), "w", "null").add_stream_from_template(stream)
            kept.metadata.update(stream.metadata)
        else:  # enough to say that it is dropped
            kept = SimpleNamespace(type=stream.type, metadata={})
        kept.disposition = stream.disposition.value
        # Each is set once: the writer's thread may be looking.
        self.stream, self.source_format = kept, stream.container.format.name
        self.decoder = self._latest_decoder = decoder
        # Outside a transport stream, AAC is unreadable without a header that some cameras omit.
        is_bare = bool(decoder and decoder.name == "aac" and not decoder.extradata)
        self.copyable = not is_bare or self.source_format in TRANSPORT_STREAMS


def audio_kind(packet: Any) -> tuple[str, int] | None:
    """The codec of a transport stream's audio by its sync word, and the bits that hold its rate."""
    head = bytes(memoryview(packet)[:6]).ljust(6, b"\0")
    if head[:2] == b"\x0b\x77":
        return "eac3" if head[5] >> 3 > 10 else "ac3", head[4] >> 6
    if head[0] != 0xFF or head[1] < 0xE0:
        return None
    if layer := head[1] >> 1 & 3:
        return ("mp3", "mp2", "mp1")[layer - 1], head[2] >> 2 & 3
    return "aac", int.from_bytes(head[2:4]) >> 6  # the channels too
