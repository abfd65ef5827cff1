"""Chooses a quality at which the output is not much larger than its source.

A recorder's starved clip has no detail that a fine quality could keep, only blocks. The opening
frames are encoded on trial, and compared with what the source spent on the same ones. Unlike a cap
on the bit rate, this gives the same file every time.
"""

import io
import logging
import math
from dataclasses import replace
from fractions import Fraction

import av

from vidfix.frame import Frame
from vidfix.media.source import Spent, VideoInfo
from vidfix.media.writing.encoder import Encoder
from vidfix.media.writing.formats import CODECS, Encoding

log = logging.getLogger(__name__)

MOST_FRAMES, MOST_PIXELS = 48, 100_000_000  # that wait for the trial
GROWTH, TOLERATED = 1.6, 1.1  # the aim, and by how much a trial may miss it
AMPLE = 0.6  # bits a pixel; the default quality does not take twice that
HALVING = 6 / 51  # of a codec's scale of qualities, that about halves the size
COARSEST, TRIALS = 0.8, 4  # of that scale


def is_enough(frames: list[Frame]) -> bool:
    return len(frames) >= MOST_FRAMES or len(frames) * frames[0].y.size >= MOST_PIXELS


def is_free(encoding: Encoding, codec: str) -> bool:
    """Whether there is a quality to choose, and the user has not."""
    is_set = encoding.crf is not None or encoding.lossless or encoding.hardware
    return not is_set and CODECS[codec].default_crf is not None


def fitted(
    encoding: Encoding, codec: str, info: VideoInfo, frames: list[Frame], origin: Fraction
) -> Encoding:
    """`origin` is the source's time at the frames' time zero."""
    first, last = origin + frames[0].time, origin + frames[-1].time + frames[-1].duration / 2
    if not (spent := info.spent and info.spent(first, last)):
        return encoding
    scale, crf = CODECS[codec].max_crf, CODECS[codec].default_crf or 0
    if 8 * sum(spent) > AMPLE * len(frames) * frames[0].y.size:
        return encoding
    wider = max(1, frames[0].y.size / math.prod(info.shape or frames[0].y.shape))  # side by side
    for _ in range(TRIALS):
        key, rest = _trial(replace(encoding, crf=crf), codec, info, frames)
        # In a long clip the frames between the key frames decide, so they must fit by themselves.
        growth = (key + rest) / sum(spent), rest / (spent.rest + spent.key / 4)
        excess = max(growth) / (GROWTH * wider)
        if excess <= TOLERATED or crf >= COARSEST * scale:
            break
        crf = min(crf + math.ceil(HALVING * scale * math.log2(excess)), math.ceil(COARSEST * scale))
    if crf != CODECS[codec].default_crf:
        log.debug("--crf %d keeps the output near the size of its source", crf)
    return replace(encoding, crf=crf)


def _trial(encoding: Encoding, codec: str, info: VideoInfo, frames: list[Frame]) -> Spent:
    with av.open(io.BytesIO(), "w", "matroska") as output:
        encoder = Encoder(output, codec, encoding, info, frames[0], live=False, quiet=True)
        for frame in frames:
            encoder.write(frame)
        encoder.finish()
    return Spent(encoder.first_bytes, encoder.bytes - encoder.first_bytes)
