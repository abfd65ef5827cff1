"""Muxes the new video with the source's audio, subtitles and tags."""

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
    SHORTENED_GAP,
    OutputClock,
    TrimRange,
    format_duration,
    longest_step,
    video_tick,
)
from vidfix.media.writing.copier import StreamCopier
from vidfix.media.writing.encoder import Encoder, StoredPacket
from vidfix.media.writing.sink import Sink
from vidfix.media.writing.staging import StagedFile, writing
from vidfix.media.writing.video_track import VideoTrack, VideoWriter
from vidfix.vocabulary import spelled

log = logging.getLogger(__name__)

# Self-contained fragments that are flushed at once stay playable after kill -9.
_DURABLE_MUXING = {
    "flush_packets": "1",
    "max_interleave_delta": "250000",
    "movflags": "+default_base_moof",
    "frag_duration": "400000",
    "cluster_time_limit": "400",
}
LOW_LATENCY_MUXING = {"flush_packets": "1", "max_interleave_delta": "1", "max_delay": "0"}
# A low-latency muxer cannot wait to see if audio starts before zero, so everything is offset.
PIPED_MUXING = LOW_LATENCY_MUXING | {"output_ts_offset": "1"}


class MuxerSetup(NamedTuple):
    """Says where a container is written, and with which muxer options."""

    name: object  # safe to print
    location: object  # an FFmpeg URL, or an object with a `write` method
    container: Container
    muxing: dict[str, str]
    live: bool  # whether it is read while it is written
    file: StagedFile | None = None
    longest_gap: Fraction | None = None  # seconds; set only if below the container's own limit

    @classmethod
    def staged(cls, file: StagedFile, *, live: bool, durable: bool) -> "MuxerSetup":
        """Return the setup for a file. A `durable` file stays playable if the run is killed."""
        muxing = {"movflags": "+faststart"}
        if live:
            muxing = _DURABLE_MUXING
        elif durable:
            # It becomes an ordinary MP4 when it is closed, because only that can hide audio.
            muxing = _DURABLE_MUXING | {"movflags": "+hybrid_fragmented", "use_editlist": "1"}
        container = CONTAINERS[file.final.suffix.lower()]
        return cls(file.final, f"file:{file.path.absolute()}", container, muxing, live, file)


