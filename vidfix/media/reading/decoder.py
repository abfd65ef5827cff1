"""Decodes one video track of an open container into timed frames."""

import contextlib
import itertools
import logging
import statistics
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
from av.codec.context import Flags
from av.video.frame import PictureType

from vidfix import cores
from vidfix.errors import VidfixError
from vidfix.frame import DEFAULT_DURATION, MAX_PIXELS, Frame, check_size
from vidfix.media.input_options import InputOptions
from vidfix.media.metadata import geometry
from vidfix.media.metadata.covers import COVER, is_cover
from vidfix.media.reading import hardware
from vidfix.media.reading.connection import StallTimer
from vidfix.media.reading.damage import Damage
from vidfix.media.reading.deinterlace import progressive
from vidfix.media.reading.outliers import Timestamped, repaired_frames, repaired_packets
from vidfix.media.reading.packets import MAX_WAITING_PACKETS, LivePackets, file_packets
from vidfix.media.reading.pixels import Converter
from vidfix.media.reading.timeline import FrameClock, Timeline, shift_timestamps
from vidfix.media.source import VideoInfo
from vidfix.media.track import Track
from vidfix.vocabulary import spelled

log = logging.getLogger(__name__)

MIN_PLAUSIBLE_RATE = Fraction(1, 3600)  # fps
MAX_PLAUSIBLE_RATE = 480  # fps
# A higher rate is usually just the time base, so it needs proof. With proof, this is the limit.
MAX_PROVEN_RATE = 100_000  # fps
TIME_LAPSE_RATE = 2  # Below this many fps, FFmpeg's guess is not trusted.
RATE_SAMPLES = 5  # intervals between frames
MAX_READ_AHEAD = 20_000  # packets of all tracks
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
# In these formats, a seek lands on a keyframe with its true timestamp.
INDEXED = ("mov", "matroska")


