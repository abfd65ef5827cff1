"""Draws scenes whose dry version is known, for the tests of derain and desnow."""

import functools
from dataclasses import replace

import cv2
import numpy as np

from tests.helpers import apply, grey_frame, luma, psnr

HEIGHT = 240
WIDTH = 320
FRAMES = 16
SETTLED = slice(6, -2)  # the frames that have a background and both neighbours
TILE_1080P = 96  # pixels; the detector marks the tiles in or beside which something falls
STAGES = {"rain": "derain", "snow": "desnow"}
CAMERAS = {
    "fixed": lambda i: (0, 0),
    "swaying": lambda i: (0.8 * np.sin(i), 0.6 * np.cos(1.7 * i)),
    "panning": lambda i: (-3.3 * i, 0.4 * i),
}


@functools.cache
def background():
    noise = np.random.default_rng(0).normal(size=(HEIGHT, WIDTH)).astype(np.float32)
    return 100 + 22 * sum(cv2.GaussianBlur(noise, (0, 0), sigma) * sigma for sigma in (1, 3, 10))


@functools.cache
def scene(camera="fixed", draw=None):
    frames = []
    for i in range(FRAMES):
        matrix = np.column_stack([np.eye(2), CAMERAS[camera](i)])
        size, border = (WIDTH, HEIGHT), cv2.BORDER_REFLECT
        image = cv2.warpAffine(background(), matrix, size, None, cv2.INTER_CUBIC, border)
        if draw:
            draw(image, i)
        frames.append(grey_frame(image, i))
    return frames


def pedestrian(level):
    def draw(image, i):
        x, stride = 60 + 2 * i, round(10 * np.sin(i / 2))
        cv2.circle(image, (x, 92), 5, level, -1)
        cv2.line(image, (x, 102), (x, 126), level, 10)
        for foot in x - stride, x + stride:
            cv2.line(image, (x, 126), (foot, 152), level, 4)

    return draw


def flier(radius, level, speed):
    return lambda image, i: cv2.circle(image, (10 + speed * i, 120), radius, level, -1)


def lorry(image, i):
    image[70:170, 9 * i : 9 * i + 140] = 3 * background()[:100, :140] - 180


def wet(frames, kind, amount=0.5, **more):
    return apply("simulate", frames, **{kind: amount}, **more)


def gain(result, given, dry, part=SETTLED):
    before, after = (psnr(luma(frames)[part], luma(dry)[part]) for frames in (given, result))
    return after - before


def column(frames, name):
    return np.array([frame.measurements[name] for frame in frames])


def flakes(frames, count, radius, speed, level, blur=0.6):
    random = np.random.default_rng(1)
    starts = random.uniform(0, (WIDTH, HEIGHT), (count, 2))
    speeds = speed * random.uniform(0.8, 1.2, count)
    result = []
    for i, frame in enumerate(frames):
        cover = np.zeros(frame.y.shape, np.float32)
        for (x, y), fall in zip(starts, speeds, strict=True):
            cv2.circle(cover, (int(x), int(y + fall * i) % HEIGHT), radius, 0.8, -1)
        cover = cv2.GaussianBlur(cover, (0, 0), blur)
        result.append(grey_frame(frame.y + cover * (level - frame.y.astype(float)), i))
    return result


def in_colour(frames):
    tint = np.uint8(np.linspace(118, 138, WIDTH // 2)[None].repeat(HEIGHT // 2, 0))
    return [replace(frame, u=tint) for frame in frames]
