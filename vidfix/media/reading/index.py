"""Indexes a file's video packets without decoding them, so that any range can be read by itself.

The index holds each packet's time as a run over the whole file computes it. A range takes its times
from the index, so it need not know about the joins and timestamp outliers before it.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from vidfix.errors import Unsplittable
from vidfix.frame import Array, Frame
from vidfix.media.input_options import InputOptions, Span
from vidfix.media.reading.damage import Damage
from vidfix.media.reading.decoder import Decoder
from vidfix.media.reading.files import File, open_file, within
from vidfix.media.reading.losses import Findings
from vidfix.media.reading.packets import file_packets

SPLITTABLE = ("mov", "matroska", "mpegts")
# This many packets past a range's end are read, for frame reordering and the stages' windows.
LOOK_AHEAD = 300
UNKNOWN = np.iinfo(np.int64).min
# `time` is in seconds from the span's start.
ROW = np.dtype([("position", "<i8"), ("pts", "<i8"), ("dts", "<i8"), ("time", "<f8"), ("key", "?")])


class Index(NamedTuple):
    packets: Array  # This has one `ROW` for each packet, in file order.
    damage: Findings  # This covers all the damage that is detectable without decoding.


class Mark(NamedTuple):
    """Identifies the first frame at or after some time."""

    time: float | None  # The time is in seconds, or None if there is no such frame.


def declared_seconds(path: Path) -> float:
    with open_file(path) as container:
        return float((container.duration or 0) / av.time_base)


def check_format(path: Path) -> None:
    with open_file(path) as container:
        if not container.format.name.startswith(SPLITTABLE):
            raise Unsplittable("only MP4, MOV, MKV, WebM and TS files can be split")


def read(path: Path, span: Span, options: InputOptions, check_stop: Callable[[], None]) -> Index:
    """Build the index. `check_stop` is called for each packet, and may raise an error to abort."""
    check_format(path)
    with open_file(path) as container:
        decoder = Decoder(container, str(path), options)
        has_sought = decoder.seek_before(span.start)
        packets = np.fromiter(_rows(decoder, span, path, check_stop), ROW)
    positions = packets["position"][packets["position"] != UNKNOWN]
    if np.any(np.diff(positions) <= 0):
        raise Unsplittable("its frames are not stored in decoding order")
    if not has_sought:  # The first packet needs no seek, and may not allow one.
        packets["position"][:1] = UNKNOWN
    return Index(packets, decoder.damage.findings)


def _rows(
    decoder: Decoder, span: Span, path: Path, check_stop: Callable[[], None]
) -> Iterator[tuple[int, int, int, float, bool]]:
    time_base = float(decoder.stream.time_base)
    origin = float(decoder.origin + span.start)
    end = math.inf if span.end is None else span.end - span.start
    packets_past_end = 0
    for packet in decoder.recorded_packets():
        check_stop()
        if packet.pts is None:
            raise Unsplittable("some of its frames have no timestamp")
        position, dts = (UNKNOWN if each is None else each for each in (packet.pos, packet.dts))
        time = packet.pts * time_base - origin
        yield position, packet.pts, dts, time, packet.is_keyframe and position != UNKNOWN
        if time >= end:
            packets_past_end += 1
        if packets_past_end > LOOK_AHEAD:
            return
    decoder.damage.check_end(decoder.declared_duration, path.stat().st_size, path)


class Stretch:
    """Decodes a range of index rows that begins at a keyframe.

    `opening`, `closing` and `damage` are set as the frames are read. Two adjacent ranges must agree
    on the mark at their boundary.
    """

    def __init__(
        self, file: File, options: InputOptions, packets: Array, bounds: tuple[float, float]
    ) -> None:
        self.opening: Mark | None = Mark(None) if bounds[0] == -math.inf else None
        self.closing: Mark | None = None
        self.damage = Findings()
        self._file, self._options, self._packets, self._bounds = file, options, packets, bounds

    def frames(self, threads: int) -> Iterator[Frame]:
        start, end = self._bounds
        file = self._file
        with _opened_at(file.files[0], file.stream_index, self._packets[0]) as (container, packets):
            decoder = Decoder(container, file.name, self._options, rate=file.info.rate)
            decoder.converter, decoder.codec.thread_count = file.converter, threads
            # Frames that are shown before the first keyframe may refer to what was not read.
            is_leading = start > -math.inf
            for frame in within(file.span, decoder.frames(_retimed(packets, self._packets))):
                if is_leading:
                    decoder.damage.forget_decoding()
                    is_leading = frame.time + frame.duration / 2 < self._packets[0]["time"]
                mark, self.damage = Mark(float(frame.time)), decoder.damage.findings
                if self.opening is None and frame.time >= start:
                    self.opening = mark
                if self.closing is None and frame.time >= end:
                    self.closing = mark
                yield frame
            mark, self.damage = Mark(None), decoder.damage.findings
            self.opening, self.closing = self.opening or mark, self.closing or mark


def _retimed(packets: Iterator[Any], rows: Array) -> Iterator[Any]:
    """Give each packet the timestamps of its row in the index."""
    for (position, pts, dts, _, is_keyframe), packet in zip(rows.tolist(), packets, strict=False):
        if is_keyframe and position not in (UNKNOWN, packet.pos):
            raise Unsplittable("it reads differently after a seek")
        packet.pts = pts
        packet.dts = None if dts == UNKNOWN else dts
        yield packet


@contextlib.contextmanager
def _opened_at(path: Path, stream: int, row: Any) -> Iterator[tuple[Any, Iterator[Any]]]:
    """Open the file, and yield the container and its video packets from this index row on.

    If the seek misses the row, the file is read from the start up to it.
    """
    position = int(row["position"])
    for seeks in (position != UNKNOWN, False):
        with open_file(path) as container:
            if seeks:
                with contextlib.suppress(av.FFmpegError):
                    _seek(container, stream, row)
            # This is ignored, because the index has already recorded the damage.
            ignored = Damage(container, container.streams[stream].time_base)
            video = (p for p in file_packets(container, ignored) if p.stream.index == stream)
            packets = itertools.dropwhile(lambda each: (each.pos or 0) < position, video)
            first = next(packets, None)
            if first and position in (UNKNOWN, first.pos):
                yield container, itertools.chain([first], packets)
                return
    raise Unsplittable("it reads differently after a seek")


def _seek(container: Any, stream: int, row: Any) -> None:
    if container.format.name == "mpegts":  # Its timestamps may restart, and it has no index.
        container.seek(int(row["position"]), unsupported_byte_offset=True)
    else:
        timestamp = row["pts"] if row["dts"] == UNKNOWN else min(row["pts"], row["dts"])
        container.seek(int(timestamp), stream=container.streams[stream])
