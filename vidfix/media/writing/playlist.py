"""Writes an HLS playlist and its segments, as RFC 8216 defines them.

FFmpeg cuts the segments, but into memory. If it wrote the files itself, it would ignore a failed
write, and read a % in their names as syntax.
"""

import contextlib
import io
import itertools
import logging
import math
import re
from collections.abc import Callable, Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media.formats import HLS, Encoding
from vidfix.media.opening import open_output
from vidfix.media.source import VideoInfo
from vidfix.media.track import Track
from vidfix.media.writing.clock import MAX_STREAMED_GAP, TrimRange
from vidfix.media.writing.encoder import KEYFRAME_SECONDS
from vidfix.media.writing.muxer import MuxerSetup, VideoSink
from vidfix.media.writing.staging import (
    StagedFile,
    check_free,
    shortened,
    write_atomically,
    writing,
)

log = logging.getLogger(__name__)

WINDOW = 6  # segments in a live playlist
# The segment length is a little under the keyframe interval, so that no keyframe just misses a cut.
_MUXING = {"hls_time": str(KEYFRAME_SECONDS - 0.1), "hls_list_size": "1"}
_FRAGMENTED = {"hls_segment_type": "fmp4"}  # Apple's players take HEVC in no other form
_DISCONTINUITY = "#EXT-X-DISCONTINUITY"
_ENTRY = re.compile(
    rf'({_DISCONTINUITY}\n)?(?:#EXT-X-MAP:URI="(.*)"\n)?#EXTINF:(\d+\.?\d*),.*\n([^#\n].*)'
)


class _Segment(NamedTuple):
    name: str
    seconds: float
    is_discontinuous: bool = False  # whether its timestamps jump from the previous segment's
    header: str | None = None  # the initialisation segment that a fragmented MP4 needs


