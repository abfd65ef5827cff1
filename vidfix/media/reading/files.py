"""Reads finite sources: a video or image file, a pipe, or a download."""

import contextlib
import functools
import inspect
import itertools
import logging
import os
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from vidfix.errors import UsageError, VidfixError
from vidfix.frame import MAX_PIXELS, Frame
from vidfix.lazy import cv2
from vidfix.media import names
from vidfix.media.input_options import InputOptions, Span
from vidfix.media.metadata import camera, covers, geometry, graft, photo
from vidfix.media.metadata.covers import COVER, Cover
from vidfix.media.metadata.photo import PhotoTags
from vidfix.media.opening import open_input
from vidfix.media.reading import excerpts, hardware
from vidfix.media.reading.connection import Connection
from vidfix.media.reading.decoder import Decoder, video_streams
from vidfix.media.reading.file_track import FileTrack
from vidfix.media.reading.packets import SEGMENTED
from vidfix.media.reading.pixels import Converter
from vidfix.media.source import Excerpt, Source
from vidfix.media.track import Track

log = logging.getLogger(__name__)

_LOCAL_ONLY = {"protocol_whitelist": "file", "pattern_type": "none"}
# Joined recordings may renumber their streams.
_FOLLOW_STREAMS = {"merge_pmt_versions": "1"}
_MINIMAL_PROBE = {"probesize": "32"}


class FiniteSource(Source):
    """Reads one container once, from start to end."""

    def __init__(
        self,
        container: Any,
        name: str,
        span: Span,
        input_options: InputOptions,
        *,
        with_tracks: bool,
    ) -> None:
        self.name, self.span, self._container = name, span, container
        try:
            self._decoder = Decoder(container, name, input_options)
            if self.files:
                margins = geometry.margins(self.files[0], self._decoder.stream)
                self._decoder.converter.margins = margins
            if with_tracks:
                self._decoder.tracks = {s.index: Track(s) for s in self._decoder.side_streams}
            self._reading = self._all_frames()
            self._frames = started(within(span, self._reading), self)
        except BaseException:
            container.close()
            raise
        info = self._decoder.info
        self.info = replace(info, frames_hint=frames_hint(info.frames_hint, info.rate, span))

    def __iter__(self) -> Iterator[Frame]:
        return self._frames

    def tracks(self) -> list[Track]:
        return list(self._decoder.tracks.values())

    def damage(self) -> str | None:
        return self._decoder.damage.describe()

    def close(self) -> None:
        # A reader thread may be blocked on an idle pipe. Closing the container then would crash.
        if inspect.getgeneratorstate(self._reading) != inspect.GEN_RUNNING:
            self._container.close()

    def _size(self) -> int | None:
        # Some versions of av return a negative error code as the size.
        return max(0, self._container.size or 0) or None

    def _all_frames(self) -> Generator[Frame, None, None]:
        decoder = self._decoder
        if self.files:
            decoder.seek_before(self.span.start)
        yield from decoder.frames()
        decoder.damage.check_end(decoder.declared_duration, self._size(), *self.files)


class File(FiniteSource):
    """Reads a local file. Each track has its own demuxer, so bad interleaving costs no memory."""

    replayable = can_reopen = True

    def __init__(self, path: Path, span: Span, input_options: InputOptions) -> None:
        self.files = (path,)
        self._tracks: list[Track] = []
        is_photo = path.suffix.lower() in names.IMAGE_SUFFIXES
        container = open_file(path, None if is_photo else input_options.hardware)
        super().__init__(container, str(path), span, input_options, with_tracks=False)
        tags = PhotoTags()
        dropped: list[str] = []
        camera_data = None
        if self.info.still:
            tags, dropped = PhotoTags.of(path), photo.auxiliary_images(path)
        else:
            camera_data = camera.find(path, self._container.format.name)
        unwritable = *self.info.unwritable, *dropped
        cover_art: tuple[Cover, ...] = ()
        if COVER in unwritable:
            with contextlib.suppress(av.FFmpegError), open_file(path) as again:
                cover_art = covers.read(again)
        self.info = replace(
            self.info,
            photo_tags=tags,
            covers=cover_art,
            camera_data=camera_data,
            projection=self.info.projection or geometry.mesh_projection(path, self._decoder.stream),
            unwritable=tuple(each for each in unwritable if each != COVER or not cover_art),
            modified=path.stat().st_mtime_ns,
        )

    @property
    def stream_index(self) -> int:
        return int(self._decoder.stream.index)

    @property
    def converter(self) -> Converter:
        """Return the converter, which gives every frame the size and colour format of the first."""
        return self._decoder.converter

    def tracks(self) -> list[Track]:
        if not self._tracks:
            tracks = map(self._track, self._decoder.side_streams)
            self._tracks = [track for track in tracks if track]
        return self._tracks

    def excerpts(self) -> list[Excerpt]:
        with open_file(self.files[0]) as container:
            stream = container.streams[self.stream_index]
            return excerpts.take(stream, self.converter.fork(), self.info)

    def damage(self) -> str | None:
        paged = self.name.lower().endswith((".tif", ".tiff")) and self.name.isprintable()
        pages = cv2.imcount(self.name) if paged else 1
        return f"only the first of its {pages} pages can be read" if pages > 1 else super().damage()

    def close(self) -> None:
        for track in self._tracks:
            track.stream.container.close()
        super().close()

    def _track(self, stream: Any) -> Track | None:
        path, description = self.files[0], None
        is_mp4_data = stream.type == "data" and self._container.format.name.startswith("mov")
        if is_mp4_data and (description := graft.data_track(path, stream.id)) is None:
            return None
        reopen = functools.partial(open_file, path)
        track = FileTrack(reopen, stream.index, self._decoder.new_timeline())
        track.description = description
        return track


