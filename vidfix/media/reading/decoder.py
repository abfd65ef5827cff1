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
from vidfix.media.reading.connection import Patience
from vidfix.media.reading.damage import Damage
from vidfix.media.reading.deinterlace import progressive
from vidfix.media.reading.outliers import Timestamped, mended_packets, mended_pictures
from vidfix.media.reading.packets import MAX_WAITING_PACKETS, LivePackets, file_packets
from vidfix.media.reading.pixels import Converter
from vidfix.media.reading.timeline import FrameClock, Timeline, move
from vidfix.media.source import VideoInfo
from vidfix.media.track import Track
from vidfix.vocabulary import spelled

log = logging.getLogger(__name__)

PLAUSIBLE_RATES = (Fraction(1, 3600), 480)
MAX_PROVEN_RATE = 100_000  # above the plausible, a rate is mostly the clock's tick
TIME_LAPSE_RATE = 2  # frames a second, below which FFmpeg's guess is not trusted
RATE_SAMPLES = 5  # intervals between frames
MAX_READ_AHEAD = 20_000  # packets of all tracks
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
INDEXED = ("mov", "matroska")  # formats where a seek lands on a keyframe with its true time


class Decoder:
    """A live source's frames keep their raw timestamps, for `arrival` to judge."""

    def __init__(
        self,
        container: Any,
        name: str,
        input_options: InputOptions,
        *,
        patience: Patience | None = None,
        rate: Fraction | None = None,
    ) -> None:
        """A live source has a `patience`. A `rate` is one that is known already."""
        live = patience is not None
        self.container, self._name, self._live = container, name, live
        self.stream = _video_stream(container, name, input_options.track)
        self.side_streams = [each for each in container.streams if _is_carried(each)]
        self.codec = codec_for(self.stream)
        self._read_ahead: deque[Any] = deque()
        self.tracks: dict[int, Track] = {}  # by stream index: where a recording's other packets go
        self.side_packets: deque[Any] = deque(maxlen=MAX_WAITING_PACKETS)  # a live source's
        self._arriving = LivePackets(container, self.stream.index, patience or Patience())
        kind = container.format.name
        still = kind == "image2" or (kind.endswith("_pipe") and _is_picture_file(container))
        self._timed = not container.format.flags & av.format.Flags.no_timestamps.value
        self._timed &= kind != "image2" and not kind.endswith("_pipe")
        self._by_arrival = live and not (self._timed or input_options.fps)
        rate = rate or self._choose_rate(input_options.fps, still)
        videos = video_streams(container) if input_options.all_tracks else [self.stream]
        self.origin = _origin(container, videos) if self._timed else Fraction(0)
        self.damage = Damage(container, 1 / rate)
        self.converter = Converter(name, input_options.size, still=still, depth=input_options.depth)
        self.converter.trusts_alpha &= kind != "gif"  # which is always decoded with alpha
        self.info = VideoInfo(
            rate=rate,
            time_base=self.stream.time_base if self._timed else 1 / rate,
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
        if self.codec.name == "hevc":  # or it leaves out damaged pictures in silence
            self.codec.flags |= Flags.output_corrupt

    @property
    def waited(self) -> float:
        """Seconds spent waiting for a live source's packets."""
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
        """In a file with an index. Returns whether it has moved."""
        # A second early, for pictures that are shown before the keyframe that precedes them.
        if can := time > 1 and self.container.format.name.startswith(INDEXED):
            target = time - 1 + self.origin
            self.container.seek(int(target / self.stream.time_base), stream=self.stream)
        return can

    def frames(self, packets: Iterable[Any] | None = None) -> Iterator[Frame]:
        """Decode the whole track, or else just these packets of it."""
        if packets is None:
            packets = self._live_packets() if self._live else self.recorded_packets()
        described, pictures = False, self._timed_pictures(packets)
        for picture, (start, duration) in progressive(pictures, self.converter.say):
            check_size(picture.width, picture.height, self._name)
            frame = self.converter.convert(picture, duration)
            if not described:
                self.info, described = self.converter.describe(picture, self.info), True
            yield replace(frame, time=start, duration=duration)

    def _choose_rate(self, fps: Fraction | None, still: bool) -> Fraction:
        stream = self.stream
        stated = [stream.guessed_rate, stream.average_rate, stream.codec_context.framerate]
        low, high = PLAUSIBLE_RATES
        is_doubtful = not (stream.average_rate and stream.average_rate > TIME_LAPSE_RATE)
        if self.container.format.name == "mpegts" and is_doubtful and not self._live:
            stated.insert(0, self._measured_rate())
        if (
            stream.guessed_rate
            and self._timed
            and _is_proven(stream, Fraction(stream.guessed_rate))
        ):
            high = MAX_PROVEN_RATE
        rate = next((Fraction(r) for r in stated if r and low <= r <= high), 1 / DEFAULT_DURATION)
        if not self._timed:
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
        """Return the rate of the first packets. FFmpeg probes 5 s, and so misses a time-lapse's."""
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
        return (
            Fraction(1 / (statistics.median_low(steps) * self.stream.time_base)) if steps else None
        )

    def _timed_pictures(
        self, packets: Iterable[Any]
    ) -> Iterator[tuple[Any, tuple[Fraction, Fraction]]]:
        clock, pictures = FrameClock(), self._stamped_pictures(packets)
        for picture, stamp, duration in pictures if self._live else mended_pictures(pictures):
            if self._live and stamp is not None:  # only a missing stamp is filled in
                clock = FrameClock()
            yield picture, (clock.place(stamp, duration), duration)

    def _stamped_pictures(self, packets: Iterable[Any]) -> Iterator[Timestamped]:
        tick, usual = self.stream.time_base, 1 / self.info.rate
        # AVI stores no presentation times, and those that FFmpeg makes up are out of order.
        by_dts = self.container.format.name == "avi"
        origin, started = 0 if self._live else self.origin, time.monotonic()
        for picture in self._pictures(packets):
            ticks = picture.dts if by_dts else picture.pts
            stamp = ticks * tick - origin if self._timed and ticks is not None else None
            if self._by_arrival:
                stamp = Fraction(round((time.monotonic() - started) * 10_000), 10_000)
            duration = picture.duration * tick if self._timed and picture.duration > 0 else usual
            yield Timestamped(picture, stamp, duration)

    def _pictures(self, packets: Iterable[Any]) -> Iterator[Any]:
        codec, started, key_seen, early = self.codec, False, False, 0
        for packet in itertools.chain(packets, [None]):  # None drains the decoder
            key_seen |= packet is not None and packet.is_keyframe
            early += not (key_seen or started)
            try:
                pictures = codec.decode(packet)
            except av.FFmpegError:
                self.damage.bad_frames += started or (key_seen and not early)
                continue
            for picture in pictures:
                # H.264 withholds pictures until it has a whole one; older decoders paint them grey.
                whole = picture.pict_type == PictureType.I or codec.name == "h264"
                if not started and early and not whole:
                    continue
                if not started and early and not self._live:
                    log.info(
                        "%s: begins between keyframes; starting at the first whole picture",
                        self._name,
                    )
                started = True
                self.damage.bad_frames += picture.is_corrupt
                yield picture

    def recorded_packets(self) -> Iterator[Any]:
        """The picture's packets, with joins closed."""
        timeline = self.new_timeline()
        for start, packet in timeline.placed(self._watched_packets()):
            if packet.stream.index != self.stream.index:
                self.tracks[packet.stream.index].put(start, packet)
                continue
            move(packet, round((timeline.shift + self.origin) / packet.time_base))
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
        # Mending reads ahead, which would hold up a pipe of raw pictures.
        if (self.container.size or 0) > 0 or self.container.format.name == "mpegts":
            packets = mended_packets(packets)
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
    """Return a video stream's decoder. FFmpeg's own ones for VP8 and VP9 leave out alpha."""
    codec, tags = stream.codec_context, {key.lower(): text for key, text in stream.metadata.items()}
    if tags.get("alpha_mode") == "1" and codec.name in _ALPHA_DECODERS:
        own, codec = codec, av.CodecContext.create(_ALPHA_DECODERS[codec.name], "r")
        for tag in "color_range", "colorspace", "color_primaries", "color_trc":
            setattr(codec, tag, getattr(own, tag))
    codec.options["max_pixels"] = str(MAX_PIXELS + MAX_PIXELS // 8)
    return codec


def video_streams(container: Any) -> list[Any]:
    if container.format.name == "tty":  # FFmpeg would play a text file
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
    """Not the tracks behind chapters and the time code, which a muxer makes anew."""
    made_anew = stream.type == "data" and (
        "timecode" in stream.metadata
        or (
            stream.metadata.get("handler_name") == "SubtitleHandler"
            and bool(stream.container.chapters())
        )
    )
    return stream.type != "video" and not made_anew


def _is_proven(stream: Any, rate: Fraction) -> bool:
    """Whether the count of frames bears a rate out, or it is clearly not the clock's own."""
    if stream.frames and stream.duration:
        return bool(abs(stream.frames / (stream.duration * stream.time_base) / rate - 1) < 0.05)
    is_fixed = stream.container.format.name == "yuv4mpegpipe"
    return bool(is_fixed or (rate == stream.average_rate and rate * stream.time_base < 1))


def _origin(container: Any, videos: list[Any]) -> Fraction:
    streams = *videos, *container.streams.audio, *container.streams.subtitles
    starts = (s.start_time * s.time_base for s in streams if s.start_time is not None)
    return Fraction(min(starts, default=0))


def _is_picture_file(container: Any) -> bool:
    """Raw MJPEG from a recorder opens through the same demuxers as a single picture."""
    return not container.name.lower().endswith((".mjpeg", ".mjpg", ".mjp")) and bool(container.size)
