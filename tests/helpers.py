"""Small tools that many tests share."""

from fractions import Fraction

import numpy as np

from vidfix import stages
from vidfix.engine.chain import Chain
from vidfix.frame import Frame


def grey_frame(luma, index=0):
    """A colourless 4:2:0 frame at 25 fps."""
    luma = np.clip(np.rint(luma), 0, 255).astype(np.uint8)
    chroma = np.full([(side + 1) // 2 for side in luma.shape], 128, np.uint8)
    return Frame(luma, chroma, chroma, time=Fraction(index, 25))


def apply(name, frames, *, method=None, live=False, **parameters):
    """Frames after one stage. What it recorded is in their `measurements`."""
    kind = stages.find(name)
    stage = kind.methods[method or kind.default_method](**parameters)
    return list(Chain([(name, stage)], live=live).stream(frames))


def luma(frames):
    return np.stack([frame.y for frame in frames]).astype(np.float32)


def psnr(result, truth):
    error = np.mean((np.asarray(result, np.float64) - truth) ** 2)
    return 10 * np.log10(255**2 / max(error, 1e-10))
