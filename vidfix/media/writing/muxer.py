"""Writes a container: the new video with the source's audio, subtitles and tags."""

import contextlib
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import av

from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media.formats import CONTAINERS, Container, Encoding
from vidfix.media.metadata import chapters, covers, geometry, tags
from vidfix.media.metadata.graft import MATROSKA, MP4, Graft
from vidfix.media.opening import open_output
from vidfix.media.source import VideoInfo
from vidfix.media.track import Track
from vidfix.media.writing import losses, tracks
from vidfix.media.writing.clock import (
    SHORTENED_TO,
    OutputClock,
    TrimRange,
    in_words,
    longest_step,
    video_tick,
)
from vidfix.media.writing.copier import StreamCopier
from vidfix.media.writing.encoder import Encoder, Stored
from vidfix.media.writing.sink import Sink
from vidfix.media.writing.staging import StagedFile, writing
from vidfix.media.writing.video_track import VideoTrack, VideoWriter
from vidfix.vocabulary import spelled

log = logging.getLogger(__name__)

# Pieces that are complete in themselves, flushed at once, stay playable after kill -9.
_DURABLE_MUXING = {
    "flush_packets": "1",
    "max_interleave_delta": "250000",
    "movflags": "+default_base_moof",
    "frag_duration": "400000",
    "cluster_time_limit": "400",
}
PROMPT_MUXING = {"flush_packets": "1", "max_interleave_delta": "1", "max_delay": "0"}
# Prompt muxing cannot wait to learn that audio starts before zero, so everything starts later.
PIPED_MUXING = PROMPT_MUXING | {"output_ts_offset": "1"}


class MuxerSetup(NamedTuple):
    """Where a container goes."""

    name: object  # safe to print
    location: object  # FFmpeg's address, or something with a `write`
    container: Container
    muxing: dict[str, str]
    live: bool  # whether it is read while it is written
    file: StagedFile | None = None
    longest_gap: Fraction | None = None  # seconds, if less than the container can hold

    @classmethod
    def staged(cls, file: StagedFile, *, live: bool, durable: bool) -> "MuxerSetup":
        """A `durable` file stays playable if the run is killed."""
        muxing = {"movflags": "+faststart"}
        if live:
            muxing = _DURABLE_MUXING
        elif durable:  # an ordinary MP4 once it is closed, since only that can hide audio
            muxing = _DURABLE_MUXING | {"movflags": "+hybrid_fragmented", "use_editlist": "1"}
        container = CONTAINERS[file.final.suffix.lower()]
        return cls(file.final, f"file:{file.path.absolute()}", container, muxing, live, file)


