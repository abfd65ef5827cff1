"""Samples a few short runs of frames from across a file, for choosing the encoder's quality.

The excerpts are spaced evenly by bytes rather than by time. They therefore come from where the
source has the most detail to lose, and a long dark stretch counts for little. Each shows
another band of the image, so that together they cover it once.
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
from vidfix.frame import Frame
from vidfix.media.reading.decoder import codec_for
from vidfix.media.reading.deinterlace import progressive
from vidfix.media.reading.pixels import Converter
from vidfix.media.source import Excerpt, VideoInfo

COUNT = 3  # excerpts
LENGTH = 16  # frames
MAX_PIXELS = 33_000_000  # One excerpt holds at most this many pixels, so 4K ones are shorter.
MIN_LENGTH = 4  # frames
MAX_SHARE = 1 / 5  # One excerpt is at most this share of a short clip's frames.
MIN_BAND = 96  # rows; a narrower band has so much edge that it would overstate the size
SEEK_DISTANCE = 8 << 20  # Beyond this many bytes, seeking is faster than reading on.
# An excerpt is taken early rather than decode more than this many packets after a keyframe.
MAX_GROUP = 600
SIMILAR_BYTES = 0.1  # Two excerpts whose sizes differ by this share stand for each other.
HIGH_BITRATE = 0.6  # This is in bits per pixel. The default quality needs less than twice as many.


def take(stream: Any, converter: Converter, info: VideoInfo) -> list[Excerpt]:
    """Return excerpts from across a video stream.

    Return none if the bitrate is so high that no quality would make the output much larger.
    """
    pixels = math.prod(info.shape or (1,))
    affordable = int(MAX_SHARE * info.frames_hint) if info.frames_hint else LENGTH
    length = max(MIN_LENGTH, min(LENGTH, MAX_PIXELS // pixels, affordable))
    groups = list(_groups(stream, length))
    sizes = [packet.size for group in groups for packet in group[-length:]]
    if 8 * sum(sizes) >= HIGH_BITRATE * len(sizes) * pixels:
        return []
    excerpts = []
    duration = 1 / info.rate
    codec = codec_for(stream)
    codec.thread_type, codec.thread_count = "AUTO", cores.for_codecs()
    for number, packets in enumerate(_shortened(group, length) for group in groups):
        decoded = itertools.islice(_decoded(codec, packets), max(0, len(packets) - length), None)
        frames = []
        for av_frame, n in progressive(zip(decoded, itertools.count()), converter.log_once):
            whole = converter.convert(av_frame, duration)
            band = _band(whole, number, len(groups))
            frames.append(replace(band, time=n * duration, duration=duration))
        if frames:
            share, later = band.height / whole.height, packets[len(packets) - len(frames) + 1 :]
            other_bytes = sum(packet.size for packet in later)
            excerpts.append(Excerpt(frames, share * packets[0].size, share * other_bytes))
    return excerpts


def _band(frame: Frame, number: int, count: int) -> Frame:
    """Return one of `count` horizontal bands of a frame, or all of a frame that is small."""
    if frame.height < count * MIN_BAND:
        return frame
    # The bands meet between macroblocks, so that they lie on the source's grid.
    top, bottom = (frame.height * edge // count & ~15 for edge in (number, number + 1))
    bottom = frame.height if number == count - 1 else bottom
    return frame.cropped(top, 0, (bottom - top, frame.width))


def _shortened(group: list[Any], length: int) -> list[Any]:
    """End a group at the first excerpt that has about as many bytes as its last, to decode less."""
    sizes = [packet.size for packet in group]
    wanted = sum(sizes[1 - length :])
    for end in range(length, len(group)):
        if abs(sum(sizes[end - length + 1 : end]) - wanted) <= SIMILAR_BYTES * wanted:
            return group[:end]
    return group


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
