"""Decodes one video track of an open container into timed frames."""

import itertools
import logging
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import av
from av.codec.context import Flags
from av.stream import Disposition
from av.video.frame import PictureType

from vidfix import cores
from vidfix.errors import VidfixError
from vidfix.frame import DEFAULT_DURATION, MAX_PIXELS, Frame, check_size
from vidfix.media.reading.damage import Damage
from vidfix.media.reading.deinterlace import progressive
from vidfix.media.reading.opening import mend_tags
from vidfix.media.reading.packets import MAX_WAITING_PACKETS, LivePackets, file_packets
from vidfix.media.reading.pixels import Converter
from vidfix.media.reading.strays import Stamped, mended_packets, mended_pictures
from vidfix.media.reading.timeline import FrameClock, Timeline, move
from vidfix.media.source import Cover, InputOptions, Spent, VideoInfo
from vidfix.media.track import Track

log = logging.getLogger(__name__)

PLAUSIBLE_RATES = (Fraction(1, 3600), 480)
MAX_PROVEN_RATE = 100_000  # above the plausible, a rate is mostly the clock's tick
SIZES_KEPT = 4000  # packets
COVER = "the cover picture"
INDEXED = ("mov", "matroska")  # formats where a seek lands on a key frame with its true time


class Decoder:
    """A live source's frames keep their raw timestamps, for `arrival` to judge."""

    def __init__(
        self, container: Any, name: str, input_options: InputOptions, *, live: bool = False
    ) -> None:
        self.container, self._name, self._live = container, name, live
        self.stream = _video_stream(container, name, input_options.track)
        self.side_streams = [each for each in container.streams if _is_carried(each)]
        self._sizes: deque[tuple[Fraction, int, bool]] = deque(maxlen=SIZES_KEPT)
        self.tracks: dict[int, Track] = {}  # by stream index: where a recording's other packets go
        self.side_packets: deque[Any] = deque(maxlen=MAX_WAITING_PACKETS)  # a live source's
        self._arriving = LivePackets(container, self.stream.index)
        kind = container.format.name
        still = kind == "image2" or (kind.endswith("_pipe") and _is_picture_file(container))
        self._timed = not container.format.flags & av.format.Flags.no_timestamps.value
        self._timed &= kind != "image2" and not kind.endswith("_pipe")
        self._by_arrival = live and not (self._timed or input_options.fps)
        rate = self._choose_rate(input_options.fps, still)
        self.origin = _origin(container, self.stream) if self._timed else Fraction(0)
        self.damage = Damage(container, 1 / rate)
        self.converter = Converter(name, input_options.size, still=still, deep=input_options.deep)
        chapters = container.chapters()
        tagged = (container.metadata, *(s.metadata for s in container.streams))
        if mended := mend_tags(*tagged, *(each["metadata"] for each in chapters)):
            log.info("%s: not UTF-8, so read as Windows-1252: %s", name, ", ".join(mended))
        self.info = VideoInfo(
            rate=rate,
            time_base=self.stream.time_base if self._timed else 1 / rate,
            pixel_aspect=Fraction(self.stream.sample_aspect_ratio or 1),
            frames_hint=1 if still else round((self.declared_duration or 0) * rate) or None,
            still=still,
            file_tags=dict(container.metadata),
            video_tags=dict(self.stream.metadata),
            unwritable=(COVER,) * any(map(_is_cover, container.streams.video)),
            spent=None if live else self._spent,
            chapters=chapters,
        )
        # Frame threads are faster, but each holds a frame back.
        self.stream.thread_type = "SLICE" if live or still else "AUTO"
        self.stream.thread_count = cores.for_codecs()
        self.stream.codec_context.options["max_pixels"] = str(MAX_PIXELS + MAX_PIXELS // 8)
        if self.stream.codec_context.name == "hevc":  # or it leaves out damaged pictures in silence
            self.stream.codec_context.flags |= Flags.output_corrupt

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
        # A second early, for pictures that are shown before the key frame that precedes them.
        if can := time > 1 and self.container.format.name.startswith(INDEXED):
            target = time - 1 + self.origin
            self.container.seek(int(target / self.stream.time_base), stream=self.stream)
        return can

    def frames(self) -> Iterator[Frame]:
        described = False
        for picture, (start, duration) in progressive(self._timed_pictures(), self._name):
            check_size(picture.width, picture.height, self._name)
            frame = self.converter.convert(picture, duration)
            if not described:
                self.info, described = self.converter.describe(picture, self.info), True
            yield replace(frame, time=start, duration=duration)

    def _spent(self, start: Fraction, end: Fraction) -> Spent | None:
        sizes = [each for each in self._sizes.copy() if each[0] < end]
        keys = [each for each in sizes if each[2]]
        if not keys:
            return None
        key = max((each for each in keys if each[0] <= start), default=keys[0])
        return Spent(key[1], sum(size for at, size, _ in sizes if at > max(start, key[0])))

    def _choose_rate(self, fps: Fraction | None, still: bool) -> Fraction:
        stream = self.stream
        stated = (stream.guessed_rate, stream.average_rate, stream.codec_context.framerate)
        low, high = PLAUSIBLE_RATES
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
                log.info("%s: has no timestamps; using %.5g fps (see --fps)", self._name, rate)
        elif fps:
            log.warning("%s: has timestamps of its own, so --fps is not used", self._name)
        return rate

    def _timed_pictures(self) -> Iterator[tuple[Any, tuple[Fraction, Fraction]]]:
        clock, pictures = FrameClock(), self._stamped_pictures()
        for picture, stamp, duration in pictures if self._live else mended_pictures(pictures):
            if self._live and stamp is not None:  # only a missing stamp is filled in
                clock = FrameClock()
            yield picture, (clock.place(stamp, duration), duration)

    def _stamped_pictures(self) -> Iterator[Stamped]:
        tick, usual = self.stream.time_base, 1 / self.info.rate
        # AVI stores no presentation times, and those that FFmpeg makes up are out of order.
        by_dts = self.container.format.name == "avi"
        origin, started = 0 if self._live else self.origin, time.monotonic()
        for picture in self._pictures():
            ticks = picture.dts if by_dts else picture.pts
            stamp = ticks * tick - origin if self._timed and ticks is not None else None
            if self._by_arrival:
                stamp = Fraction(round((time.monotonic() - started) * 10_000), 10_000)
            duration = picture.duration * tick if self._timed and picture.duration > 0 else usual
            yield Stamped(picture, stamp, duration)

    def _pictures(self) -> Iterator[Any]:
        codec, started, key_seen, early = self.stream.codec_context, False, False, 0
        packets = self._live_packets() if self._live else self.recorded_packets()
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
                        "%s: begins between key frames; starting at the first whole picture",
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
            self._sizes.append((start, packet.size, packet.is_keyframe))
            move(packet, round((timeline.shift + self.origin) / packet.time_base))
            yield packet
        if timeline.joins:
            log.info(
                "%s: its timestamps start over; the %d parts are joined",
                self._name,
                timeline.joins + 1,
            )

    def _watched_packets(self) -> Iterator[Any]:
        packets = file_packets(self.container, self.damage)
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


def video_streams(container: Any) -> list[Any]:
    if container.format.name == "tty":  # FFmpeg would play a text file
        return []
    return [each for each in container.streams.video if not _is_cover(each)]


def covers(container: Any) -> tuple[Cover, ...]:
    """Those that are stored whole. A demuxer gives them before any other packet."""
    streams = [
        each
        for each in container.streams.video
        if each.disposition & Disposition.attached_pic and each.codec_context
    ]
    return tuple(
        Cover(s.codec_context.name, s.width, s.height, bytes(packet), s.metadata.get("filename"))
        for packet in itertools.islice(container.demux(), len(streams))
        if (s := packet.stream) in streams
    )


def _video_stream(container: Any, name: str, track: int | None) -> Any:
    videos = video_streams(container)
    if not videos:
        raise VidfixError(f"{name}: has no video")
    if track and track > len(videos):
        raise VidfixError(f"{name}: has no video track {track}, but {len(videos)} in all")
    if len(videos) > 1 and not track:
        log.warning(
            "%s: has %d video tracks; only the first is used, see --track", name, len(videos)
        )
    videos = videos[(track or 1) - 1 :]
    if videos[0].codec_context is None:
        raise VidfixError(f"{name}: there is no decoder for its video")
    check_size(videos[0].width, videos[0].height, name)
    return videos[0]


def _is_cover(stream: Any) -> bool:
    return bool(stream.disposition & (Disposition.attached_pic | Disposition.timed_thumbnails))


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


def _origin(container: Any, video: Any) -> Fraction:
    streams = video, *container.streams.audio, *container.streams.subtitles
    starts = (s.start_time * s.time_base for s in streams if s.start_time is not None)
    return Fraction(min(starts, default=0))


def _is_picture_file(container: Any) -> bool:
    """Raw MJPEG from a recorder opens through the same demuxers as a single picture."""
    return not container.name.lower().endswith((".mjpeg", ".mjpg", ".mjp")) and bool(container.size)
