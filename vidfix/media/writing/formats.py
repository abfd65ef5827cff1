"""Which codecs each container takes, and how each encoder is set."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

from vidfix.errors import UsageError
from vidfix.media.presets import PRESETS

PUBLISHED_CRF = 23  # a network is tighter than a disk
FILE_PRESET, LIVE_PRESET = "veryfast", "ultrafast"


@dataclass(frozen=True)
class Container:
    muxer: str
    video: tuple[str, ...]  # the default first
    lossless: str
    sound: tuple[str, ...] | None  # prefixes of the codecs that are copied; None is whatever fits
    other_sound: str  # what the rest is converted to
    lossless_sound: str
    subtitles: tuple[str, ...] = ()  # text in another codec is converted to the first
    least_sound_rate: int = 0  # of what is converted


@dataclass(frozen=True)
class Codec:
    encoder: str
    default_crf: int | None = None
    max_crf: int = 0
    can_be_lossless: bool = True


_MP4_SOUND = ("aac", "mp3", "ac3", "eac3", "alac")
_MP4 = Container(
    "mp4", ("h264", "hevc", "av1", "vp9"), "h264", (*_MP4_SOUND, "opus", "flac"), "aac", "flac",
    ("mov_text",),
)  # fmt: skip
_TS = Container("mpegts", ("h264", "hevc"), "h264", ("aac", "mp2", "mp3", "ac3"), "aac", "aac")
HLS = replace(_TS, muxer="hls", sound=("aac",))
MJPEG = Container("mjpeg", ("mjpeg",), "mjpeg", (), "", "")
# To the relay. Sound is always encoded anew, since copied AAC may lack the header that RTSP needs.
# At 8 kHz its packets would leave a quarter of a second late, and some servers time it by arrival.
RELAYED = Container("nut", ("h264",), "h264", (), "aac", "aac", least_sound_rate=44_100)
CONTAINERS = {
    ".ts": _TS,
    ".m3u8": HLS,
    ".mp4": _MP4,
    ".m4v": _MP4,
    ".mov": Container(
        "mov", ("h264", "hevc", "mjpeg"), "h264", (*_MP4_SOUND, "pcm_s", "pcm_mulaw", "pcm_alaw"),
        "aac", "pcm_s24le", ("mov_text",),
    ),
    ".mkv": Container(
        "matroska", ("h264", "hevc", "av1", "vp9", "ffv1", "mjpeg"), "ffv1", None, "aac", "flac",
        ("subrip", "ass", "webvtt", "dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle"),
    ),
    ".webm": Container(
        "webm", ("vp9", "av1"), "vp9", ("opus", "vorbis"), "libopus", "libopus", ("webvtt",)
    ),
    ".avi": Container(
        "avi", ("h264", "mjpeg", "ffv1"), "ffv1",
        ("mp3", "ac3", "pcm_s16le", "pcm_mulaw", "pcm_alaw"), "pcm_s16le", "pcm_s16le",
    ),
}  # fmt: skip

CODECS = {
    "h264": Codec("libx264", 18, 51),
    "hevc": Codec("libx265", 20, 51),
    "vp9": Codec("libvpx-vp9", 24, 63),
    "av1": Codec("libsvtav1", 26, 63, can_be_lossless=False),
    "ffv1": Codec("ffv1"),
    "mjpeg": Codec("mjpeg", can_be_lossless=False),
}


@dataclass(frozen=True)
class Encoding:
    codec: str | None = None
    crf: int | None = None
    preset: str | None = None
    lossless: bool = False
    hardware: str | None = None
    depth: int = 8
    threads: int | None = None  # None suits the machine

    def codec_for(self, container: Container, name: object) -> str:
        """The codec to use, once it is known to fit the container and the other settings."""
        chosen = self.codec or (container.lossless if self.lossless else container.video[0])
        if self.depth > 8 and chosen == "h264" and not self.codec and "hevc" in container.video:
            chosen = "hevc"  # few players take H.264 in ten bits
        if self.depth > 8 and chosen == "mjpeg":
            raise UsageError(f"{name}: mjpeg cannot hold ten bits")
        if chosen not in container.video:
            choices = ", ".join(container.video)
            raise UsageError(f"{name}: this container cannot hold {chosen}; choose from {choices}")
        codec = CODECS[chosen]
        if self.lossless and not codec.can_be_lossless:
            choices = ", ".join(c for c in container.video if CODECS[c].can_be_lossless)
            raise UsageError(f"{name}: {chosen} cannot be lossless; choose from {choices}")
        if self.crf is not None and (self.lossless or codec.default_crf is None):
            raise UsageError(f"{name}: crf does not apply to {'lossless ' * self.lossless}{chosen}")
        if (self.crf or 0) > codec.max_crf:
            raise UsageError(f"{name}: crf for {chosen} is {codec.max_crf} at most")
        return chosen

    def options(self, codec: str, *, live: bool, more: Sequence[str] = ()) -> dict[str, str]:
        """`more` go into the encoder's own list of parameters."""
        preset = self.preset or (LIVE_PRESET if live else FILE_PRESET)
        effort = PRESETS.index(preset)
        quality = {"crf": str(CODECS[codec].default_crf if self.crf is None else self.crf)}
        # Live frames leave the encoder at once, so that a crash takes few of them along.
        prompt = {"tune": "zerolatency"} if live else {}
        if codec == "h264":
            exact = {"qp": "0"} if self.lossless else quality
            # Otherwise x264's output varies with whatever its memory held before.
            x264 = ":".join(["cpu-independent=1", *more])
            return {"preset": preset, **prompt, **exact, "x264-params": x264}
        if codec == "hevc":
            x265 = ":".join(["log-level=none", *["lossless=1"] * self.lossless, *more])
            return {"preset": preset, **prompt, **quality, "x265-params": x265, "forced-idr": "1"}
        if codec == "vp9":
            pace = {"deadline": "realtime", "lag-in-frames": "0"} if effort <= 2 else {}
            exact = {"lossless": "1"} if self.lossless else quality
            return {"cpu-used": str(8 - effort), "row-mt": "1", "b": "0", **pace, **exact}
        if codec == "av1":
            os.environ.setdefault("SVT_LOG", "1")  # it has no other way to be quiet
            own = {"svtav1-params": ":".join(more)} if more else {}
            return {"preset": str(12 - effort), **quality, **own}
        return {"level": "3"} if codec == "ffv1" else {"qmin": "2", "qmax": "2"}


def ffmpeg_version() -> str:
    import av

    return av.ffmpeg_version_info
