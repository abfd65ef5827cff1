"""Draws scenes under fog, darkness and a hunting exposure."""

import cv2
import numpy as np

from tests.helpers import apply
from vidfix.frame import Frame

SHAPE = 192, 256


def scene(seed=0, shape=SHAPE):
    """Return BGR floats: small patches of muted colours, from black to white."""
    random = np.random.default_rng(seed)
    patches = (shape[0] // 4, shape[1] // 4)
    colours = random.uniform(0, 255, (*patches, 1)) * random.uniform(0.7, 1, (*patches, 3))
    return cv2.resize(colours, shape[::-1], interpolation=cv2.INTER_NEAREST)


def foggy(image, transmission=0.5, airlight=225):
    return image * transmission + np.multiply(airlight, 1 - transmission)


def frame(image):
    image = np.dstack([image] * 3) if image.ndim == 2 else image
    return Frame.from_bgr(np.clip(np.rint(image), 0, 255).astype(np.uint8))


def still(name, image, **parameters):
    return apply(name, [frame(image)], **parameters)[0].bgr.astype(float)


def hunting(image, count=40):
    return [frame(image * gain) for gain in np.random.default_rng(1).uniform(0.95, 1.05, count)]


def jitter(frames):
    """Return the σ of the mean luma's steps between frames, once a stage has settled."""
    return np.diff([each.y.mean() for each in frames[10:]]).std()


def saturation(image):
    return 1 - image.min(-1) / np.maximum(image.mean(-1), 1)