class Decoder:
    """Decodes one video track. Live frames keep their raw timestamps, for `arrival` to check."""

    def __init__(
        self,
        container: Any,
        name: str,
        input_options: InputOptions,
        *,
        stall_timer: StallTimer | None = None,
        rate: Fraction | None = None,
    ) -> None:
        """Pass `stall_timer` for a live source, and `rate` if the frame rate is already known."""
        live = stall_timer is not None
        self.container, self._name, self._live = container, name, live
        self._wants_hardware = bool(input_options.hardware)
        self.stream = _video_stream(container, name, input_options.track)
        self.side_streams = [each for each in container.streams if _is_carried(each)]
        self.codec = codec_for(self.stream)
        self._read_ahead: deque[Any] = deque()
        # A recording's other packets go to these tracks, keyed by stream index.
        self.tracks: dict[int, Track] = {}
        # A live source's other packets wait here.
        self.side_packets: deque[Any] = deque(maxlen=MAX_WAITING_PACKETS)
        self._arriving = LivePackets(container, self.stream.index, stall_timer or StallTimer())
        kind = container.format.name
        still = kind == "image2" or (kind.endswith("_pipe") and _is_image_file(container))
        self._has_timestamps = not container.format.flags & av.format.Flags.no_timestamps.value
        self._has_timestamps &= kind != "image2" and not kind.endswith("_pipe")
        self._by_arrival = live and not (self._has_timestamps or input_options.fps)
        rate = rate or self._choose_rate(input_options.fps, still)
        videos = video_streams(container) if input_options.all_tracks else [self.stream]
        self.origin = _origin(container, videos) if self._has_timestamps else Fraction(0)
        self.damage = Damage(container, 1 / rate)
        self.converter = Converter(name, input_options.size, still=still, depth=input_options.depth)
        self.converter.trusts_alpha &= kind != "gif"  # A GIF always decodes with alpha.
        self.info = VideoInfo(
            rate=rate,
            time_base=self.stream.time_base if self._has_timestamps else 1 / rate,
            pixel_aspect=Fraction(self.stream.sample_aspect_ratio or 1),
            frames_hint=1 if still else round((self.declared_duration or 0) * rate) or None,
            still=still,
            file_tags=dict(container.metadata),
            video_tags=dict(self.stream.metadata),
            unwritable=(COVER,) if any(map(is_cover, container.streams.video)) else (),
            stereo_mode=self.stream.metadata.get("stereo_mode"),
            is_chroma_top_left=not (live or still) and geometry.is_chroma_top_left(self.stream),
            video_tracks=len(video_streams(container)),
            seconds=float(self.declared_duration or 0) or None,
            chapters=container.chapters(),
        )
        # Frame threads are faster, but each holds a frame back.
        self.codec.thread_type = "SLICE" if live or still else "AUTO"
        self.codec.thread_count = cores.for_codecs()
        if self.codec.is_hwaccel:
            self.codec.thread_count = min(cores.count(), hardware.MAX_THREADS)
        elif live and self.codec.name == "h264":  # With slice threads, it conceals no lost data.
            self.codec.thread_count = 1
        if self.codec.name == "hevc":  # Without this flag, it silently drops damaged frames.
            self.codec.flags |= Flags.output_corrupt

    @property
    def waited(self) -> float:
        """Return the seconds spent waiting for a live source's packets."""
        return self._arriving.waited

    @property
    def declared_duration(self) -> Fraction | None:
        if self.container.format.name == "avi" and self.stream.frames:
            return Fraction(self.stream.frames * self.stream.time_base)
        return Fraction(self.container.duration, av.time_base) if self.container.duration else None

    def new_timeline(self) -> Timeline:
        kind = self.container.format.name
        return Timeline(kind, self.stream.index, self.origin, 1 / self.info.rate)

    def seek_before(self, time: Fraction) -> bool:
        """Seek to a keyframe before `time` if the file has an index. Return whether it did."""
        if time <= 1 or not self.container.format.name.startswith(INDEXED):
            return False
        # Aim one second early, for frames that are displayed before the keyframe that they follow.
        target = time - 1 + self.origin
        self.container.seek(int(target / self.stream.time_base), stream=self.stream)
        return True

    def frames(self, packets: Iterable[Any] | None = None) -> Iterator[Frame]:
        """Decode the whole track, or only `packets` if they are given."""
        if packets is None:
            packets = self._live_packets() if self._live else self.recorded_packets()
        described = False
        timed = self._timed_frames(packets)
        for av_frame, (start, duration) in progressive(timed, self.converter.log_once):
            check_size(av_frame.width, av_frame.height, self._name)
            frame = self.converter.convert(av_frame, duration)
            if not described:
                self.info = self.converter.describe(av_frame, self.info)
                described = True
                if self._wants_hardware:
                    self._report_hardware(av_frame)
            yield replace(frame, time=start, duration=duration)

    def _report_hardware(self, av_frame: Any) -> None:
        if hardware.has_decoded(self.codec, av_frame):
            self.converter.log_once("is decoded in hardware")
        else:
            self.converter.log_once(
                f"no hardware here decodes its {self.codec.name}; using software"
            )

    def _choose_rate(self, fps: Fraction | None, still: bool) -> Fraction:
        stream = self.stream
        stated = [stream.guessed_rate, stream.average_rate, stream.codec_context.framerate]
        low, high = MIN_PLAUSIBLE_RATE, MAX_PLAUSIBLE_RATE
        is_doubtful = not (stream.average_rate and stream.average_rate > TIME_LAPSE_RATE)
        if self.container.format.name == "mpegts" and is_doubtful and not self._live:
            stated.insert(0, self._measured_rate())
        if (
            stream.guessed_rate
            and self._has_timestamps
            and _is_proven(stream, Fraction(stream.guessed_rate))
        ):
            high = MAX_PROVEN_RATE
        rate = next((Fraction(r) for r in stated if r and low <= r <= high), 1 / DEFAULT_DURATION)
        if not self._has_timestamps:
            rate = fps or rate
            if not (still or self._by_arrival):
                log.info(
                    "%s: has no timestamps; using %.5g fps (see %s)",
                    self._name,
                    rate,
                    spelled("fps"),
                )
        elif fps:
            log.warning(
                "%s: has timestamps of its own, so %s is not used", self._name, spelled("fps")
            )
        return rate

    def _measured_rate(self) -> Fraction | None:
        """Measure the frame rate of the first packets.

        FFmpeg probes only 5 s, which is too short to find the rate of a time-lapse.
        """
        times: list[int] = []
        with contextlib.suppress(av.FFmpegError, IndexError):
            for packet in itertools.islice(self.container.demux(), MAX_READ_AHEAD):
                if packet.size:
                    self._read_ahead.append(packet)
                if packet.stream.index == self.stream.index and packet.dts is not None:
                    times.append(packet.dts)
                if len(times) > RATE_SAMPLES:
                    break
        steps = [later - earlier for earlier, later in itertools.pairwise(times) if later > earlier]
        if not steps:
            return None
        return Fraction(1 / (statistics.median_low(steps) * self.stream.time_base))

    def _timed_frames(
        self, packets: Iterable[Any]
    ) -> Iterator[tuple[Any, tuple[Fraction, Fraction]]]:
        clock = FrameClock()
        timestamped = self._timestamped_frames(packets)
        if not self._live:
            timestamped = repaired_frames(timestamped)
        for av_frame, timestamp, duration in timestamped:
            if self._live and timestamp is not None:  # Only a missing timestamp is filled in.
                clock = FrameClock()
            yield av_frame, (clock.place(timestamp, duration), duration)

    def _timestamped_frames(self, packets: Iterable[Any]) -> Iterator[Timestamped]:
        time_base, default_duration = self.stream.time_base, 1 / self.info.rate
        # AVI stores no presentation times, and those that FFmpeg makes up are out of order.
        by_dts = self.container.format.name == "avi"
        origin = 0 if self._live else self.origin
        started = time.monotonic()
        for av_frame in self._decode(packets):
            ticks = av_frame.dts if by_dts else av_frame.pts
            timestamp = None
            if self._has_timestamps and ticks is not None:
                timestamp = ticks * time_base - origin
            if self._by_arrival:
                timestamp = Fraction(round((time.monotonic() - started) * 10_000), 10_000)
            duration = default_duration
            if self._has_timestamps and av_frame.duration > 0:
                duration = av_frame.duration * time_base
            self.damage.watch_frame(av_frame, timestamp, duration)
            yield Timestamped(av_frame, timestamp, duration)

    def _decode(self, packets: Iterable[Any]) -> Iterator[Any]:
        codec = self.codec
        started = keyframe_seen = False
        failures = 0  # This counts the latest packets in a row that did not decode.
        leading_packets = 0  # This counts the packets before the first keyframe.
        for packet in itertools.chain(packets, [None]):  # None drains the decoder.
            keyframe_seen |= packet is not None and packet.is_keyframe
            if not (keyframe_seen or started):
                leading_packets += 1
            try:
                decoded = codec.decode(packet)
                failures = 0
            except av.FFmpegError as error:
                failures += keyframe_seen
                if codec.is_hwaccel and failures > hardware.MAX_FAILURES:
                    cause = f"hardware decoding keeps failing ({error.strerror})"
                    advice = f"try without {spelled('hardware')}"
                    raise VidfixError(f"{self._name}: {cause}; {advice}") from error
                if started or (keyframe_seen and not leading_packets):
                    self.damage.note_decoding_error(codec.reorder_depth)
                continue
            for av_frame in decoded:
                # H.264 outputs nothing until a frame is complete. Older decoders fill in grey.
                is_complete = av_frame.pict_type == PictureType.I or codec.name == "h264"
                if not started and leading_packets and not is_complete:
                    continue
                if not started and leading_packets and not self._live:
                    log.info(
                        "%s: begins between keyframes; starting at the first complete frame",
                        self._name,
                    )
                started = True
                yield av_frame

    def recorded_packets(self) -> Iterator[Any]:
        """Yield the video packets, retimed so that joined recordings play continuously."""
        timeline = self.new_timeline()
        self.damage.shift = timeline.shift
        for start, packet in timeline.placed(self._watched_packets()):
            if packet.stream.index != self.stream.index:
                self.tracks[packet.stream.index].put(start, packet)
                continue
            self.damage.shift = timeline.shift
            shift_timestamps(packet, round((timeline.shift + self.origin) / packet.time_base))
            yield packet
        if timeline.joins:
            log.info(
                "%s: its timestamps start over; the %d parts are joined",
                self._name,
                timeline.joins + 1,
            )

    def _watched_packets(self) -> Iterator[Any]:
        earlier = (self._read_ahead.popleft() for _ in range(len(self._read_ahead)))
        packets: Iterator[Any] = itertools.chain(earlier, file_packets(self.container, self.damage))
        # Repairing timestamps reads ahead, which would hold up a pipe of raw frames.
        if (self.container.size or 0) > 0 or self.container.format.name == "mpegts":
            packets = repaired_packets(packets)
        for packet in packets:
            is_video = packet.stream.index == self.stream.index
            self.damage.watch(packet, is_video=is_video)
            if is_video or packet.stream.index in self.tracks:
                yield packet

    def _live_packets(self) -> Iterator[Any]:
        for packet in self._arriving:
            if packet.stream.index == self.stream.index:
                yield packet
            elif packet.stream.type != "video":
                self.side_packets.append(packet)


