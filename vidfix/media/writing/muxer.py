"""Writes a container: the new video with the source's sound, subtitles and tags."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import av

from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media.source import Track, VideoInfo
from vidfix.media.writing import quality, tags, tracks
from vidfix.media.writing.encoder import Encoder
from vidfix.media.writing.formats import CODECS, CONTAINERS, Container, Encoding
from vidfix.media.writing.sink import Sink
from vidfix.media.writing.staging import StagedFile, writing
from vidfix.media.writing.tracks import Cut

log = logging.getLogger(__name__)

_WITH_CHAPTERS = ("mp4", "mov", "matroska", "webm")
# Pieces that are complete in themselves, flushed at once, stay playable after kill -9.
_LIVE_MUXING = {
    "flush_packets": "1",
    "max_interleave_delta": "250000",
    "movflags": "+default_base_moof",
    "frag_duration": "400000",
    "cluster_time_limit": "400",
}
PROMPT_MUXING = {"flush_packets": "1", "max_interleave_delta": "1", "max_delay": "0"}
# Prompt muxing cannot wait to learn that sound starts before zero, so everything starts later.
PIPED_MUXING = PROMPT_MUXING | {"output_ts_offset": "1"}


class Target(NamedTuple):
    """Where a container goes."""

    name: object  # safe to print
    location: object  # FFmpeg's address, or something with a `write`
    container: Container
    muxing: dict[str, str]
    live: bool  # whether it is read while it is written
    file: StagedFile | None = None

    @classmethod
    def staged(cls, file: StagedFile, *, live: bool) -> "Target":
        muxing = _LIVE_MUXING if live else {"movflags": "+faststart"}
        container = CONTAINERS[file.final.suffix.lower()]
        return cls(file.final, f"file:{file.path.absolute()}", container, muxing, live, file)


class VideoSink(Sink):
    """The container is set up at the first frame, which gives the size and the colours."""

    def __init__(
        self, target: Target, encoding: Encoding, info: VideoInfo, carried: list[Track], cut: Cut
    ) -> None:
        self.file, self._target, self._encoding, self._info = target.file, target, encoding, info
        self._carried, self._cut = carried, cut
        self._codec = encoding.codec_for(target.container, target.name)
        self._output: Any = None
        self._held: list[Frame] = []  # until the quality has been chosen

    def write(self, frame: Frame) -> None:
        self._held.append(frame)
        if self._output or not self._fits_source() or quality.is_enough(self._held):
            self._write_held()

    def close(self, *, whole: bool) -> None:
        if self._held:
            self._write_held()
        if self._output is None:
            return
        output, self._output = self._output, None
        with self._failures(), contextlib.closing(output):
            self._video.finish()
            for carrier in self._carriers:
                carrier.write(None if whole else self._video.end)
                carrier.finish()
        self.damaged_packets = sum(carrier.damaged for carrier in self._carriers)
        if self.file and not self._cut.lead:  # once for a recording in parts
            tags.name_losses(self._target.name, self._info, self.file.readable_path)

    def _fits_source(self) -> bool:
        """Whether the quality is to follow from the source's."""
        encoding = self._encoding
        is_free = encoding.crf is None and not (encoding.lossless or encoding.hardware)
        return bool(
            is_free
            and CODECS[self._codec].default_crf
            and self._info.spent
            and not self._target.live
        )

    def _write_held(self) -> None:
        frames, self._held = self._held, []
        with self._failures():
            if self._output is None:
                self._choose_quality(frames)
                self._output = self._open(frames[0])
            for frame in frames:
                for carrier in self._carriers:
                    carrier.write(frame.time)
                self._video.write(frame)

    def _choose_quality(self, frames: list[Frame]) -> None:
        if self._fits_source() and self._info.spent:
            first, last = (self._cut.start + frames[index].time for index in (0, -1))
            if spent := self._info.spent(first, last + frames[-1].duration / 2):
                self._encoding = quality.fitted(
                    self._encoding, self._codec, self._info, frames, spent
                )

    def _open(self, first: Frame) -> Any:
        info, live, lossless = self._info, self._target.live, self._encoding.lossless
        muxing = dict(self._target.muxing)
        container = self._target.container
        file_tags = tags.for_file(info, container.muxer)
        if container.muxer in ("mp4", "mov") and tags.need_free_keys(file_tags):
            muxing["movflags"] = muxing.get("movflags", "") + "+use_metadata_tags"
        output = av.open(self._target.location, "w", container.muxer, container_options=muxing)
        output.metadata.update(file_tags)
        if info.chapters and self._cut.is_whole and container.muxer in _WITH_CHAPTERS:
            output.set_chapters(info.chapters)
        elif info.chapters and not self._cut.lead:
            log.info("%s: the chapters are dropped", self._target.name)
        self._video = Encoder(output, self._codec, self._encoding, info, first, live=live)
        self._video.stream.metadata.update(tags.lasting(info.video_tags))
        self._carriers = [
            carrier
            for track in self._carried
            if (carrier := tracks.carrier(track, output, container, self._cut, lossless=lossless))
        ]
        output.start_encoding()
        return output

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        with writing(self._target.name):
            try:
                yield
            except av.FFmpegError as error:
                if isinstance(error, OSError):
                    raise
                cause = f"cannot be written as {self._codec}: {error.strerror}"
                raise VidfixError(
                    f"{self._target.name}: {cause}; try another --codec or .mkv"
                ) from error
