"""Opens the right kind of sink for an output name, and rejects impossible outputs at the start."""

import logging
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from vidfix.errors import UsageError
from vidfix.media import names
from vidfix.media.formats import CONTAINERS, HLS, MJPEG, RELAYED, Container, Encoding
from vidfix.media.input_options import InputOptions
from vidfix.media.network import Tls
from vidfix.media.source import Source, VideoInfo
from vidfix.media.track import Track
from vidfix.media.writing import playlist, publisher, quality, sink
from vidfix.media.writing.clock import TrimRange
from vidfix.media.writing.muxer import PIPED_MUXING, MuxerSetup, VideoSink
from vidfix.media.writing.staging import StagedFile
from vidfix.media.writing.video_track import VideoTrack

log = logging.getLogger(__name__)

SUFFIXES = (*CONTAINERS, ".y4m", *names.IMAGE_SUFFIXES)
PIPE_FORMATS = {"y4m": None, "ts": CONTAINERS[".ts"], "mjpeg": MJPEG}


@dataclass(frozen=True)
class OutputTarget:
    """Names where frames go: a file, a URL, or - for standard output."""

    name: str
    format: str | None = None  # applies to standard output only
    overwrite: bool = False
    audio: bool = True
    tls: Tls = field(default_factory=Tls)
    durable: bool = False  # whether it must be playable after a kill, even with a file as source

    @property
    def path(self) -> Path | None:
        return None if self.name == names.PIPE or names.is_url(self.name) else Path(self.name)

    @property
    def shown(self) -> str:
        """Return the name to use in messages."""
        return "standard output" if self.name == names.PIPE else names.shown(self.name)

    @property
    def container(self) -> Container | None:
        if self.path:
            return CONTAINERS.get(self.path.suffix.lower())
        return PIPE_FORMATS[self.format or "y4m"] if self.name == names.PIPE else RELAYED

    @property
    def holds_tracks(self) -> bool:
        """Return whether the output can hold audio, subtitle or data tracks."""
        return self.container not in (None, MJPEG)

    def check(self, encoding: Encoding) -> None:
        """Raise `UsageError` for any problem that is known before the source is opened."""
        suffix = self.path.suffix.lower() if self.path else None
        if self.format and (self.name != names.PIPE or self.format not in PIPE_FORMATS):
            raise UsageError(f"--format is one of {', '.join(PIPE_FORMATS)}, for the output -")
        if names.is_url(self.name):
            publisher.scheme_of(self.name)
        elif self.name == names.PIPE and sys.stdout.isatty():
            raise UsageError("standard output is a terminal; pipe it into a player or a file")
        elif self.path and suffix not in SUFFIXES:
            raise UsageError(f"{self.name}: end the output's name with one of {' '.join(SUFFIXES)}")
        if self.container:
            encoding.codec_for(self.container, self.shown)
        elif encoding.depth == 10 and suffix not in names.IMAGE_SUFFIXES:
            cause = "Y4M has no tags for colour or HDR, so it is always written in 8 bits"
            raise UsageError(f"{self.shown}: {cause}; write .mkv for --depth 10")
        elif encoding.lossless and suffix in (".jpg", ".jpeg"):
            raise UsageError(f"{self.name}: JPEG cannot be lossless; write .png")

    def reading(self, options: InputOptions, encoding: Encoding) -> InputOptions:
        """Return input options that make a source deliver everything this output can hold."""
        container = self.container
        takes_all = bool(container and container.holds_several_videos and not options.track)
        depth = encoding.input_depth(container)
        return replace(options, depth=depth, all_tracks=takes_all, hardware=encoding.hardware)

    def encoding_for(self, source: Source, encoding: Encoding) -> Encoding:
        """Return the encoding with its depth, codec and quality chosen to suit the source."""
        if not (container := self.container):
            return encoding
        encoding = encoding.for_source(source.info, container)
        codec = encoding.codec_for(container, self.shown)
        return quality.fitted(encoding, codec, source) if self.path else encoding

    def open(
        self,
        source: Source,
        info: VideoInfo,
        encoding: Encoding,
        trim: TrimRange,
        inputs: Iterable[Path],
        extra_videos: Sequence[VideoTrack] = (),
    ) -> sink.Sink:
        """Open the sink for this output.

        `trim` aligns the source's audio with the frames. The files in `inputs` are never written
        to.
        """
        self.check(encoding)
        tracks = [each for each in source.tracks() if self.audio or each.stream.type != "audio"]
        tracks = self._supported_tracks(tracks)
        if names.is_url(self.name):
            paced = not source.live
            return publisher.Publisher(
                self.name, self.tls, encoding, info, tracks, trim, paced=paced
            )
        if self.path and self.container is HLS:
            return playlist.PlaylistSink(
                self.path, encoding, info, tracks, trim,
                live=source.live, overwrite=self.overwrite, inputs=inputs,
            )  # fmt: skip
        if container := self.container:
            setup = self._muxer_setup(container, inputs, source)
            return VideoSink(setup, encoding, info, tracks, trim, extra_videos)
        if not (path := self.path):
            return sink.Y4mSink(None, info)
        if encoding.depth == 10:
            log.warning("%s: images are written in 8 bits, whatever the depth", self.shown)
        if names.is_numbered(path):
            return sink.NumberedSink(path, info, inputs, overwrite=self.overwrite)
        is_y4m = path.suffix.lower() == ".y4m"
        if not is_y4m and info.frames_hint != 1:
            raise sink.single_image_error(path)
        file = StagedFile(path, overwrite=self.overwrite, inputs=inputs)
        return sink.Y4mSink(file, info) if is_y4m else sink.ImageSink(file, info)

    def _supported_tracks(self, tracks: list[Track]) -> list[Track]:
        if tracks and not self.holds_tracks:
            name = self.path or (self.format or "y4m").upper()
            log.warning("%s: this format holds no audio, subtitles or data", name)
            return []
        return tracks

    def _muxer_setup(
        self, container: Container, inputs: Iterable[Path], source: Source
    ) -> MuxerSetup:
        if not (path := self.path):
            return MuxerSetup(self.shown, sink.StandardOutput(), container, PIPED_MUXING, live=True)
        file = StagedFile(path, overwrite=self.overwrite, inputs=inputs)
        durable = self.durable or not source.replayable
        return MuxerSetup.staged(file, live=source.live, durable=durable)
