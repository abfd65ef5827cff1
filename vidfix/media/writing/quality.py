"""Chooses a quality at which the output is not much larger than its source.

A recorder's low-bit-rate clip has no detail that a high quality could preserve, only blocking.
Excerpts from across the clip are encoded as a trial, and their size is compared with their size in
the source. Unlike a cap on the bit rate, this gives the same file every time.
"""

import io
import logging
import math
from dataclasses import replace
from statistics import fmean

import av

from vidfix import process
from vidfix.media.formats import CODECS, Encoding
from vidfix.media.source import Excerpt, Source, VideoInfo
from vidfix.media.writing.encoder import Encoder

log = logging.getLogger(__name__)

TARGET_GROWTH = 1.6  # the target ratio of the output's size to the source's
TOLERANCE = 1.1  # the factor by which a trial may exceed the target
HALVING_STEP = 6 / 51  # the fraction of a codec's CRF scale that roughly halves the size
MAX_CRF_FRACTION = 0.8  # the highest CRF to choose, as a fraction of that scale
MAX_TRIALS = 4


def fitted(encoding: Encoding, codec: str, source: Source) -> Encoding:
    """Return the encoding with its `crf` chosen, unless the user set one or none applies."""
    scale, crf = CODECS[codec].max_crf, CODECS[codec].default_crf
    if crf is None or encoding.crf is not None or encoding.lossless or encoding.hardware:
        return encoding
    if not (excerpts := source.excerpts()):
        return encoding
    source_intra, source_inter = _gop_bytes(excerpts)
    for _ in range(MAX_TRIALS):
        trial = replace(encoding, crf=crf)
        intra, inter = _gop_bytes([_encoded(each, trial, codec, source.info) for each in excerpts])
        # Inter frames dominate the size of a long clip, so they must also meet the target alone.
        total_growth = (intra + inter) / (source_intra + source_inter)
        inter_growth = inter / (source_inter + source_intra / 4)
        growth = max(total_growth, inter_growth)
        if growth <= TARGET_GROWTH * TOLERANCE or crf >= MAX_CRF_FRACTION * scale:
            break
        step = math.ceil(HALVING_STEP * scale * math.log2(growth / TARGET_GROWTH))
        crf = min(crf + step, math.ceil(MAX_CRF_FRACTION * scale))
    excerpts.clear()
    process.release_memory(cycles=False)  # Otherwise the trials' memory adds to the run's peak.
    if crf != CODECS[codec].default_crf:
        log.debug("--crf %d keeps the output near the size of its source", crf)
    return replace(encoding, crf=crf)


def _gop_bytes(excerpts: list[Excerpt]) -> tuple[float, float]:
    """Return the bytes of an average keyframe and of all other frames, as if they were one GOP."""
    keyframe_bytes = fmean(each.keyframe_bytes for each in excerpts)
    return keyframe_bytes, sum(each.other_bytes for each in excerpts)


def _encoded(excerpt: Excerpt, encoding: Encoding, codec: str, info: VideoInfo) -> Excerpt:
    with av.open(io.BytesIO(), "w", "matroska") as output:
        encoder = Encoder(output, codec, encoding, info, excerpt.frames[0], live=False, quiet=True)
        packets = [packet for frame in (*excerpt.frames, None) for packet in encoder.encode(frame)]
    return Excerpt(excerpt.frames, packets[0].size, sum(packet.size for packet in packets[1:]))
