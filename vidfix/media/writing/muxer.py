"""Writes a container: the new video with the source's sound, subtitles and tags."""

import contextlib
from collections.abc import Iterator
from typing import Any

import av

from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media.source import Source, Span, Track
from vidfix.media.writing import tracks
from vidfix.media.writing.encoder import Encoder
from vidfix.media.writing.formats import CONTAINERS, Encoding
from vidfix.media.writing.sink import Sink
from vidfix.media.writing.staging import StagedFile, writing

# Pieces that are complete in themselves, flushed at once, stay playable after kill -9.
_LIVE_MUXING = {
    "flush_packets": "1",
    "max_interleave_delta": "250000",
    "movflags": "+default_base_moof",
    "frag_duration": "400000",
    "cluster_time_limit": "400",
}


class VideoSink(Sink):
    """The container is set up at the first frame, which gives the size and the colours."""

    file: StagedFile

    def __init__(
        self, file: StagedFile, encoding: Encoding, source: Source, carried: list[Track], span: Span
    ) -> None:
        self.file, self._encoding, self._source = file, encoding, source
        self._carried, self._span = carried, span
        self._container = CONTAINERS[file.final.suffix.lower()]
        self._codec = encoding.codec_for(self._container, file.final)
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
                carrier.write(None if whole and self._span.frames is None else self._video.end)
                carrier.finish()
        self.damaged_packets = sum(carrier.damaged for carrier in self._carriers)

    def _open(self, first: Frame) -> Any:
        info, live, lossless = self._source.info, self._source.live, self._encoding.lossless
        muxing = dict(_LIVE_MUXING) if live else {"movflags": "+faststart"}
        if any(key.startswith("com.") for key in info.file_tags):  # a phone's date and place
            muxing["movflags"] += "+use_metadata_tags"
        location = f"file:{self.file.path.absolute()}"
        output = av.open(location, "w", self._container.muxer, container_options=muxing)
        output.metadata.update(tracks.lasting_tags(info.file_tags))
        if self._span.is_whole and info.chapters:
            output.set_chapters(info.chapters)
        self._video = Encoder(output, self._codec, self._encoding, info, first, live=live)
        self._video.stream.metadata.update(tracks.lasting_tags(info.video_tags))
        self._carriers = [
            carrier
            for track in self._carried
            if (
                carrier := tracks.carrier(
                    track, output, self._container, self._span, lossless=lossless
                )
            )
        ]
        output.start_encoding()
        return output

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        with writing(self.file.final):
            try:
                yield
            except av.FFmpegError as error:
                if isinstance(error, OSError):
                    raise
                cause = f"cannot be written as {self._codec}: {error.strerror}"
                raise VidfixError(
                    f"{self.file.final}: {cause}; try another --codec or .mkv"
                ) from error
