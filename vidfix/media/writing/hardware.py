"""Chooses a hardware encoder. A listed encoder may not work, so each gets a trial encode."""

import functools
import io
import logging
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np
from av.video.frame import PictureType

from vidfix.media.formats import CODECS, Encoding
from vidfix.media.planes import plane_views

log = logging.getLogger(__name__)

BITS_PER_PIXEL = 0.15  # at the default quality, for encoders that take only a bit rate
# Families are tried in this order. In their options, `q` is a quantiser and `b` is a bit rate.
FAMILIES = {
    "nvenc": {"rc": "vbr", "cq": "{q}", "b": "0", "forced-idr": "1", "delay": "0"},
    "qsv": {"global_quality": "{q}", "forced_idr": "1", "async_depth": "1"},
    "amf": {"rc": "cqp", "qp_i": "{q}", "qp_p": "{q}", "forced_idr": "1"},
    "videotoolbox": {"b": "{b}"},
    "mf": {"b": "{b}", "hw_encoding": "1"},
    "v4l2m2m": {"b": "{b}"},
}
_COMMON_OPTIONS = {"bf": "0", "g": "250"}  # 250 is x264's keyframe interval; some default to 12
_QUANTISER_STEPS = {"av1_amf": 4}  # per step of `--crf`; its quantiser goes up to 255, not 63
_REQUIREMENTS = {"nvenc": " (it needs driver 570 or later)"}
MAX_TRIAL_ERROR = 12  # mean absolute error in luma levels; a wrong row stride gives about 60


class HardwareEncoder(NamedTuple):
    encoder: str
    options: dict[str, str]
    pixel_format: str


class Trial(NamedTuple):
    """Describes the video that an encoder must be able to encode."""

    shape: tuple[int, ...]
    rate: Fraction
    muxer: str = "matroska"


@functools.cache  # so that the segments of a recording do not each repeat the trial and its log
def choose(encoding: Encoding, codec: str, trial: Trial) -> HardwareEncoder | None:
    """Return the hardware encoder to use, or None to encode in software."""
    if encoding.hardware is None:
        return None
    if encoding.lossless or CODECS[codec].default_crf is None:
        log.warning(
            "no hardware encodes %s; using software", "losslessly" if encoding.lossless else codec
        )
        return None
    if encoding.depth == 10:
        log.warning("hardware is used for eight bits only; using software")
        return None
    for family in FAMILIES if encoding.hardware == "auto" else [encoding.hardware]:
        if engine := opened(family, codec, encoding.crf, trial):
            log.info("encoding with %s", engine.encoder)
            return engine
    wanted = "hardware" if encoding.hardware == "auto" else encoding.hardware
    log.warning(
        "no %s encoder for %s opens here and passes a trial%s; using software",
        wanted, codec, _REQUIREMENTS.get(wanted, ""),
    )  # fmt: skip
    return None


def opened(family: str, codec: str, crf: int | None, trial: Trial) -> HardwareEncoder | None:
    """Return this family's encoder for `codec` if it opens and passes a trial, or else None."""
    name = f"{codec}_{family}"
    default_crf = CODECS[codec].default_crf or 0
    quality = max(1, default_crf if crf is None else crf)
    pixels = trial.shape[0] * trial.shape[1]
    bit_rate = round(BITS_PER_PIXEL * pixels * trial.rate * 2 ** ((default_crf - quality) / 6))
    quantiser = quality * _QUANTISER_STEPS.get(name, 1)
    options = {key: text.format(q=quantiser, b=bit_rate) for key, text in FAMILIES[family].items()}
    pixel_format = "nv12" if family in ("qsv", "mf") else "yuv420p"
    engine = HardwareEncoder(name, options | _COMMON_OPTIONS, pixel_format)
    return engine if works(engine, trial) else None


def works(engine: HardwareEncoder, trial: Trial) -> bool:
    """Return whether a player that joins at the second keyframe decodes the image that went in.

    v4l2m2m can fail this in three ways: it gives the container no headers, does not repeat them in
    the stream, and ignores the row stride that its driver asks for.
    """
    rows, columns = (side + side % 2 for side in trial.shape)
    luma = np.full((rows, columns), 180, np.uint8)
    luma[:, : columns // 2] = 60
    try:
        av_frame = _second_keyframe(_encoded(engine, trial, luma), trial)
    except (av.FFmpegError, ValueError, IndexError) as error:
        log.debug("%s: %s", engine.encoder, error)
        return False
    decoded = next(plane_views(av_frame))[:rows, :columns]
    if decoded.shape != luma.shape:
        return False
    return bool(np.abs(decoded - luma.astype(int)).mean() < MAX_TRIAL_ERROR)


def _encoded(engine: HardwareEncoder, trial: Trial, luma: Any) -> io.BytesIO:
    data = io.BytesIO()
    with av.open(data, "w", _trial_muxer(trial.muxer)) as output:
        stream: Any = output.add_stream(engine.encoder, trial.rate, dict(engine.options))
        (stream.height, stream.width), stream.pix_fmt = luma.shape, engine.pixel_format
        for number in range(3):
            av_frame = av.VideoFrame(stream.width, stream.height, engine.pixel_format)
            for plane in av_frame.planes:
                plane.update(b"\x80" * plane.buffer_size)
            next(plane_views(av_frame))[:] = luma
            av_frame.pts = number
            av_frame.pict_type = PictureType.NONE if number == 1 else PictureType.I
            output.mux(stream.encode(av_frame))
        output.mux(stream.encode(None))
    data.seek(0)
    return data


def _second_keyframe(data: io.BytesIO, trial: Trial) -> Any:
    with av.open(data, "r") as file:
        stream: Any = file.streams.video[0]
        keyframe = [each for each in file.demux(stream) if each.size and each.is_keyframe][1]
        # A transport stream carries its headers only in band, before each keyframe.
        is_in_band = _trial_muxer(trial.muxer) == "mpegts"
        decoder = av.CodecContext.create(stream.name, "r") if is_in_band else stream.codec_context
        return [*decoder.decode(keyframe), *decoder.decode(None)][0]


def _trial_muxer(muxer: str) -> str:
    """Return a muxer that makes the same demands on an encoder, and can write to memory."""
    return {"hls": "mpegts", "nut": "matroska"}.get(muxer, muxer)