class Download(FiniteSource):
    """Reads a file on a server, or a playlist that has ended."""

    def __init__(
        self,
        connection: Connection,
        name: str,
        span: Span,
        input_options: InputOptions,
        *,
        with_tracks: bool,
    ) -> None:
        self._connection, self.can_reopen = connection, bool(connection.size)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(connection.close)
            super().__init__(
                connection.container, name, span, input_options, with_tracks=with_tracks
            )
            on_failure.pop_all()

    def damage(self) -> str | None:
        failures = self._connection.failures
        lost = f"a part could not be fetched: {failures[-1]}" if failures else None
        return "; ".join(filter(None, (lost, super().damage()))) or None

    def close(self) -> None:
        with self._connection.resources:
            super().close()

    def _size(self) -> int | None:
        return self._connection.size


class Piped(FiniteSource):
    def __init__(
        self,
        descriptor: int,
        name: str,
        span: Span,
        input_options: InputOptions,
        *,
        with_tracks: bool,
    ) -> None:
        if os.isatty(descriptor):
            raise UsageError(f"{name}: is a terminal; pipe Y4M video into it")
        self._pipe = _CountingReader(descriptor)
        container = _open(self._pipe, name, input_options.hardware)
        super().__init__(container, name, span, input_options, with_tracks=with_tracks)

    def _size(self) -> int:
        return self._pipe.count


class _CountingReader:
    """Counts the bytes read. A pipe has no size, so only this reveals a truncated last frame."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self.count = 0

    def read(self, size: int) -> bytes:
        data = os.read(self._descriptor, size)
        self.count += len(data)
        return data


def open_file(path: Path, family: str | None = None) -> Any:
    """Open a file's container. Its video is decoded by the hardware of `family`, if possible."""
    try:
        empty = path.stat().st_size == 0
    except OSError as error:
        raise VidfixError(f"{path}: {error.strerror}") from error
    if empty:
        raise VidfixError(f"{path}: the file is empty")
    # With the prefix, a colon in the name is not read as a protocol.
    location = f"file:{path.absolute()}"
    return _open(location, str(path), family, "mjpeg" if _is_jpeg_video(path) else None)


def holds_video(path: Path) -> bool:
    if not path.is_file():
        return False
    with contextlib.suppress(VidfixError), open_file(path) as container:
        # The files that a playlist names are there too, and count by themselves.
        is_list = container.format.name in (*SEGMENTED, "concat")
        return not is_list and any(
            each.width for each in video_streams(container) if each.codec_context
        )
    return False


def _is_jpeg_video(path: Path) -> bool:
    """Return whether a file holds consecutive JPEG images of one size.

    A photo's previews and gain maps do not count, because its MPF header declares them.
    """
    with contextlib.suppress(OSError, av.FFmpegError), path.open("rb") as file:
        start = file.read(1 << 17)
        if start.startswith(b"\xff\xd8\xff") and b"MPF\0" not in start:
            with open_input(f"file:{path.absolute()}", _MINIMAL_PROBE, format="mjpeg") as container:
                packets = [each for each in itertools.islice(container.demux(), 2) if each.size]
                if len(packets) < 2:
                    return False
                decoded = [av_frame for packet in packets for av_frame in packet.decode()]
                sizes = {(av_frame.width, av_frame.height) for av_frame in decoded}
                return len(decoded) == 2 and len(sizes) == 1
    return False


def _open(location: object, name: str, family: str | None, kind: str | None = None) -> Any:
    hwaccel = hardware.accelerator(family)
    try:
        return open_input(location, _LOCAL_ONLY | _FOLLOW_STREAMS, format=kind, hwaccel=hwaccel)
    except PermissionError as error:
        raise VidfixError(f"{name}: permission denied") from error
    except av.FFmpegError as error:
        cause = "it is not a video or an image that can be read"
        if name.lower().endswith((".mp4", ".mov", ".m4v")):
            cause = "it is not a video, or it has no index because the recording was never closed"
        raise VidfixError(f"{name}: {cause}") from error


def within(span: Span, frames: Iterable[Frame]) -> Iterator[Frame]:
    """Yield the frames that start inside a span, retimed so that its start is time zero."""
    wanted = (frame for frame in frames if not span.start or frame.time >= span.start)
    wanted_until = itertools.takewhile(lambda f: span.end is None or f.time < span.end, wanted)
    for frame in itertools.islice(wanted_until, span.frames):
        yield replace(frame, time=frame.time - span.start) if span.start else frame


def started(frames: Iterator[Frame], source: Source) -> Iterator[Frame]:
    """Decode the first frame now and return all the frames. Raise an error if there is none."""
    first = next(frames, None)
    if first is not None:
        return itertools.chain(iter([first]), frames)
    if not source.span.is_whole:
        raise VidfixError(f"{source.name}: has no frames in the part that was asked for")
    if not source.replayable:
        raise VidfixError(
            f"{source.name}: no frame can be decoded without seeking; save it as a file first"
        )
    raise VidfixError(
        f"{source.name}: no frame can be decoded; it is damaged, of an unknown kind, "
        f"or is over {MAX_PIXELS // 1_000_000} megapixels"
    )


def frames_hint(frames: int | None, rate: Fraction, span: Span) -> int | None:
    """Estimate how many of a source's frames lie inside a span, or return None if unknown."""
    ends = (frames, span.end and span.end * rate)
    counts = [round(end - span.start * rate) for end in ends if end] + [span.frames]
    return min((count for count in counts if count and count > 0), default=None)
