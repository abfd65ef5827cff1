"""Scenes under fog, darkness and a hunting exposure."""

import cv2
import numpy as np

from tests.helpers import apply
from vidfix.frame import Frame

SHAPE = 192, 256


def scene(seed=0, shape=SHAPE):
    """BGR floats: small patches of muted colours, from black to white."""
    random = np.random.default_rng(seed)
    patches = (shape[0] // 4, shape[1] // 4)
    colours = random.uniform(0, 255, (*patches, 1)) * random.uniform(0.7, 1, (*patches, 3))
    return cv2.resize(colours, shape[::-1], interpolation=cv2.INTER_NEAREST)


def foggy(picture, transmission=0.5, airlight=225):
    return picture * transmission + np.multiply(airlight, 1 - transmission)


def frame(picture):
    picture = np.dstack([picture] * 3) if picture.ndim == 2 else picture
    return Frame.from_bgr(np.clip(np.rint(picture), 0, 255).astype(np.uint8))


def still(name, picture, **parameters):
    return apply(name, [frame(picture)], **parameters)[0].bgr.astype(float)


def hunting(picture, count=40):
    return [frame(picture * gain) for gain in np.random.default_rng(1).uniform(0.95, 1.05, count)]


def jitter(frames):
    """How much the mean brightness jumps between frames, once a stage has settled."""
    return np.diff([each.y.mean() for each in frames[10:]]).std()


def saturation(picture):
    return 1 - picture.min(-1) / np.maximum(picture.mean(-1), 1)