class PlaylistSink(VideoSink):
    """Writes a sliding playlist in place for a live source, or a staged one for a file."""

    def __init__(
        self,
        path: Path,
        encoding: Encoding,
        info: VideoInfo,
        tracks: list[Track],
        trim: TrimRange,
        *,
        live: bool,
        overwrite: bool,
        inputs: Iterable[Path],
    ) -> None:
        check_free(path, overwrite=overwrite, inputs=inputs)
        self._path, self._is_live = path, live
        # Players read a segment's name as a URL, and FFmpeg as a path. Plain characters suit both.
        self._stem = shortened(re.sub(r"[^\w.-]", "_", path.stem), "-00000.partial-00.m4s")
        self._is_fragmented = encoding.codec_for(HLS, path) == "hevc"
        self._listed: list[_Segment] = []
        self._expired: list[_Segment] = []
        self._header: str | None = None
        # These count the segments and the discontinuities before the first listed segment.
        self._sequence = self._discontinuities = 0
        self._target_duration = _rounded(KEYFRAME_SECONDS + 1 / info.rate)
        self._files: list[tuple[str, bytes]] = []  # suffix and data of FFmpeg's unsaved files
        self._durations: list[float] = []  # seconds, for each of those files that is a segment
        self._frame_end: Fraction | None = None
        self._outage = 0.0  # seconds of the longest gap since the last segment
        with writing(path):
            taken = filter(None, (self._number(each.name) for each in path.parent.iterdir()))
            self._numbers = itertools.count(max(taken, default=0) + 1)
            if live and path.is_file():
                self._resume(path.read_text("utf-8", errors="replace"))
        self._next_is_discontinuous = bool(self._listed)
        file = None if live else StagedFile(path, overwrite=overwrite, inputs=inputs)
        muxing = _MUXING | _FRAGMENTED if self._is_fragmented else _MUXING
        setup = MuxerSetup(
            path, "memory:list.m3u8", HLS, muxing, live, file, MAX_STREAMED_GAP if live else None
        )
        super().__init__(setup, encoding, info, tracks, trim)

    def write(self, frame: Frame) -> None:
        super().write(frame)
        time = frame.time - self.shortened
        self._outage = max(self._outage, float(time - (self._frame_end or time)))
        self._frame_end = time + frame.duration
        self._store()

    def close(self, *, whole: bool) -> None:
        super().close(whole=whole)
        self._store()
        if self.file:
            durations = [_rounded(segment.seconds) for segment in self._listed]
            self._target_duration = max([KEYFRAME_SECONDS, *durations])
            self.file.write(self._text().encode())

    def _open_container(self, muxing: dict[str, str]) -> Any:
        def opened(url: str, *_: object) -> _Buffer:
            return _Buffer(lambda data: self._receive_file(Path(url).suffix, data))

        return open_output(self._setup.location, "hls", muxing, io_open=opened)

    def _receive_file(self, suffix: str, data: bytes) -> None:
        if suffix != ".m3u8":
            self._files.append((suffix, data))
        elif len(self._durations) < sum(kind != ".mp4" for kind, _ in self._files):
            self._durations += [
                max(0.0, float(each)) for each in re.findall(rb"#EXTINF:([-\d.]+)", data)
            ]

    def _store(self) -> None:
        while self._durations:
            suffix, data = self._files.pop(0)
            path = self._path.with_name(f"{self._stem}-{next(self._numbers):05d}{suffix}")
            write_atomically(path, data, overwrite=False)
            if self.file:
                self.file.companions.append(path)
            if suffix == ".mp4":
                self._header = path.name
            else:
                self._add_segment(path.name, self._durations.pop(0))

    def _add_segment(self, name: str, seconds: float) -> None:
        """List a segment. An outage becomes a discontinuity, as the target duration is fixed."""
        is_too_long = self._is_live and _rounded(seconds) > self._target_duration
        if is_too_long:
            seconds = max(seconds - self._outage, float(1 / self._info.rate))
            seconds = min(seconds, self._target_duration)
        self._listed.append(_Segment(name, seconds, self._next_is_discontinuous, self._header))
        self._next_is_discontinuous, self._outage = is_too_long, 0.0
        if self._is_live:
            self._slide_window()

    def _slide_window(self) -> None:
        while len(self._listed) > WINDOW:
            self._expired.append(self._listed.pop(0))
            self._sequence += 1
            self._discontinuities += self._expired[-1].is_discontinuous
        try:
            write_atomically(self._path, self._text().encode(), overwrite=True)
        except VidfixError as error:
            if not (isinstance(error.__cause__, PermissionError) and self._path.exists()):
                raise
            log.debug("%s", error)  # Windows cannot replace an open file; the next update will
            return
        # A segment that has left the list stays for its own duration plus the longest playlist's.
        grace = (WINDOW + 1) * (self._target_duration + 0.5)
        while sum(each.seconds for each in self._expired[1:]) > grace:
            self._delete(self._expired.pop(0))

    def _delete(self, segment: _Segment) -> None:
        in_use = {each.header for each in (*self._expired, *self._listed)}
        names = [segment.name]
        if segment.header and segment.header not in in_use:
            names.append(segment.header)
        for name in names:
            with contextlib.suppress(OSError):
                self._path.with_name(name).unlink()

    def _resume(self, text: str) -> None:
        """Continue an earlier run's playlist, so that players follow and its segments expire."""
        header = None
        for discontinuity, new_header, length, name in _ENTRY.findall(text):
            header = new_header if self._number(new_header) else header
            if self._number(name):
                self._listed.append(_Segment(name, float(length), bool(discontinuity), header))
        if not self._listed:
            return
        self._sequence = _tag_value(text, "MEDIA-SEQUENCE")
        self._discontinuities = _tag_value(text, "DISCONTINUITY-SEQUENCE")
        self._target_duration = max(self._target_duration, _tag_value(text, "TARGETDURATION"))
        first = self._listed[0]
        first_number = self._number(first.name) or 0
        earlier = range(first_number - self._sequence, first_number)
        names = (f"{self._stem}-{n:05d}{Path(first.name).suffix}" for n in earlier[-4 * WINDOW :])
        self._expired = [
            first._replace(name=name) for name in names if self._path.with_name(name).exists()
        ]
        if bool(first.header) != self._is_fragmented:  # a playlist cannot mix TS and MP4 segments
            self._sequence += len(self._listed)
            self._expired, self._listed = self._expired + self._listed, []

    def _number(self, name: str) -> int | None:
        found = re.fullmatch(rf"{re.escape(self._stem)}-([0-9]{{5,}})\.(ts|m4s|mp4)", name)
        return int(found[1]) if found else None

    def _text(self) -> str:
        lines = [
            "#EXTM3U",
            f"#EXT-X-VERSION:{7 if self._is_fragmented else 3}",
            f"#EXT-X-TARGETDURATION:{self._target_duration}",
            f"#EXT-X-MEDIA-SEQUENCE:{self._sequence}",
        ]
        if self._is_live:
            lines.append(f"#EXT-X-DISCONTINUITY-SEQUENCE:{self._discontinuities}")
        else:
            lines.append("#EXT-X-PLAYLIST-TYPE:VOD")
        header = None
        for segment in self._listed:
            if segment.is_discontinuous:
                lines.append(_DISCONTINUITY)
            if segment.header != header:
                header = segment.header
                lines.append(f'#EXT-X-MAP:URI="{header}"')
            lines += f"#EXTINF:{segment.seconds:f},", segment.name
        return "\n".join([*lines, "" if self._is_live else "#EXT-X-ENDLIST\n"])


class _Buffer:
    """Acts as a file, and passes its bytes to a callback when it is closed."""

    def __init__(self, receive: Callable[[bytes], None]) -> None:
        self._data, self._receive = io.BytesIO(), receive
        self.write = self._data.write

    def close(self) -> None:
        self._receive(self._data.getvalue())


def _tag_value(playlist: str, tag: str) -> int:
    """Return the number in an `#EXT-X-` tag, or 0 if the playlist lacks that tag."""
    found = re.search(rf"#EXT-X-{tag}:(\d+)", playlist)
    return int(found[1]) if found else 0


def _rounded(seconds: float | Fraction) -> int:
    return math.floor(seconds + 0.5)
