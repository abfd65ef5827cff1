"""Renders one whole frame of a sample clip, at 30 fps, through each of several chains.

After a change that is meant to alter an image: python -m tests.references.cases NAME...
"""

import itertools
import sys
from pathlib import Path

import cv2

from tests.helpers import SAMPLES, at_rate
from vidfix.config import load
from vidfix.engine.chain import Chain
from vidfix.media.reading import open_source

SHAPE = (180, 320)  # rows and columns
FRAMES = 40
CASES = {
    "rain": ("rain", "rain"),
    "snow": ("snow", "snow"),
    "fog": ("fog", "fog"),
    "night": ("night", "night"),
    "edges": ("edges", "clear"),
    "denoise": (["denoise"], "night"),
    "contrast": (["contrast"], "fog"),
    "sharpen": (["sharpen"], "clear"),
    "retinex": (["retinex"], "night"),
}


def before_and_after(name):
    config, clip = CASES[name]
    with open_source(str(SAMPLES / f"{clip}.mp4")) as source:
        frames = at_rate([each.resized(SHAPE) for each in itertools.islice(source, FRAMES)], 30)
    results = list(Chain(load(config).stages).stream(frames))
    return frames[-5].bgr, results[-5].bgr


def stored(name):
    return str(Path(__file__).with_name(f"{name}.png"))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        cv2.imwrite(stored(name), before_and_after(name)[1], [cv2.IMWRITE_PNG_COMPRESSION, 9])