def codec_for(stream: Any) -> Any:
    """Return a video stream's decoder. FFmpeg's native VP8 and VP9 decoders ignore alpha."""
    codec = stream.codec_context
    tags = {key.lower(): text for key, text in stream.metadata.items()}
    if tags.get("alpha_mode") == "1" and codec.name in _ALPHA_DECODERS:
        native = codec
        codec = av.CodecContext.create(_ALPHA_DECODERS[codec.name], "r")
        for tag in "color_range", "colorspace", "color_primaries", "color_trc":
            setattr(codec, tag, getattr(native, tag))
    codec.options["max_pixels"] = str(MAX_PIXELS + MAX_PIXELS // 8)
    return codec


def video_streams(container: Any) -> list[Any]:
    if container.format.name == "tty":  # FFmpeg would play a text file as video.
        return []
    return [each for each in container.streams.video if not is_cover(each)]


def _video_stream(container: Any, name: str, track: int | None) -> Any:
    videos = video_streams(container)
    if not videos:
        raise VidfixError(f"{name}: has no video")
    if track and track > len(videos):
        raise VidfixError(f"{name}: has no video track {track}, but {len(videos)} in all")
    videos = videos[(track or 1) - 1 :]
    if videos[0].codec_context is None:
        raise VidfixError(f"{name}: there is no decoder for its video")
    check_size(videos[0].width, videos[0].height, name)
    return videos[0]


def _is_carried(stream: Any) -> bool:
    """Return whether a stream is passed on to the output alongside the video.

    Chapter and timecode tracks are not, because a muxer recreates them.
    """
    is_recreated = stream.type == "data" and (
        "timecode" in stream.metadata
        or (
            stream.metadata.get("handler_name") == "SubtitleHandler"
            and bool(stream.container.chapters())
        )
    )
    return stream.type != "video" and not is_recreated


def _is_proven(stream: Any, rate: Fraction) -> bool:
    """Return whether the frame count confirms a rate, or the rate is clearly not the time base."""
    if stream.frames and stream.duration:
        counted_rate = stream.frames / (stream.duration * stream.time_base)
        return bool(abs(counted_rate / rate - 1) < 0.05)
    is_fixed = stream.container.format.name == "yuv4mpegpipe"
    return bool(is_fixed or (rate == stream.average_rate and rate * stream.time_base < 1))


def _origin(container: Any, videos: list[Any]) -> Fraction:
    streams = *videos, *container.streams.audio, *container.streams.subtitles
    starts = (s.start_time * s.time_base for s in streams if s.start_time is not None)
    return Fraction(min(starts, default=0))


def _is_image_file(container: Any) -> bool:
    """Tell a single image from a recorder's raw MJPEG, which opens through the same demuxers."""
    return not container.name.lower().endswith((".mjpeg", ".mjpg", ".mjp")) and bool(container.size)
