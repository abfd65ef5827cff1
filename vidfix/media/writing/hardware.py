"""Chooses a hardware encoder. That one is listed means nothing, so each is really opened."""

import functools
import logging
from fractions import Fraction
from typing import Any, NamedTuple

import av

from vidfix.media.writing.formats import CODECS, Encoding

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


class Engine(NamedTuple):
    encoder: str
    options: dict[str, str]
    pixel_format: str


@functools.cache  # so that each part of a recording does not try, and tell, again
def choose(encoding: Encoding, codec: str, shape: tuple[int, ...], rate: Fraction) -> Engine | None:
    """None means software."""
    if encoding.hardware is None:
        return None
    if encoding.lossless or CODECS[codec].default_crf is None:
        log.warning(
            "no hardware encodes %s; using software", "losslessly" if encoding.lossless else codec
        )
        return None
    for family in FAMILIES if encoding.hardware == "auto" else [encoding.hardware]:
        if engine := opened(family, codec, encoding.crf, shape, rate):
            log.info("encoding with %s", engine.encoder)
            return engine
    wanted = "hardware" if encoding.hardware == "auto" else encoding.hardware
    log.warning("no %s encoder for %s opens here; using software", wanted, codec)
    return None


def opened(
    family: str, codec: str, crf: int | None, shape: tuple[int, ...], rate: Fraction
) -> Engine | None:
    usual = CODECS[codec].default_crf or 0
    quality = max(1, usual if crf is None else crf)
    bits = round(BITS_A_PIXEL * shape[0] * shape[1] * rate * 2 ** ((usual - quality) / 6))
    options = {key: text.format(q=quality, b=bits) for key, text in FAMILIES[family].items()}
    pixel_format = "nv12" if family in ("qsv", "mf") else "yuv420p"
    engine = Engine(f"{codec}_{family}", options | {"bf": "0"}, pixel_format)
    return engine if works(engine, shape, rate) else None


def works(engine: Engine, shape: tuple[int, ...], rate: Fraction) -> bool:
    """Whether it turns one picture of this size into a packet."""
    rows, columns = (side + side % 2 for side in shape)
    try:
        context: Any = av.CodecContext.create(engine.encoder, "w")
        context.width, context.height, context.pix_fmt = columns, rows, engine.pixel_format
        context.time_base, context.framerate, context.options = 1 / rate, rate, dict(engine.options)
        picture = av.VideoFrame(columns, rows, engine.pixel_format)
        return bool(context.encode(picture) + context.encode(None))
    except (av.FFmpegError, ValueError) as error:
        log.debug("%s: %s", engine.encoder, error)
        return False
