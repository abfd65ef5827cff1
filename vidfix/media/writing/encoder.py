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
from vidfix.media.planes import MATRIX_TAGS, PLANAR, TEN_BIT_SUFFIX, plane_views
from vidfix.media.source import UNSPECIFIED, VideoInfo
from vidfix.media.writing import hardware
from vidfix.media.writing.clock import TrackClock, video_tick
from vidfix.media.writing.sink import subsampling
from vidfix.vocabulary import spelled

log = logging.getLogger(__name__)
_SILENT = logging.Logger("trial", logging.CRITICAL)

KEYFRAME_SECONDS = 2  # the keyframe interval of outputs that are played while they are written
MAX_AVI_DRIFT = 0.5  # seconds between video and audio
_MIN_SIDES = {"hevc": 16}  # pixels


class StoredPacket(NamedTuple):
    """Holds a packet from another encoder with the same settings. Times are in its ticks."""

    pts: int
    dts: int
    duration: int
    is_keyframe: bool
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
        self.end = Fraction(0)  # end time of the latest frame, in seconds
        self._output, self._muxer = output, output.format.name
        self._tick, self._live = video_tick(self._muxer, info), live
        self._clock = TrackClock(self._muxer, self._tick)
        self._durations: dict[int, int] = {}  # by timestamp, because some encoders drop durations
        self._sei_payloads: dict[int, bytes] = {}  # SEI payloads by timestamp
        # The latest copied packet is held back, because `finish` may alter it.
        self._copied: list[Any] = []
        self._codec, self._is_ten_bit = codec, encoding.depth == 10
        self.keeps_alpha = info.has_alpha and CODECS[codec].has_alpha
        engine = hardware.choose(
            encoding, codec, hardware.Trial(first.y.shape, info.rate, self._muxer)
        )
        options = encoding.options(codec, live=live, more=info.mastering.parameters(codec))
        if info.is_chroma_top_left:
            options["chroma_sample_location"] = "topleft"
        name = CODECS[codec].encoder
        if engine:
            name, options = engine.encoder, engine.options
        self.stream = output.add_stream(name, info.rate, options, time_base=self._tick)
        context = self._context = self.stream.codec_context
        # Frame threads are faster, but each holds a frame back, even with x264's zerolatency.
        context.thread_type = "SLICE" if live else "AUTO"
        context.thread_count = encoding.threads or cores.for_codecs()
        lossless = encoding.lossless or codec == "ffv1"
        self._choose_shape(codec, info, first, lossless=lossless)
        self._choose_colour(codec, info, first, lossless=lossless)
        self._frame_format = context.pix_fmt  # frames are built in this; the encoder's may differ
        if engine:
            context.pix_fmt = engine.pixel_format
        if codec == "prores":
            context.pix_fmt = "yuva444p10le" if self.keeps_alpha else "yuv422p10le"
        if codec == "hevc" and self._muxer in ("mp4", "mov", "hls"):
            context.codec_tag = "hvc1"  # Apple's players refuse hev1
        if self._muxer == "avi":
            context.max_b_frames = 0
        self._keyframe_due = Fraction(0) if live or self._muxer == "hls" else None

    @property
    def header(self) -> bytes:
        """Return the codec's parameter sets, without any SEI."""
        return sei.parameter_sets(bytes(self._context.extradata or b""))

    def write(self, frame: Frame) -> None:
        self._output.mux(self.encode(frame))

    def encode(self, frame: Frame | None) -> list[Any]:
        """Encode a frame and return the packets that are ready. None flushes the encoder."""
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
        av_frame = self._to_av_frame(frame)
        av_frame.pts, av_frame.time_base = ticks, self._tick
        av_frame.duration = self._durations[ticks] = max(1, self._clock.duration(frame.duration))
        # Keyframes are forced by time, not by count, because live frames may be dropped.
        if self._keyframe_due is not None and frame.time + frame.duration / 2 > self._keyframe_due:
            av_frame.pict_type = PictureType.I
            self._keyframe_due = frame.time + KEYFRAME_SECONDS
        if self._clock.needs_keyframe(ticks):
            av_frame.pict_type = PictureType.I
        self._clock.advance(ticks)
        self.end = frame.time + frame.duration
        if self._codec in sei.CODECS and (payload := sei.messages(frame)):
            self._sei_payloads[ticks] = payload
        return self._encode(av_frame)

    def decode_time(self, stored: StoredPacket) -> Fraction:
        return stored.dts * self._tick

    def copy(self, stored: StoredPacket) -> None:
        """Mux a packet that is already encoded."""
        packet: Any = av.Packet(stored.data)
        packet.stream, packet.time_base = self.stream, self._tick
        packet.pts, packet.dts, packet.duration, packet.is_keyframe, _ = stored
        self._clock.clamp_dts(packet)
        self._output.mux(self._copied)
        self._copied = [packet]

    def request_keyframe(self) -> None:
        """Make the next frame of a live stream a keyframe."""
        self._keyframe_due = Fraction(0)

    def finish(self) -> None:
        packets = self._copied + self._encode(None)
        if packets and self._muxer in ("mp4", "mov"):
            self._clock.stretch_last(packets[-1], self.end)
        self._output.mux(packets)

    def _refuse_faster_rate(self) -> None:
        cause = "the frame rate rises, which AVI cannot hold"
        if not self._live:
            raise VidfixError(f"{cause}; write .mkv or .mp4")
        if not self.dropped:  # only warn, because stopping would lose the rest of the stream
            log.warning("%s, so frames are left out; write .mkv or .mp4", cause)
        self.dropped += 1

    def _choose_shape(self, codec: str, info: VideoInfo, first: Frame, *, lossless: bool) -> None:
        """Set the pixel format, the frame size and the pixel aspect ratio."""
        keeps_chroma = lossless or codec == "prores"
        if codec == "vp9" and self.keeps_alpha:  # libvpx supports alpha only with 4:2:0
            keeps_chroma = False
        # The default is 4:2:0, because every player takes it.
        self._chroma_shift = subsampling(first) if keeps_chroma else (1, 1)
        if self._chroma_shift != subsampling(first) and not info.rgb:
            self._log.info(
                "colour is reduced to 4:2:0, which every player takes; see %s", spelled("lossless")
            )
        stays_rgb = codec == "ffv1" and info.rgb and not self._is_ten_bit
        planar = PLANAR[self._chroma_shift] + (TEN_BIT_SUFFIX if self._is_ten_bit else "")
        if self.keeps_alpha:
            self._context.pix_fmt = "bgra" if stays_rgb else planar.replace("yuv", "yuva")
        else:
            self._context.pix_fmt = "bgr0" if stays_rgb else planar
        sides, aspect = first.y.shape, info.pixel_aspect
        # PyAV can set the pixel aspect ratio only on a codec, and these do not pass it on.
        if aspect != 1 and codec in ("vp9", "av1", "ffv1") and self._muxer != "mp4":
            if lossless:
                self._log.warning(
                    "%s here cannot record the pixels' %s shape; h264 can", codec, aspect
                )
            else:
                self._log.info(
                    "the image is stretched to square pixels, which %s needs here", codec
                )
                sides = first.height, max(1, round(first.width * aspect))
                aspect = Fraction(1)
        self._shape = sides[0], sides[1]
        if codec in ("h264", "hevc", "av1"):
            even = (
                side + side % 2 * shift
                for side, shift in zip(sides, self._chroma_shift, strict=True)
            )
            sides = tuple(max(side, _MIN_SIDES.get(codec, 1)) for side in even)
        if sides != self._shape:
            self._log.info("%s needs %d×%d, so the edge is repeated", codec, *sides[::-1])
        self._context.height, self._context.width = sides
        if aspect != 1:
            self._context.sample_aspect_ratio = aspect

    def _choose_colour(self, codec: str, info: VideoInfo, first: Frame, *, lossless: bool) -> None:
        context, self._colour = self._context, first.colour
        if codec == "mjpeg":
            self._colour = JPEG_COLOUR
        elif (info.rgb and not lossless) or (codec == "prores" and first.colour.full_range):
            self._colour = Colour("bt709")  # what a player assumes if it ignores the tags
        if not context.pix_fmt.startswith("bgr"):
            # Without a tag, players guess the matrix from the frame size, which may have changed.
            is_assumed = assumed_matrix(context.height, context.width) == self._colour.matrix
            is_tagged = info.matrix_tag != UNSPECIFIED
            keeps_tag = self._colour == first.colour and (is_assumed or is_tagged)
            context.colorspace = info.matrix_tag if keeps_tag else MATRIX_TAGS[self._colour.matrix]
            context.color_range = ColorRange.JPEG if self._colour.full_range else ColorRange.MPEG
            needs_tags = not is_assumed or self._colour.full_range
            if needs_tags and (codec, self._muxer) == ("ffv1", "avi"):
                self._log.warning(
                    "ffv1 in AVI has no colour tags, so players may shift the colours; use .mkv"
                )
        context.color_primaries, context.color_trc = info.primaries_tag, info.transfer_tag

    def _to_av_frame(self, frame: Frame) -> Any:
        context, frame = self._context, frame.resized(self._shape)
        if context.pix_fmt.startswith("bgr"):
            bgra = np.dstack([frame.bgr, opacity(frame)])
            return av.VideoFrame.from_ndarray(bgra, "bgra").reformat(format=context.pix_fmt)
        if frame.colour != self._colour:
            frame = replace(frame, colour=self._colour).with_bgr(frame.bgr)
        av_frame = av.VideoFrame(context.width, context.height, self._frame_format)
        av_frame.color_range, av_frame.colorspace = context.color_range, context.colorspace
        av_frame.color_primaries, av_frame.color_trc = context.color_primaries, context.color_trc
        chroma = chroma_shape(frame.y.shape, self._chroma_shift)
        y, u, v = depth.planes(frame, context.color_trc) if self._is_ten_bit else frame.planes
        planes = [y, resize(u, chroma), resize(v, chroma)]
        if self.keeps_alpha:
            planes.append(depth.widened(opacity(frame)) if self._is_ten_bit else opacity(frame))
        for plane, target in zip(planes, plane_views(av_frame), strict=True):
            rows, columns = np.subtract(target.shape, plane.shape)
            if rows or columns:
                plane = np.pad(plane, ((0, rows), (0, columns)), "edge")
            target[:] = plane
        return av_frame

    def _encode(self, av_frame: Any) -> list[Any]:
        packets: list[Any] = self.stream.encode(av_frame)
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts, 0)
            self._clock.clamp_dts(packet)
        return [self._with_sei(packet) for packet in packets]

    def _with_sei(self, packet: Any) -> Any:
        payload = self._sei_payloads.pop(packet.pts, None)
        return sei.inserted(packet, self._codec, payload) if payload else packet
