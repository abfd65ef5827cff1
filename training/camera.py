"""Simulates a camera, which rescales, adds noise, sharpens and encodes a scene and its weather."""

import cv2
import numpy as np

from training.rng import Rng
from vidfix.frame import Array, Frame, resize
from vidfix.media.recompress import Recompressor


def filmed(dry: list[Array], wet: list[Array], side: int, rng: Rng) -> tuple[list[Frame], ...]:
    """Return both clips as square frames with the same noise, which the stage must leave."""
    sigma = rng.between(0.3, 3) if rng.happens(0.9) else rng.between(3, 14)
    # Each frame takes another part of one field, which is far cheaper than new noise.
    field = rng.standard_normal((side + 64,) * 2, np.float32)
    field = cv2.GaussianBlur(field, (0, 0), rng.between(0.25, 1))
    field *= sigma / field.std()
    sharpening, radius = rng.between(0.3, 2) * rng.happens(0.35), rng.between(0.7, 2.2)

    def noise(length: int) -> Array:
        top, left = rng.integers(len(field) - length, size=2)
        return field[top : top + length, left : left + length]

    def frame(image: Array, noises: tuple[Array, ...], index: int) -> Frame:
        planes = list(cv2.split(image))
        if sharpening:
            planes[0] += sharpening * (planes[0] - cv2.GaussianBlur(planes[0], (0, 0), radius))
        noisy = (
            cv2.add(resize(plane, each.shape), each, dtype=cv2.CV_8U)
            for plane, each in zip(planes, noises, strict=True)
        )
        return Frame(*noisy, index=index)

    noises = [(noise(side), noise(side // 2) / 2, noise(side // 2) / 2) for _ in dry]
    return tuple(list(map(frame, clip, noises, range(len(clip)))) for clip in (dry, wet))


def encoded(frames: list[Frame], rng: Rng) -> list[Frame]:
    """Return the frames after H.264, which is now and then starved of bits."""
    crf = rng.uniform(28, 37) if rng.happens(0.22) else rng.uniform(15, 28)
    encoder = Recompressor(frames[0].y.shape, crf, reorder=rng.happens(0.7))
    return [done for frame in frames for done in encoder.push(frame)] + encoder.drain()
