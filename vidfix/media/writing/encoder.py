"""Encodes frames as the video track of an open container."""

import logging
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np
from av.video.frame import PictureType
from av.video.reformatter import ColorRange

from vidfix import cores
from vidfix.colour import JPEG_COLOUR, Colour, assumed_matrix
from vidfix.errors import VidfixError
from vidfix.frame import Frame, chroma_shape, opacity, resize
from vidfix.media import depth
from vidfix.media.formats import CODECS, Encoding
from vidfix.media.metadata import sei
from vidfix.media.planes import DEEP, MATRIX_TAGS, PLANAR, plane_views
from vidfix.media.source import UNSPECIFIED, VideoInfo
from vidfix.media.writing import hardware
from vidfix.media.writing.clock import TrackClock, video_tick
from vidfix.media.writing.sink import subsampling
from vidfix.vocabulary import spelled

log = logging.getLogger(__name__)
_SILENT = logging.Logger("trial", logging.CRITICAL)

KEYFRAME_SECONDS = 2  # in what is watched while it is written
MAX_AVI_DRIFT = 0.5  # seconds between picture and audio
_MIN_SIDES = {"hevc": 16}


class Stored(NamedTuple):
    """A packet from another encoder with the same settings. Times are in its ticks."""

    pts: int
    dts: int
    duration: int
    is_key: bool
    data: bytes


