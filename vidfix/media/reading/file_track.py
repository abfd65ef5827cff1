"""Reads one audio, subtitle or data track of a file, with a demuxer of its own."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import av
from av.stream import Discard

from vidfix.media.reading.outliers import repaired_packets
from vidfix.media.reading.timeline import Timeline
from vidfix.media.track import Track, audio_kind

MAX_PRIMING = 2112  # An encoder puts at most this many priming samples before the audio.
# In these formats timestamps are sums of durations, so the video's shift never changes.
_CONTINUOUS = ("mov", "avi")


class FileTrack(Track):
    """Reads one track of a file.

    It reads the video's timestamps too, so it builds the same timeline without waiting for them.
    """

    may_change = False

    def __init__(self, reopen: Callable[[], Any], index: int, timeline: Timeline) -> None:
        container = reopen()
        super().__init__(container.streams[index])
        wanted = {index}
        if not self.source_format.startswith(_CONTINUOUS):
            wanted.add(timeline.video_index)
        placed = timeline.placed(repaired_packets(_packets(container, wanted)))
        self._placed = (each for each in placed if each[1].stream.index == index)
        if self.stream.type == "audio" and self.decoder and self._fetch():
            self._examine_audio(reopen)

    def _examine_audio(self, reopen: Callable[[], Any]) -> None:
        start, first, decoder = self._waiting[0]
        if not self.decoder.sample_rate:  # The track starts too late for the demuxer's probe.
            self.copyable, self.decoder = False, decoder
            with contextlib.suppress(av.FFmpegError):
                decoder.decode(first)
        # The file may consist of joined clips, each with different audio or none.
        elif self.source_format == "mpegts":
            with reopen() as again:
                kinds = {audio_kind(each) for each in _packets(again, {self.stream.index})}
            self.copyable = len(kinds - {None}) < 2
        self.hides_audio = -start * self.decoder.sample_rate > MAX_PRIMING

    def _fetch(self) -> bool:
        if following := next(self._placed, None):
            self.put(*following)
        return following is not None


def _packets(container: Any, indexes: set[int]) -> Iterator[Any]:
    for stream in container.streams:
        if stream.index not in indexes:
            stream.discard = Discard.all
    with contextlib.suppress(av.FFmpegError, IndexError):  # The video's demuxer reports damage.
        streams = [container.streams[index] for index in indexes]
        yield from (packet for packet in container.demux(streams) if packet.size)
