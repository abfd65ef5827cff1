"""Samples a few short runs of frames from across a file, for choosing the encoder's quality.

The excerpts are spaced evenly by bytes rather than by time. They therefore come from where the
source has the most detail to lose, and a long dark stretch counts for little.
"""

import bisect
import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import av

from vidfix import cores
from vidfix.media.reading.decoder import codec_for
from vidfix.media.reading.deinterlace import progressive
from vidfix.media.reading.pixels import Converter
from vidfix.media.source import Excerpt, VideoInfo

COUNT = 3  # excerpts
LENGTH = 16  # frames
MAX_PIXELS = 33_000_000  # One excerpt holds at most this many pixels, so 4K ones are shorter.
MIN_LENGTH = 4  # frames
SEEK_DISTANCE = 8 << 20  # Beyond this many bytes, seeking is faster than reading on.
# An excerpt is taken early rather than decode more than this many packets after a keyframe.
MAX_GROUP = 600
HIGH_BITRATE = 0.6  # This is in bits per pixel. The default quality needs less than twice as many.


def take(stream: Any, converter: Converter, info: VideoInfo) -> list[Excerpt]:
    """Return excerpts from across a video stream.

    Return none if the bitrate is so high that no quality would make the output much larger.
    """
    pixels = math.prod(info.shape or (1,))
    length = min(LENGTH, max(MIN_LENGTH, MAX_PIXELS // pixels))
    groups = list(_groups(stream, length))
    sizes = [packet.size for group in groups for packet in group[-length:]]
    if 8 * sum(sizes) >= HIGH_BITRATE * len(sizes) * pixels:
        return []
    excerpts = []
    duration = 1 / info.rate
    codec = codec_for(stream)
    codec.thread_type, codec.thread_count = "AUTO", cores.for_codecs()
    for group in groups:
        count = min(length, len(group))
        decoded = itertools.islice(_decoded(codec, group), len(group) - count, None)
        frames = [
            replace(converter.convert(each, duration), time=n * duration, duration=duration)
            for each, n in progressive(zip(decoded, itertools.count()), converter.log_once)
        ]
        if frames:
            later = group[len(group) - len(frames) + 1 :]
            excerpts.append(Excerpt(frames, group[0].size, sum(packet.size for packet in later)))
    return excerpts


def _groups(stream: Any, length: int) -> Iterator[list[Any]]:
    """Yield runs of packets that start at a keyframe. The last `length` of each are an excerpt."""
    container = stream.container
    group: list[Any] = []
    position = 0
    with contextlib.suppress(av.FFmpegError, IndexError):  # The main pass reports any damage.
        for number in range(COUNT):
            target = container.size * (2 * number + 1) // (2 * COUNT)
            wanted = length
            if target - position > SEEK_DISTANCE:
                _seek(stream, target)
                group = []
            for packet in filter(lambda each: each.size, container.demux(stream)):
                position = max(position, packet.pos or 0)
                if packet.is_keyframe and wanted == length:
                    group = [packet]
                elif group:
                    group = [*group, packet]
                if group and (position >= target or len(group) > MAX_GROUP):
                    wanted -= 1
                if not wanted:
                    break
            if wanted == length:
                return
            yield group
            if len(group) > MAX_GROUP:
                group = []


def _seek(stream: Any, position: int) -> None:
    container = stream.container
    if container.format.name.startswith("matroska"):  # Matroska loads its index at the first seek.
        container.seek(0, stream=stream)
    entries = stream.index_entries
    if len(entries) > 1 and entries[-1].pos > position - SEEK_DISTANCE:
        entry = entries[max(0, bisect.bisect(entries, position, key=lambda each: each.pos) - 1)]
        container.seek(entry.timestamp, stream=stream)
    else:
        container.seek(position, unsupported_byte_offset=True)


def _decoded(codec: Any, packets: list[Any]) -> Iterator[Any]:
    codec.flush_buffers()
    for packet in (*packets, None):
        with contextlib.suppress(av.FFmpegError):
            yield from codec.decode(packet)