class Encoder:
    def __init__(
        self,
        output: Any,
        codec: str,
        encoding: Encoding,
        info: VideoInfo,
        first: Frame,
        *,
        live: bool,
        quiet: bool = False,
    ) -> None:
        self.dropped = 0
        self._log = _SILENT if quiet else log
        self.end = Fraction(0)  # of the latest frame, in seconds
        self._output, self._muxer = output, output.format.name
        self._tick, self._live = video_tick(self._muxer, info), live
        self._clock = TrackClock(self._muxer, self._tick)
        self._durations: dict[int, int] = {}  # by time, since some encoders drop them
        self._messages: dict[int, bytes] = {}  # of SEI, by time
        self._copied: list[Any] = []  # the latest, held back since `finish` may alter it
        self._codec, self._is_ten_bit = codec, encoding.depth == 10
        self.keeps_alpha = info.has_alpha and CODECS[codec].has_alpha
        engine = hardware.choose(
            encoding, codec, hardware.Trial(first.y.shape, info.rate, self._muxer)
        )
        options = encoding.options(codec, live=live, more=info.mastering.parameters(codec))
        if info.is_chroma_top_left:
            options["chroma_sample_location"] = "topleft"
        name, options = engine[:2] if engine else (CODECS[codec].encoder, options)
        self.stream = output.add_stream(name, info.rate, options, time_base=self._tick)
        context = self._context = self.stream.codec_context
        # Frame threads are faster, but each holds a frame back, even with x264's zerolatency.
        context.thread_type = "SLICE" if live else "AUTO"
        context.thread_count = encoding.threads or cores.for_codecs()
        exact = encoding.lossless or codec == "ffv1"
        self._choose_shape(codec, info, first, exact=exact)
        self._choose_colour(codec, info, first, exact=exact)
        self._planes = context.pix_fmt  # as frames are laid out; the encoder may want another way
        if engine:
            context.pix_fmt = engine.pixel_format
        if codec == "prores":
            context.pix_fmt = "yuva444p10le" if self.keeps_alpha else "yuv422p10le"
        if codec == "hevc" and self._muxer in ("mp4", "mov", "hls"):
            context.codec_tag = "hvc1"  # Apple's players refuse hev1
        if self._muxer == "avi":
            context.max_b_frames = 0
        self._key_due = Fraction(0) if live or self._muxer == "hls" else None

    @property
    def header(self) -> bytes:
        return sei.parameter_sets(bytes(self._context.extradata or b""))

    def write(self, frame: Frame) -> None:
        self._output.mux(self.encode(frame))

    def encode(self, frame: Frame | None) -> list[Any]:
        """The packets that are now ready. None asks for all the rest."""
        if frame is None:
            return self._encode(None)
        ticks = max(0, self._clock.ticks(frame.time))
        if self._muxer == "avi" and ticks * self._tick - frame.time > MAX_AVI_DRIFT:
            self._refuse_faster_rate()
            return []
        if self._muxer == "avi" and self._clock.latest is None and ticks:
            # AVI has no start time, but counts an empty packet and the gap after it as frames.
            gap: Any = av.Packet(0)
            gap.stream, gap.time_base, gap.pts, gap.dts = self.stream, self._tick, 0, 0
            self._output.mux(gap)
        picture = self._picture(frame)
        picture.pts, picture.time_base = ticks, self._tick
        picture.duration = self._durations[ticks] = max(1, self._clock.duration(frame.duration))
        # By the clock and not by count, since a live source's frames may be dropped.
        if self._key_due is not None and frame.time + frame.duration / 2 > self._key_due:
            picture.pict_type, self._key_due = PictureType.I, frame.time + KEYFRAME_SECONDS
        if self._clock.begins_after_pause(ticks):
            picture.pict_type = PictureType.I
        self._clock.advance(ticks)
        self.end = frame.time + frame.duration
        if self._codec in sei.CODECS and (messages := sei.messages(frame)):
            self._messages[ticks] = messages
        return self._encode(picture)

    def decode_time(self, stored: Stored) -> Fraction:
        return stored.dts * self._tick

    def copy(self, stored: Stored) -> None:
        packet: Any = av.Packet(stored.data)
        packet.stream, packet.time_base = self.stream, self._tick
        packet.pts, packet.dts, packet.duration, packet.is_keyframe, _ = stored
        self._clock.bound_decode_time(packet)
        self._output.mux(self._copied)
        self._copied = [packet]

    def request_keyframe(self) -> None:
        """The next frame of a live stream becomes one."""
        self._key_due = Fraction(0)

    def finish(self) -> None:
        packets = self._copied + self._encode(None)
        if packets and self._muxer in ("mp4", "mov"):
            self._clock.stretch_last(packets[-1], self.end)
        self._output.mux(packets)

    def _refuse_faster_rate(self) -> None:
        cause = "the frame rate rises, which AVI cannot hold"
        if not self._live:
            raise VidfixError(f"{cause}; write .mkv or .mp4")
        if not self.dropped:  # to stop would lose all the rest
            log.warning("%s, so frames are left out; write .mkv or .mp4", cause)
        self.dropped += 1

    def _choose_shape(self, codec: str, info: VideoInfo, first: Frame, *, exact: bool) -> None:
        keeps_chroma = exact or codec == "prores"
        if codec == "vp9" and self.keeps_alpha:  # libvpx takes alpha with 4:2:0 alone
            keeps_chroma = False
        self._shift = subsampling(first) if keeps_chroma else (1, 1)  # every player takes 4:2:0
        if self._shift != subsampling(first) and not info.rgb:
            self._log.info(
                "colour is reduced to 4:2:0, which every player takes; see %s", spelled("lossless")
            )
        stays_rgb = codec == "ffv1" and info.rgb and not self._is_ten_bit
        planar = PLANAR[self._shift] + (DEEP if self._is_ten_bit else "")
        if self.keeps_alpha:
            self._context.pix_fmt = "bgra" if stays_rgb else planar.replace("yuv", "yuva")
        else:
            self._context.pix_fmt = "bgr0" if stays_rgb else planar
        sides, aspect = first.y.shape, info.pixel_aspect
        # PyAV can state the pixels' shape only to a codec, and these do not pass it on.
        if aspect != 1 and codec in ("vp9", "av1", "ffv1") and self._muxer != "mp4":
            if exact:
                self._log.warning(
                    "%s here cannot record the pixels' %s shape; h264 can", codec, aspect
                )
            else:
                self._log.info(
                    "the picture is stretched to square pixels, which %s needs here", codec
                )
                sides, aspect = (first.height, max(1, round(first.width * aspect))), Fraction(1)
        self._shape = sides[0], sides[1]
        if codec in ("h264", "hevc", "av1"):
            even = (side + side % 2 * by for side, by in zip(sides, self._shift, strict=True))
            sides = tuple(max(side, _MIN_SIDES.get(codec, 1)) for side in even)
        if sides != self._shape:
            self._log.info("%s needs %d×%d, so the edge is repeated", codec, *sides[::-1])
        self._context.height, self._context.width = sides
        if aspect != 1:
            self._context.sample_aspect_ratio = aspect

    def _choose_colour(self, codec: str, info: VideoInfo, first: Frame, *, exact: bool) -> None:
        context, self._colour = self._context, first.colour
        if codec == "mjpeg":
            self._colour = JPEG_COLOUR
        elif (info.rgb and not exact) or (codec == "prores" and first.colour.full_range):
            self._colour = Colour("bt709")  # what a player assumes if it ignores the tags
        if not context.pix_fmt.startswith("bgr"):
            # With no tag, players go by the size, which may have changed.
            guessed = assumed_matrix(context.height, context.width) == self._colour.matrix
            kept = self._colour == first.colour and (guessed or info.matrix_tag != UNSPECIFIED)
            context.colorspace = info.matrix_tag if kept else MATRIX_TAGS[self._colour.matrix]
            context.color_range = ColorRange.JPEG if self._colour.full_range else ColorRange.MPEG
            if (codec, self._muxer) == ("ffv1", "avi") and (not guessed or self._colour.full_range):
                self._log.warning(
                    "ffv1 in AVI has no colour tags, so players may shift the colours; use .mkv"
                )
        context.color_primaries, context.color_trc = info.primaries_tag, info.transfer_tag

    def _picture(self, frame: Frame) -> Any:
        context, frame = self._context, frame.resized(self._shape)
        if context.pix_fmt.startswith("bgr"):
            bgra = np.dstack([frame.bgr, opacity(frame)])
            return av.VideoFrame.from_ndarray(bgra, "bgra").reformat(format=context.pix_fmt)
        if frame.colour != self._colour:
            frame = replace(frame, colour=self._colour).with_bgr(frame.bgr)
        picture = av.VideoFrame(context.width, context.height, self._planes)
        picture.color_range, picture.colorspace = context.color_range, context.colorspace
        picture.color_primaries, picture.color_trc = context.color_primaries, context.color_trc
        chroma = chroma_shape(frame.y.shape, self._shift)
        y, u, v = depth.planes(frame, context.color_trc) if self._is_ten_bit else frame.planes
        planes = [y, resize(u, chroma), resize(v, chroma)]
        if self.keeps_alpha:
            planes.append(depth.widened(opacity(frame)) if self._is_ten_bit else opacity(frame))
        for plane, target in zip(planes, plane_views(picture), strict=True):
            rows, columns = np.subtract(target.shape, plane.shape)
            target[:] = (
                np.pad(plane, ((0, rows), (0, columns)), "edge") if rows or columns else plane
            )
        return picture

    def _encode(self, picture: Any) -> list[Any]:
        packets: list[Any] = self.stream.encode(picture)
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts, 0)
            self._clock.bound_decode_time(packet)
        return [self._with_messages(packet) for packet in packets]

    def _with_messages(self, packet: Any) -> Any:
        messages = self._messages.pop(packet.pts, None)
        return sei.inserted(packet, self._codec, messages) if messages else packet
