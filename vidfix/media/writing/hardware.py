"""Chooses a hardware encoder. That one is listed means nothing, so each is really tried."""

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

BITS_A_PIXEL = 0.15  # at the default quality, for the engines that take only a bit rate
# The options that stand for a quality `q`, or else for a bit rate `b`, in the order of trying.
FAMILIES = {
    "nvenc": {"rc": "vbr", "cq": "{q}", "b": "0", "forced-idr": "1", "delay": "0"},
    "qsv": {"global_quality": "{q}", "forced_idr": "1", "async_depth": "1"},
    "amf": {"rc": "cqp", "qp_i": "{q}", "qp_p": "{q}", "forced_idr": "1"},
    "videotoolbox": {"b": "{b}"},
    "mf": {"b": "{b}", "hw_encoding": "1"},
    "v4l2m2m": {"b": "{b}"},
}
_COMMON = {"bf": "0", "g": "250"}  # x264's interval of keyframes; some engines default to 12
_QUANTISER_STEPS = {"av1_amf": 4}  # for each step of `--crf`: it counts to 255, and not to 63
_NEEDS = {"nvenc": " (it needs driver 570 or later)"}
MAX_TRIAL_ERROR = 12  # mean levels; rows that are read at a wrong stride give about 60


class Engine(NamedTuple):
    encoder: str
    options: dict[str, str]
    pixel_format: str


class Trial(NamedTuple):
    """The video that an encoder has to manage."""

    shape: tuple[int, ...]
    rate: Fraction
    muxer: str = "matroska"


@functools.cache  # so that each part of a recording does not try, and tell, again
def choose(encoding: Encoding, codec: str, trial: Trial) -> Engine | None:
    """None means software."""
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
        wanted, codec, _NEEDS.get(wanted, ""),
    )  # fmt: skip
    return None


def opened(family: str, codec: str, crf: int | None, trial: Trial) -> Engine | None:
    name, usual = f"{codec}_{family}", CODECS[codec].default_crf or 0
    quality, pixels = max(1, usual if crf is None else crf), trial.shape[0] * trial.shape[1]
    bits = round(BITS_A_PIXEL * pixels * trial.rate * 2 ** ((usual - quality) / 6))
    quantiser = quality * _QUANTISER_STEPS.get(name, 1)
    options = {key: text.format(q=quantiser, b=bits) for key, text in FAMILIES[family].items()}
    engine = Engine(name, options | _COMMON, "nv12" if family in ("qsv", "mf") else "yuv420p")
    return engine if works(engine, trial) else None


def works(engine: Engine, trial: Trial) -> bool:
    """Whether a player that joins at its second keyframe gets the picture that went in.

    v4l2m2m can fail this in three ways: it gives a container no headers, does not repeat them in
    the stream, and ignores the row stride that its driver asks for.
    """
    rows, columns = (side + side % 2 for side in trial.shape)
    luma = np.full((rows, columns), 180, np.uint8)
    luma[:, : columns // 2] = 60
    try:
        shown = _second_keyframe(_encoded(engine, trial, luma), trial)
    except (av.FFmpegError, ValueError, IndexError) as error:
        log.debug("%s: %s", engine.encoder, error)
        return False
    seen = next(plane_views(shown))[:rows, :columns]
    return seen.shape == luma.shape and np.abs(seen - luma.astype(int)).mean() < MAX_TRIAL_ERROR


def _encoded(engine: Engine, trial: Trial, luma: Any) -> io.BytesIO:
    data = io.BytesIO()
    with av.open(data, "w", _stand_in(trial.muxer)) as output:
        stream: Any = output.add_stream(engine.encoder, trial.rate, dict(engine.options))
        (stream.height, stream.width), stream.pix_fmt = luma.shape, engine.pixel_format
        for number in range(3):
            picture = av.VideoFrame(stream.width, stream.height, engine.pixel_format)
            for plane in picture.planes:
                plane.update(b"\x80" * plane.buffer_size)
            next(plane_views(picture))[:] = luma
            picture.pts, picture.pict_type = (
                number,
                PictureType.NONE if number == 1 else PictureType.I,
            )
            output.mux(stream.encode(picture))
        output.mux(stream.encode(None))
    data.seek(0)
    return data


def _second_keyframe(data: io.BytesIO, trial: Trial) -> Any:
    with av.open(data, "r") as file:
        stream: Any = file.streams.video[0]
        last = [each for each in file.demux(stream) if each.size and each.is_keyframe][1]
        # A transport stream has no place for headers but before each keyframe.
        is_bare = _stand_in(trial.muxer) == "mpegts"
        decoder = av.CodecContext.create(stream.name, "r") if is_bare else stream.codec_context
        return [*decoder.decode(last), *decoder.decode(None)][0]


def _stand_in(muxer: str) -> str:
    """A format that asks the same of an encoder, and can be written to memory."""
    return {"hls": "mpegts", "nut": "matroska"}.get(muxer, muxer)