class VideoSink(Sink):
    """The container is set up at the first frame, which gives the size and the colours."""

    def __init__(
        self,
        setup: MuxerSetup,
        encoding: Encoding,
        info: VideoInfo,
        carried: list[Track],
        cut: TrimRange,
        further_videos: Sequence[VideoTrack] = (),
    ) -> None:
        self.file, self._setup, self._encoding, self._info = setup.file, setup, encoding, info
        self._carried, self._further_videos = carried, further_videos
        self._codec = encoding.codec_for(setup.container, setup.name)
        self._output: Any = None
        self._copiers: list[StreamCopier | VideoWriter] = []
        # Boxes can be added only to a file, once it is whole.
        can_graft = setup.file and setup.file.readable_path and not setup.live
        self._graft = Graft(setup.container.muxer) if can_graft else None
        self._latest: Frame | None = None
        muxer = setup.container.muxer
        longest_gap = setup.longest_gap or longest_step(muxer, video_tick(muxer, info))
        self._clock = OutputClock(cut, longest_gap)

    @property
    def shortened(self) -> Fraction:
        return self._clock.shortened

    def write(self, frame: Frame) -> None:
        if self._clock.longest_gap:
            self._cross_gap(frame, self._clock.longest_gap)
        frame = self._clock.placed(frame)
        self._latest = frame
        self.open_for(frame)
        with self._failures():
            self._write_tracks(frame.time)
            self._video.write(frame)

    def open_for(self, model: Frame) -> None:
        """Set the container up for frames like this one, unless that has been done."""
        if self._output is None:
            with self._failures():
                self._output = self._open(model)

    @property
    def header(self) -> bytes:
        return self._video.header

    def copy(self, packets: Iterable[Stored], end: Fraction) -> None:
        """All of the video, which lasts until `end`."""
        with self._failures():
            for packet in packets:
                self._write_tracks(self._video.decode_time(packet))
                self._video.copy(packet)
        self._video.end = end

    def carry_audio(self, until: Fraction) -> Fraction | None:
        with self._failures():
            reached = self._video.end
            while (following := self._next_audio()) is not None and following < min(
                until - self.shortened, reached + SHORTENED_TO
            ):
                reached = min(until - self.shortened, max(reached, following) + SHORTENED_TO)
                self._write_tracks(reached)
        return None if following is None else following + self.shortened

    def close(self, *, whole: bool) -> None:
        if self._output is None:
            return
        output, self._output = self._output, None
        with self._failures(), contextlib.closing(output):
            self._video.finish()
            for copier in self._copiers:
                copier.write(None if whole else self._video.end)
                copier.finish()
        self.damaged_packets = sum(copier.damaged for copier in self._copiers)
        self.dropped = self._video.dropped
        held = self._finish_file()
        if self.file and not self._clock.trim.lead:  # once for a recording in parts
            written = self.file.readable_path
            losses.name_losses(self._setup.name, self._info, written, codec=self._codec, held=held)

    def _finish_file(self) -> set[str]:
        """Add what `av` cannot write. Return the names of the optional parts that are held."""
        muxer, held = (
            self._setup.container.muxer,
            {losses.ALPHA} if self._video.keeps_alpha else set(),
        )
        if muxer in MATROSKA:
            held.add(losses.STEREO)
        if not (self._graft and self.file):
            return held
        if (camera := self._graft.camera) and self._info.seconds and not self._clock.trim.is_whole:
            start, end = self._clock.trim.start, self._clock.trim.start + self._video.end
            self._graft.camera = camera.within(start / self._info.seconds, end / self._info.seconds)
        if muxer in MP4 and self._info.stereo_mode in geometry.MP4_STEREO_MODES:
            held.add(losses.STEREO)
        if muxer in (*MP4, *MATROSKA):
            held.add(losses.PROJECTION)
        with self._failures():
            return held | self._graft.apply(self.file.path)

    def _cross_gap(self, upcoming: Frame, longest: Fraction) -> None:
        """Shorten the silence in a gap that is too long. Where audio goes on, repeat a picture."""
        shown = self._latest or replace(upcoming, time=Fraction(0))
        gap, before = upcoming.time - self.shortened - shown.time, self.shortened
        if gap <= longest:
            return
        self.open_for(upcoming)
        reached = shown.time
        with self._failures():
            while (due := upcoming.time - self.shortened) - shown.time > longest:
                reached += SHORTENED_TO
                self._write_tracks(reached)
                following = self._next_audio()
                if (silence := min(due, following or due) - reached) > SHORTENED_TO:
                    self._clock.shortened += silence
                if reached - shown.time > longest / 2:
                    shown = replace(shown, time=reached, duration=1 / self._info.rate)
                    self._video.write(shown)
        left = gap - (self.shortened - before)
        log.warning(
            "%s: cannot hold a gap of %s between two pictures, so %s",
            self._setup.name,
            in_words(gap),
            f"it is shortened to {in_words(left)}" if left < longest else "one is repeated",
        )

    def _next_audio(self) -> Fraction | None:
        times = (copier.next_time() for copier in self._copiers)
        return min((time for time in times if time is not None), default=None)

    def _write_tracks(self, until: Fraction) -> None:
        for copier in self._copiers:
            copier.write(until)

    def _open(self, first: Frame) -> Any:
        info, lossless, graft = self._info, self._encoding.lossless, self._graft
        muxing = dict(self._setup.muxing)
        container = self._setup.container
        file_tags = tags.for_file(info.file_tags, container.muxer)
        if container.muxer in ("mp4", "mov") and tags.need_free_keys(file_tags):
            muxing["movflags"] = muxing.get("movflags", "") + "+use_metadata_tags"
        output = self._open_container(muxing)
        output.metadata.update(file_tags)
        self._add_chapters(output)
        self._video = self._add_video(output, self._encoding, info, first)
        for video in self._further_videos:
            encoder = self._add_video(output, video.encoding, video.info, video.model)
            self._copiers.append(VideoWriter(video, encoder, self._clock))
        for track in self._carried:
            copier = tracks.copier(track, output, container, self._clock, graft, lossless=lossless)
            self._copiers += filter(None, [copier])
        if graft:
            graft.add_camera_data(info.camera_data)
            graft.reserve(self._video.stream)
        cover_packets = covers.add(output, info.covers, fragmented="frag_duration" in muxing)
        output.start_encoding()
        output.mux(cover_packets)
        return output

    def _add_video(self, output: Any, encoding: Encoding, info: VideoInfo, model: Frame) -> Encoder:
        setup = self._setup
        codec = encoding.codec_for(setup.container, setup.name)
        encoder = Encoder(output, codec, encoding, info, model, live=setup.live)
        if setup.container.muxer in MP4 and "frag_duration" in setup.muxing:
            # A last fragment of B-frames alone would give the file too early an end.
            encoder.stream.codec_context.max_b_frames = 0
        encoder.stream.metadata.update(tags.lasting(info.video_tags))
        if info.stereo_mode and setup.container.muxer in MATROSKA:
            encoder.stream.metadata["stereo_mode"] = info.stereo_mode
        if self._graft:
            self._graft.add_video(encoder.stream, info.projection, info.stereo_mode)
        return encoder

    def _add_chapters(self, output: Any) -> None:
        listed, cut = self._info.chapters, self._clock.trim
        if not listed or cut.lead:
            return
        if output.format.name not in chapters.MUXERS or not (cut.is_whole or cut.is_span):
            log.info("%s: the chapters are dropped", self._setup.name)
        elif cut.is_whole:
            output.set_chapters(listed)
        else:  # with --frames, only their count tells where it ends
            frames = self._info.frames_hint
            end = cut.end or (cut.start + frames / self._info.rate if frames else None)
            output.set_chapters(chapters.within(listed, cut.start, end))

    def _open_container(self, muxing: dict[str, str]) -> Any:
        setup = self._setup
        return open_output(setup.location, setup.container.muxer, muxing)

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        with writing(self._setup.name):
            try:
                yield
            except av.FFmpegError as error:
                if isinstance(error, OSError):
                    raise
                cause = f"cannot be written as {self._codec}: {error.strerror}"
                raise VidfixError(
                    f"{self._setup.name}: {cause}; try another {spelled('codec')} or .mkv"
                ) from error
