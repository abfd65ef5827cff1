"""Reads one sound or subtitle track of a file, with a demuxer of its own."""

import contextlib
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import av
from av.stream import Discard

from vidfix.media.reading.timeline import PacketClock, without_spikes
from vidfix.media.source import Track


class FileTrack(Track):
    def __init__(
        self, reopen: Callable[[], Any], index: int, video: PacketClock, *, whole: bool
    ) -> None:
        container = reopen()
        super().__init__(container.streams[index])
        self._video, self._clock = video, PacketClock(video.origin)
        self._packets = without_spikes(_packets(container, index))
        self._next = next(self._packets, None)
        # A transport stream may be clips joined end to end, each with other sound or none.
        self._unplaced = container.format.name == "mpegts"
        if self.stream.type == "audio" and self.decoder and self._next:
            if not self.decoder.sample_rate:  # it starts too late for the demuxer's first look
                self.copyable = False
                with contextlib.suppress(av.FFmpegError):
                    self.decoder.decode(self._next)
            elif whole and self._unplaced and self.decoder.name == "aac":
                with reopen() as again:  # these header bits hold the rate and the channels
                    kinds = {int.from_bytes(bytes(p)[2:4]) >> 6 for p in _packets(again, index)}
                self.copyable = len(kinds) == 1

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


def _packets(container: Any, index: int) -> Iterator[Any]:
    for stream in container.streams:
        if stream.index != index:
            stream.discard = Discard.all
    with contextlib.suppress(av.FFmpegError):  # the video's demuxer reports the same damage
        yield from (packet for packet in container.demux(container.streams[index]) if packet.size)
