"""Chooses a quality at which the output is not much larger than its source.

A recorder's starved clip has no detail that a fine quality could keep, only blocks. Excerpts from
across the clip are encoded on trial, and compared with what the source spent on them. Unlike a cap
on the bit rate, this gives the same file every time.
"""

import io
import logging
import math
from dataclasses import replace
from statistics import fmean

import av

from vidfix.media.formats import CODECS, Encoding
from vidfix.media.source import Excerpt, Source, VideoInfo
from vidfix.media.writing.encoder import Encoder

log = logging.getLogger(__name__)

GROWTH = 1.6  # the output's size over the source's that is aimed at
TOLERANCE = 1.1  # by which factor a trial may miss that
HALVING = 6 / 51  # of a codec's scale of qualities, that about halves the size
COARSEST = 0.8  # of that scale
MAX_TRIALS = 4


def fitted(encoding: Encoding, codec: str, source: Source) -> Encoding:
    """Return the encoding with its `crf` chosen, unless the user has chosen or there is none."""
    scale, crf = CODECS[codec].max_crf, CODECS[codec].default_crf
    if crf is None or encoding.crf is not None or encoding.lossless or encoding.hardware:
        return encoding
    if not (excerpts := source.excerpts()):
        return encoding
    source_key, source_rest = _bytes(excerpts)
    for _ in range(MAX_TRIALS):
        trial = replace(encoding, crf=crf)
        key, rest = _bytes([_encoded(each, trial, codec, source.info) for each in excerpts])
        # In a long clip the frames between the keyframes decide, so they must fit by themselves.
        growth = max(
            (key + rest) / (source_key + source_rest), rest / (source_rest + source_key / 4)
        )
        if growth <= GROWTH * TOLERANCE or crf >= COARSEST * scale:
            break
        step = math.ceil(HALVING * scale * math.log2(growth / GROWTH))
        crf = min(crf + step, math.ceil(COARSEST * scale))
    if crf != CODECS[codec].default_crf:
        log.debug("--crf %d keeps the output near the size of its source", crf)
    return replace(encoding, crf=crf)


def _bytes(excerpts: list[Excerpt]) -> tuple[float, int]:
    """Return the size of one keyframe and that of all other frames, as in a single group."""
    return fmean(each.keyframe_bytes for each in excerpts), sum(
        each.other_bytes for each in excerpts
    )


def _encoded(excerpt: Excerpt, encoding: Encoding, codec: str, info: VideoInfo) -> Excerpt:
    with av.open(io.BytesIO(), "w", "matroska") as output:
        encoder = Encoder(output, codec, encoding, info, excerpt.frames[0], live=False, quiet=True)
        packets = [packet for frame in (*excerpt.frames, None) for packet in encoder.encode(frame)]
    return Excerpt(excerpt.frames, packets[0].size, sum(packet.size for packet in packets[1:]))