class VideoSink(Sink):
    """Writes a container, which it opens at the first frame, when size and colours are known."""

    def __init__(
        self,
        setup: MuxerSetup,
        encoding: Encoding,
        info: VideoInfo,
        source_tracks: list[Track],
        trim: TrimRange,
        extra_videos: Sequence[VideoTrack] = (),
    ) -> None:
        self.file, self._setup, self._encoding, self._info = setup.file, setup, encoding, info
        self._tracks, self._further_videos = source_tracks, extra_videos
        self._codec = encoding.codec_for(setup.container, setup.name)
        self._output: Any = None
        self._copiers: list[StreamCopier | VideoWriter] = []
        # Boxes can be added only to a regular file, after it is complete.
        can_graft = setup.file and setup.file.readable_path and not setup.live
        self._graft = Graft(setup.container.muxer) if can_graft else None
        self._latest: Frame | None = None
        muxer = setup.container.muxer
        longest_gap = setup.longest_gap or longest_step(muxer, video_tick(muxer, info))
        self._clock = OutputClock(trim, longest_gap)

    @property
    def shortened(self) -> Fraction:
        return self._clock.shortened

    def write(self, frame: Frame) -> None:
        if self._clock.longest_gap:
            self._bridge_gap(frame, self._clock.longest_gap)
        frame = self._clock.retimed(frame)
        self._latest = frame
        self.open_for(frame)
        with self._reporting_errors():
            self._write_tracks(frame.time)
            self._video.write(frame)

    def open_for(self, first: Frame) -> None:
        """Open the container for frames like this one, unless it is already open."""
        if self._output is None:
            with self._reporting_errors():
                self._output = self._open(first)

    @property
    def header(self) -> bytes:
        return self._video.header

    def copy(self, packets: Iterable[StoredPacket], end: Fraction) -> None:
        """Mux the whole video from encoded packets. It lasts until `end`, in seconds."""
        with self._reporting_errors():
            for packet in packets:
                self._write_tracks(self._video.decode_time(packet))
                self._video.copy(packet)
        self._video.end = end

    def write_trailing_audio(self, until: Fraction) -> Fraction | None:
        with self._reporting_errors():
            reached, limit = self._video.end, until - self.shortened
            while (next_time := self._next_packet_time()) is not None:
                if next_time >= min(limit, reached + SHORTENED_GAP):
                    break
                reached = min(limit, max(reached, next_time) + SHORTENED_GAP)
                self._write_tracks(reached)
        return None if next_time is None else next_time + self.shortened

    def close(self, *, whole: bool) -> None:
        if self._output is None:
            return
        output, self._output = self._output, None
        with self._reporting_errors(), contextlib.closing(output):
            self._video.finish()
            for copier in self._copiers:
                copier.write(None if whole else self._video.end)
                copier.finish()
        self.damaged_packets = sum(copier.damaged for copier in self._copiers)
        self.dropped = self._video.dropped
        held = self._finish_file()
        if self.file and not self._clock.trim.lead:  # report only once for a segmented recording
            written = self.file.readable_path
            losses.report_losses(
                self._setup.name, self._info, written, codec=self._codec, held=held
            )

    def _finish_file(self) -> set[str]:
        """Add the boxes that PyAV cannot write. Return the labels of the optional data held."""
        muxer = self._setup.container.muxer
        held = {losses.ALPHA} if self._video.keeps_alpha else set()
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
        with self._reporting_errors():
            return held | self._graft.apply(self.file.path)

    def _bridge_gap(self, frame: Frame, longest: Fraction) -> None:
        """Bridge a gap before `frame` that is longer than `longest` seconds.

        Silence in the gap is shortened. Where audio continues, the previous frame is repeated.
        """
        previous = self._latest or replace(frame, time=Fraction(0))
        gap = frame.time - self.shortened - previous.time
        shortened_before = self.shortened
        if gap <= longest:
            return
        self.open_for(frame)
        reached = previous.time
        with self._reporting_errors():
            while (due := frame.time - self.shortened) - previous.time > longest:
                reached += SHORTENED_GAP
                self._write_tracks(reached)
                next_time = self._next_packet_time()
                if (silence := min(due, next_time or due) - reached) > SHORTENED_GAP:
                    self._clock.shortened += silence
                if reached - previous.time > longest / 2:
                    previous = replace(previous, time=reached, duration=1 / self._info.rate)
                    self._video.write(previous)
        remaining = gap - (self.shortened - shortened_before)
        if remaining < longest:
            outcome = f"it is shortened to {format_duration(remaining)}"
        else:
            outcome = "one is repeated"
        log.warning(
            "%s: cannot hold a gap of %s between two frames, so %s",
            self._setup.name,
            format_duration(gap),
            outcome,
        )

    def _next_packet_time(self) -> Fraction | None:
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
        if container.muxer in ("mp4", "mov") and tags.need_custom_keys(file_tags):
            muxing["movflags"] = muxing.get("movflags", "") + "+use_metadata_tags"
        output = self._open_container(muxing)
        output.metadata.update(file_tags)
        self._add_chapters(output)
        self._video = self._add_video(output, self._encoding, info, first)
        for video in self._further_videos:
            encoder = self._add_video(output, video.encoding, video.info, video.first_frame)
            self._copiers.append(VideoWriter(video, encoder, self._clock))
        for track in self._tracks:
            copier = tracks.copier(track, output, container, self._clock, graft, lossless=lossless)
            if copier:
                self._copiers.append(copier)
        if graft:
            graft.add_camera_data(info.camera_data)
            graft.reserve(self._video.stream)
        cover_packets = covers.add(output, info.covers, fragmented="frag_duration" in muxing)
        output.start_encoding()
        output.mux(cover_packets)
        return output

    def _add_video(self, output: Any, encoding: Encoding, info: VideoInfo, first: Frame) -> Encoder:
        setup = self._setup
        codec = encoding.codec_for(setup.container, setup.name)
        encoder = Encoder(output, codec, encoding, info, first, live=setup.live)
        if setup.container.muxer in MP4 and "frag_duration" in setup.muxing:
            # A last fragment that holds only B-frames would make the file end too early.
            encoder.stream.codec_context.max_b_frames = 0
        encoder.stream.metadata.update(tags.without_stale(info.video_tags))
        if info.stereo_mode and setup.container.muxer in MATROSKA:
            encoder.stream.metadata["stereo_mode"] = info.stereo_mode
        if self._graft:
            self._graft.add_video(encoder.stream, info.projection, info.stereo_mode)
        return encoder

    def _add_chapters(self, output: Any) -> None:
        listed, trim = self._info.chapters, self._clock.trim
        if not listed or trim.lead:
            return
        if output.format.name not in chapters.MUXERS or not (trim.is_whole or trim.is_span):
            log.info("%s: the chapters are dropped", self._setup.name)
        elif trim.is_whole:
            output.set_chapters(listed)
        else:  # with --frames, only the frame count tells where the range ends
            frames = self._info.frames_hint
            end = trim.end or (trim.start + frames / self._info.rate if frames else None)
            output.set_chapters(chapters.within(listed, trim.start, end))

    def _open_container(self, muxing: dict[str, str]) -> Any:
        setup = self._setup
        return open_output(setup.location, setup.container.muxer, muxing)

    @contextlib.contextmanager
    def _reporting_errors(self) -> Iterator[None]:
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
