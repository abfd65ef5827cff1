"""Takes a few short runs of frames from across a file, for choosing the encoder's quality.

They lie evenly among the file's bytes, and not its seconds. So they come from where the source has
the most detail to lose, and a long dark stretch counts for little.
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

COUNT = 3
LENGTH = 16  # frames
MAX_PIXELS = 33_000_000  # in one excerpt, which shortens those of 4K
MIN_LENGTH = 4  # frames
FAR = 8 << 20  # bytes beyond which seeking is quicker than reading on
MAX_GROUP = 600  # packets from a keyframe; an excerpt is taken early rather than decode more
AMPLE = 0.6  # bits a pixel; the default quality does not take twice that


def take(stream: Any, converter: Converter, info: VideoInfo) -> list[Excerpt]:
    """Return none if the source is so rich that no quality would make the output much larger."""
    pixels = math.prod(info.shape or (1,))
    length = min(LENGTH, max(MIN_LENGTH, MAX_PIXELS // pixels))
    groups = list(_groups(stream, length))
    sizes = [packet.size for group in groups for packet in group[-length:]]
    if 8 * sum(sizes) >= AMPLE * len(sizes) * pixels:
        return []
    codec, excerpts = codec_for(stream), []
    codec.thread_type, codec.thread_count = "AUTO", cores.for_codecs()
    for group in groups:
        count = min(length, len(group))
        decoded = itertools.islice(_decoded(codec, group), len(group) - count, None)
        frames = [
            replace(
                converter.convert(each, 1 / info.rate), time=n / info.rate, duration=1 / info.rate
            )
            for each, n in progressive(zip(decoded, itertools.count()), converter.say)
        ]
        if frames:
            later = group[len(group) - len(frames) + 1 :]
            excerpts.append(Excerpt(frames, group[0].size, sum(packet.size for packet in later)))
    return excerpts


def _groups(stream: Any, length: int) -> Iterator[list[Any]]:
    """Yield runs of packets from a keyframe. The last `length` of each are an excerpt."""
    container, group, position = stream.container, list[Any](), 0
    with contextlib.suppress(av.FFmpegError, IndexError):  # the run itself reports damage
        for number in range(COUNT):
            target, wanted = container.size * (2 * number + 1) // (2 * COUNT), length
            if target - position > FAR:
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
    if container.format.name.startswith("matroska"):  # it reads its index at the first seek
        container.seek(0, stream=stream)
    entries = stream.index_entries
    if len(entries) > 1 and entries[-1].pos > position - FAR:
        entry = entries[max(0, bisect.bisect(entries, position, key=lambda each: each.pos) - 1)]
        container.seek(entry.timestamp, stream=stream)
    else:
        container.seek(position, unsupported_byte_offset=True)


def _decoded(codec: Any, packets: list[Any]) -> Iterator[Any]:
    codec.flush_buffers()
    for packet in (*packets, None):
        with contextlib.suppress(av.FFmpegError):
            yield from codec.decode(packet)
