"""Writes a container: the new video with the source's sound, subtitles and tags."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import av

from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media.source import Track, VideoInfo
from vidfix.media.writing import tracks
from vidfix.media.writing.encoder import Encoder
from vidfix.media.writing.formats import CONTAINERS, Container, Encoding
from vidfix.media.writing.sink import Sink
from vidfix.media.writing.staging import StagedFile, writing
from vidfix.media.writing.tracks import Cut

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

    def write(self, frame: Frame) -> None:
        with self._failures():
            self._output = self._output or self._open(frame)
            for carrier in self._carriers:
                carrier.write(frame.time)
            self._video.write(frame)

    def close(self, *, whole: bool) -> None:
        if self._output is None:
            return
        output, self._output = self._output, None
        with self._failures(), contextlib.closing(output):
            self._video.finish()
            for carrier in self._carriers:
                carrier.write(None if whole else self._video.end)
                carrier.finish()
        self.damaged_packets = sum(carrier.damaged for carrier in self._carriers)

    def _open(self, first: Frame) -> Any:
        info, live, lossless = self._info, self._target.live, self._encoding.lossless
        muxing = dict(self._target.muxing)
        if any(key.startswith("com.") for key in info.file_tags):  # a phone's date and place
            muxing["movflags"] = muxing.get("movflags", "") + "+use_metadata_tags"
        container = self._target.container
        output = av.open(self._target.location, "w", container.muxer, container_options=muxing)
        output.metadata.update(tracks.lasting_tags(info.file_tags))
        if self._cut.is_whole and info.chapters:
            output.set_chapters(info.chapters)
        self._video = Encoder(output, self._codec, self._encoding, info, first, live=live)
        self._video.stream.metadata.update(tracks.lasting_tags(info.video_tags))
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
