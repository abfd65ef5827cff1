"""Lists the codecs that each container takes, and builds each encoder's options."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, Self, get_args

from vidfix.errors import UsageError

if TYPE_CHECKING:
    from vidfix.media.source import VideoInfo

Preset = Literal[
    "ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow"
]
PRESETS: tuple[str, ...] = get_args(Preset)
PUBLISHED_CRF = 23  # A network has less room than a disk.
FILE_PRESET = "veryfast"
LIVE_PRESET = "ultrafast"


@dataclass(frozen=True)
class Container:
    muxer: str
    video: tuple[str, ...]  # The first codec is the default.
    lossless: str
    # Audio codecs with these prefixes are copied. With None, any codec that fits is copied.
    audio: tuple[str, ...] | None
    other_audio: str  # All other audio is converted to this codec.
    lossless_audio: str
    subtitles: tuple[str, ...] = ()  # Text in another codec is converted to the first of these.
    min_audio_rate: int = 0  # Converted audio has at least this sample rate, in Hz.
    # This is the default codec for 10-bit video. With None, HDR is tone-mapped.
    hdr: str | None = "hevc"
    alpha: str | None = None  # This is the default codec for video with transparency.

    @property
    def holds_several_videos(self) -> bool:
        return self.muxer not in ("hls", "nut", "mjpeg")


@dataclass(frozen=True)
class Codec:
    encoder: str
    default_crf: int | None = None
    max_crf: int = 0
    can_be_lossless: bool = True
    has_ten_bits: bool = True  # This describes the FFmpeg build that `av` bundles.
    has_alpha: bool = False


_MP4_AUDIO = ("aac", "mp3", "ac3", "eac3", "alac")
_MP4 = Container(
    "mp4", ("h264", "hevc", "av1", "vp9"), "h264", (*_MP4_AUDIO, "opus", "flac"), "aac", "flac",
    ("mov_text",),
)  # fmt: skip
_TS = Container("mpegts", ("h264", "hevc"), "h264", ("aac", "mp2", "mp3", "ac3"), "aac", "aac")
HLS = replace(_TS, muxer="hls", audio=("aac",))
MJPEG = Container("mjpeg", ("mjpeg",), "mjpeg", (), "", "", hdr=None)
# The relay takes this. Audio is always re-encoded: copied AAC may lack the header that RTSP needs.
# At 8 kHz, audio packets would leave 0.25 s late, and some servers time audio by its arrival.
RELAYED = Container("nut", ("h264",), "h264", (), "aac", "aac", min_audio_rate=44_100, hdr=None)
CONTAINERS = {
    ".ts": _TS,
    ".m3u8": HLS,
    ".mp4": _MP4,
    ".m4v": _MP4,
    ".mov": Container(
        "mov", ("h264", "hevc", "mjpeg", "prores"), "h264",
        (*_MP4_AUDIO, "pcm_s", "pcm_mulaw", "pcm_alaw"),
        "aac", "pcm_s24le", ("mov_text",), alpha="prores",
    ),
    ".mkv": Container(
        "matroska", ("h264", "hevc", "av1", "vp9", "ffv1", "mjpeg"), "ffv1", None, "aac", "flac",
        ("subrip", "ass", "webvtt", "dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle"),
        alpha="vp9",
    ),
    ".webm": Container(
        "webm", ("vp9", "av1"), "vp9", ("opus", "vorbis"), "libopus", "libopus", ("webvtt",),
        hdr="av1", alpha="vp9",
    ),
    ".avi": Container(
        "avi", ("h264", "mjpeg", "ffv1"), "ffv1",
        ("mp3", "ac3", "pcm_s16le", "pcm_mulaw", "pcm_alaw"), "pcm_s16le", "pcm_s16le",
        hdr=None, alpha="ffv1",
    ),
}  # fmt: skip

CODECS = {
    "h264": Codec("libx264", 18, 51),
    "hevc": Codec("libx265", 20, 51),
    "vp9": Codec("libvpx-vp9", 24, 63, has_ten_bits=False, has_alpha=True),
    "av1": Codec("libsvtav1", 26, 63, can_be_lossless=False),
    "ffv1": Codec("ffv1", has_alpha=True),
    "mjpeg": Codec("mjpeg", can_be_lossless=False, has_ten_bits=False),
    "prores": Codec("prores_ks", can_be_lossless=False, has_alpha=True),
}


@dataclass(frozen=True)
class Encoding:
    codec: str | None = None
    crf: int | None = None
    preset: str | None = None
    lossless: bool = False
    hardware: str | None = None
    depth: int | None = None  # None keeps HDR if the output can hold it.
    threads: int | None = None  # None picks a count that suits the machine.

    def input_depth(self, container: Container | None) -> int | None:
        """Return the `InputOptions.depth` at which to read a source for this container."""
        if container is None:
            return 8
        if self.depth:
            return self.depth
        codec = self.codec or (container.lossless if self.lossless else container.hdr)
        return None if container.hdr and codec and CODECS[codec].has_ten_bits else 8

    def for_source(self, info: "VideoInfo", container: Container) -> Self:
        """Return a copy whose bit depth and codec preserve the source's HDR and alpha."""
        suited = replace(self, depth=self.depth or (10 if info.is_hdr else 8))
        if not info.has_alpha or not container.alpha or self.codec or self.lossless:
            return suited
        for codec in container.alpha, "ffv1":
            with contextlib.suppress(UsageError):  # The codec may reject the depth or a `crf`.
                candidate = replace(suited, codec=codec)
                return replace(suited, codec=candidate.codec_for(container, ""))
        return suited

    def codec_for(self, container: Container, name: object) -> str:
        """Return the codec to use, after checking it against the container and the settings."""
        default = (self.depth == 10 and container.hdr) or container.video[0]
        chosen = self.codec or (container.lossless if self.lossless else default)
        if self.depth == 10 and self.lossless and not self.codec and container.hdr == "hevc":
            chosen = "hevc" if chosen == "h264" else chosen  # Few players decode 10-bit H.264.
        if self.depth == 10 and not CODECS[chosen].has_ten_bits:
            choices = ", ".join(c for c in container.video if CODECS[c].has_ten_bits)
            raise UsageError(f"{name}: {chosen} cannot hold --depth 10; choose from {choices}")
        if chosen not in container.video:
            choices = ", ".join(container.video)
            raise UsageError(f"{name}: this container cannot hold {chosen}; choose from {choices}")
        codec = CODECS[chosen]
        if self.lossless and not codec.can_be_lossless:
            choices = ", ".join(c for c in container.video if CODECS[c].can_be_lossless)
            raise UsageError(f"{name}: {chosen} cannot be lossless; choose from {choices}")
        if self.crf is not None and (self.lossless or codec.default_crf is None):
            described = f"lossless {chosen}" if self.lossless else chosen
            raise UsageError(f"{name}: crf does not apply to {described}")
        if (self.crf or 0) > codec.max_crf:
            raise UsageError(f"{name}: crf for {chosen} is {codec.max_crf} at most")
        return chosen

    def options(self, codec: str, *, live: bool, more: Sequence[str] = ()) -> dict[str, str]:
        """Return FFmpeg's options for a codec. `more` extends the encoder's own parameter list."""
        preset = self.preset or (LIVE_PRESET if live else FILE_PRESET)
        effort = PRESETS.index(preset)
        quality = {"crf": str(CODECS[codec].default_crf if self.crf is None else self.crf)}
        # Live frames leave the encoder at once, so that a crash loses few of them.
        low_latency = {"tune": "zerolatency"} if live else {}
        if codec == "h264":
            rate_control = {"qp": "0"} if self.lossless else quality
            # Without cpu-independent, x264's output varies with what its memory held before.
            x264 = ":".join(["cpu-independent=1", *more])
            return {"preset": preset, **low_latency, **rate_control, "x264-params": x264}
        if codec == "hevc":
            # Without info=0, the header would name the processor and so differ between machines.
            x265 = ":".join(["log-level=none:info=0", f"lossless={self.lossless:d}", *more])
            return {
                "preset": preset,
                **low_latency,
                **quality,
                "x265-params": x265,
                "forced-idr": "1",
            }
        if codec == "vp9":
            realtime = {"deadline": "realtime", "lag-in-frames": "0"} if effort <= 2 else {}
            rate_control = {"lossless": "1"} if self.lossless else quality
            return {
                "cpu-used": str(8 - effort),
                "row-mt": "1",
                "b": "0",
                **realtime,
                **rate_control,
            }
        if codec == "av1":
            os.environ.setdefault("SVT_LOG", "1")  # SVT-AV1 has no other way to be silenced.
            svt = {"svtav1-params": ":".join(more)} if more else {}
            return {"preset": str(12 - effort), **quality, **svt}
        return {"ffv1": {"level": "3"}, "mjpeg": {"qmin": "2", "qmax": "2"}}.get(codec, {})


def ffmpeg_version() -> str:
    import av

    return av.ffmpeg_version_info
