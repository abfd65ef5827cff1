"""Reads one sound, subtitle or data track of a file, with a demuxer of its own."""

import contextlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import av
from av.stream import Discard

from vidfix.media.reading.timeline import PacketClock, without_spikes
from vidfix.media.source import Track

RUN_IN = 2112  # samples that an encoder puts before the sound, at most


class FileTrack(Track):
    def __init__(self, reopen: Callable[[], Any], index: int, video: PacketClock) -> None:
        container = reopen()
        super().__init__(container.streams[index])
        self._video, self._clock = video, PacketClock(video.origin)
        self._packets = without_spikes(_packets(container, index))
        self._next, self._changes = next(self._packets, None), False
        # A transport stream may be clips joined end to end, each with other sound or none.
        self._unplaced = container.format.name == "mpegts"
        if self.stream.type == "audio" and self.decoder and self._next:
            if not self.decoder.sample_rate:  # it starts too late for the demuxer's first look
                self.copyable = False
                with contextlib.suppress(av.FFmpegError):
                    self.decoder.decode(self._next)
            elif self._unplaced:
                with reopen() as again:
                    self._changes = (
                        len({_kind(each) for each in _packets(again, index)} - {None}) > 1
                    )
                self.copyable = not self._changes
            if self._next.pts is not None and self.decoder.sample_rate:
                early = video.origin - self._next.pts * self._next.time_base
                self.hides_sound = early * self.decoder.sample_rate > RUN_IN

    def decoder_for(self, packet: Any) -> Any:
        kind = _kind(packet) if self._changes else None
        if kind and kind[0] != self.decoder.codec.canonical_name:
            self.decoder = av.CodecContext.create(kind[0], "r")
        return self.decoder

    def _fetch(self, until: Fraction | None) -> bool:
        packet, part = self._next, None
        if packet is None:
            return False
        if (self._unplaced or self._clock.jumps(packet)) and packet.pos is not None:
            part = self._video.part_at(packet.pos)
            if part is None and until is not None:
                return False  # wait for the picture, and then move by as much as it did
        self.waiting.append((self._clock.place(packet, part), packet))
        self._next, self._unplaced = next(self._packets, None), False
        return True


def _kind(packet: Any) -> tuple[str, int] | None:
    """The codec of a transport stream's sound by its sync word, and the bits that hold its rate."""
    head = bytes(memoryview(packet)[:6]).ljust(6, b"\0")
    if head[:2] == b"\x0b\x77":
        return "eac3" if head[5] >> 3 > 10 else "ac3", head[4] >> 6
    if head[0] != 0xFF or head[1] < 0xE0:
        return None
    if layer := head[1] >> 1 & 3:
        return ("mp3", "mp2", "mp1")[layer - 1], head[2] >> 2 & 3
    return "aac", int.from_bytes(head[2:4]) >> 6  # the channels too


def _packets(container: Any, index: int) -> Iterator[Any]:
    for stream in container.streams:
        if stream.index != index:
            stream.discard = Discard.all
    with contextlib.suppress(av.FFmpegError, IndexError):  # the video's demuxer reports damage
        yield from (packet for packet in container.demux(container.streams[index]) if packet.size)
