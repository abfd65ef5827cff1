"""Encodes frames into a container, with the source's sound, subtitles and tags."""

import contextlib
import logging
import math
import os
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
import numpy as np
from av.video.reformatter import ColorRange

from vidfix.colour import Colour
from vidfix.errors import VidfixError
from vidfix.frame import Frame, chroma_shape, resize
from vidfix.media import tracks
from vidfix.media.formats import CODECS, Container, Encoding
from vidfix.media.pixels import MATRIX_TAGS, PLANAR, plane_views
from vidfix.media.sink import Sink, subsampling
from vidfix.media.source import Source, Span, Track
from vidfix.media.staging import StagedFile, writing

log = logging.getLogger(__name__)

_JPEG_COLOUR = Colour("bt601", full_range=True)
_MIN_SIDES = {"hevc": 16}
# Pieces that are complete in themselves, flushed at once, stay playable after kill -9.
_LIVE_MUXING = {
    "flush_packets": "1",
    "max_interleave_delta": "250000",
    "movflags": "empty_moov+default_base_moof+delay_moov",
    "frag_duration": "400000",
    "cluster_time_limit": "400",
}


class VideoSink(Sink):
    def __init__(
        self,
        file: StagedFile,
        container: Container,
        encoding: Encoding,
        source: Source,
        carried: list[Track],
        span: Span,
    ) -> None:
        self.file, self._name, self._path = file, file.final, file.path
        self._container, self._encoding = container, encoding
        self._codec = encoding.codec_for(container, file.final)
        self._exact = encoding.lossless or self._codec == "ffv1"
        self._info, self._live, self._carried, self._span = source.info, source.live, carried, span
        self._output: Any = None
        self._carriers: list[tracks.Carrier] = []
        self._delay: int | None = None  # of the first frame, in ticks, between decode and display
        self._last_ticks, self._end = -1, Fraction(0)

    def write(self, frame: Frame) -> None:
        with self._failures():
            if self._output is None:
                self._open(frame)
            picture, tick = self._picture(frame), self._tick
            self._last_ticks = max(round(frame.time / tick), self._last_ticks + 1)
            picture.pts, picture.time_base = self._last_ticks, tick
            picture.duration = max(1, round(frame.duration / tick))
            self._durations[picture.pts] = picture.duration
            for carrier in self._carriers:
                carrier.write(frame.time)
            self._mux(self._stream.encode(picture))
            self._end = frame.time + frame.duration

    def close(self, *, whole: bool) -> None:
        if self._output is None:
            return
        output, self._output = self._output, None
        with self._failures(), contextlib.closing(output):
            self._mux(self._stream.encode(None), last=True)
            for carrier in self._carriers:
                carrier.write(None if whole and self._span.frames is None else self._end)
                carrier.finish()
        self.damaged_packets = sum(carrier.damaged for carrier in self._carriers)

    def _open(self, frame: Frame) -> None:
        os.environ.setdefault("SVT_LOG", "1")  # the AV1 encoder has no other way to be quiet
        info, muxer = self._info, self._container.muxer
        muxing = _LIVE_MUXING if self._live else {"movflags": "+faststart"}
        output = av.open(f"file:{self._path.absolute()}", "w", muxer, container_options=muxing)
        output.metadata.update(tracks.lasting_tags(info.file_tags))
        if self._span.is_whole and info.chapters:
            output.set_chapters(info.chapters)
        self._tick = 1 / info.rate if muxer == "avi" else _fine(info.time_base)
        self._durations: dict[int, int] = {}
        self._stream = self._add_video(output, frame)
        lossless = self._encoding.lossless
        found = (
            tracks.carrier(t, output, self._container, self._span, lossless=lossless)
            for t in self._carried
        )
        self._carriers = [carrier for carrier in found if carrier]
        output.start_encoding()
        self._output = output
        if muxer == "avi" and round(frame.time / self._tick) > 0:
            # AVI has no start time, but counts an empty packet and the gap after it as frames.
            packet: Any = av.Packet(0)
            packet.stream, packet.time_base, packet.pts, packet.dts = self._stream, self._tick, 0, 0
            output.mux(packet)

    def _add_video(self, output: Any, frame: Frame) -> Any:
        info, codec, muxer = self._info, self._codec, self._container.muxer
        options = self._encoding.options(codec, live=self._live)
        stream = output.add_stream(CODECS[codec].encoder, info.rate, options, time_base=self._tick)
        stream.metadata.update(tracks.lasting_tags(info.video_tags))
        context = stream.codec_context
        context.thread_type, context.thread_count = "AUTO", 0
        # 4:2:0 is what every player takes.
        shift = self._shift = subsampling(frame) if self._exact else (1, 1)
        context.pix_fmt = "bgr0" if codec == "ffv1" and info.rgb else PLANAR[shift]
        sides = frame.y.shape
        if codec in ("h264", "hevc", "av1"):
            padded = (side + side % 2 * by for side, by in zip(sides, shift, strict=True))
            sides = tuple(max(side, _MIN_SIDES.get(codec, 1)) for side in padded)
        if sides != frame.y.shape:
            log.info("%s: %s needs %d×%d, so the edge is repeated", self._name, codec, *sides[::-1])
        context.height, context.width = sides
        if info.pixel_aspect != 1:
            context.sample_aspect_ratio = stream.sample_aspect_ratio = info.pixel_aspect
        self._colour = _JPEG_COLOUR if codec == "mjpeg" else frame.colour
        if context.pix_fmt != "bgr0":
            context.colorspace = MATRIX_TAGS["bt601"] if codec == "mjpeg" else info.matrix_tag
            context.color_range = ColorRange.JPEG if self._colour.full_range else ColorRange.MPEG
        context.color_primaries, context.color_trc = info.primaries_tag, info.transfer_tag
        if codec == "hevc" and muxer in ("mp4", "mov"):
            context.codec_tag = "hvc1"  # Apple's players refuse hev1
        if muxer == "avi":
            context.max_b_frames = 0
        if self._live:
            context.gop_size = max(1, round(2 * info.rate))
        return stream

    def _picture(self, frame: Frame) -> Any:
        context = self._stream.codec_context
        if context.pix_fmt == "bgr0":
            return av.VideoFrame.from_ndarray(frame.bgr, "bgr24").reformat(format="bgr0")
        if frame.colour != self._colour:
            frame = Frame.from_bgr(frame.bgr)
        picture = av.VideoFrame(context.width, context.height, context.pix_fmt)
        picture.color_range, picture.colorspace = context.color_range, context.colorspace
        chroma = chroma_shape(frame.y.shape, self._shift)
        planes = frame.y, resize(frame.u, chroma), resize(frame.v, chroma)
        for plane, target in zip(planes, plane_views(picture), strict=True):
            missing = [
                (0, want - have) for want, have in zip(target.shape, plane.shape, strict=True)
            ]
            target[:] = plane if plane.shape == target.shape else np.pad(plane, missing, "edge")
        return picture

    def _mux(self, packets: list[Any], *, last: bool = False) -> None:
        for packet in packets:
            self._delay = packet.pts - packet.dts if self._delay is None else self._delay
            packet.duration = self._durations.pop(packet.pts, 0)  # some encoders drop it
            if last and packet is packets[-1] and self._container.muxer in ("mp4", "mov"):
                # MP4 takes its length from decode times, which lag far behind uneven frames.
                packet.dts = max(packet.dts, packet.pts - self._delay)
                packet.duration = max(1, round(self._end / self._tick) - self._delay - packet.dts)
            self._stream.container.mux(packet)

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        with writing(self._name):
            try:
                yield
            except av.FFmpegError as error:
                if isinstance(error, OSError):
                    raise
                cause = f"cannot be written as {self._codec}: {error.strerror}"
                raise VidfixError(f"{self._name}: {cause}; try another --codec or .mkv") from error


def _fine(time_base: Fraction) -> Fraction:
    """A tick that holds the source's times exactly, and is fine enough for any offset."""
    ticks = time_base.denominator
    return Fraction(1, ticks * math.ceil(10_000 / ticks) if ticks <= 240_000 else 90_000)
