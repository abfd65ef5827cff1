"""Draws a short clip of weather, and takes stacks of frames from it as the stage does."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np

from training import camera
from training.material import Material
from training.rng import Rng
from training.scenes import TICKS, Shot, dry_clip, under_lamp, under_sky
from training.weather import Climate, Weather
from vidfix.analysis import motion
from vidfix.frame import Array, Frame, Plane, resize
from vidfix.stage import Window
from vidfix.stages.derain.adaptive.background import Background, track_background
from vidfix.stages.derain.adaptive.levels import DETECTOR
from vidfix.stages.derain.adaptive.stack import FrameStack, Neighbours

SAMPLES_PER_CLIP = 5
ADDED_STEPS = 4  # what particles add is kept in parts of a level
# The frames behind and ahead: a file, a live source, and the ends of a scene.
WINDOWS = {(2, 2): 0.72, (3, 1): 0.2, (4, 0): 0.03, (0, 2): 0.03, (2, 1): 0.01, (1, 2): 0.01}


class Format(NamedTuple):
    """Describes a size of video. A clip is a square crop of such a frame."""

    height: int  # of the whole frame, in pixels
    side: int  # of the crop, in pixels
    motion_scale: int  # by which the whole frame is reduced for estimating its motion

    @property
    def pixels(self) -> int:
        return self.height**2 * 16 // 9


FORMATS = {
    240: Format(240, 192, 1),
    360: Format(360, 256, 1),
    540: Format(540, 384, 2),
    720: Format(720, 384, 4),
    1080: Format(1080, 576, 8),
    2160: Format(2160, 768, 16),
}


class Sample(NamedTuple):
    """Holds one frame with weather, and its ground truth."""

    stack: FrameStack
    truth: Plane  # the dry luma
    moving: Plane  # 1 on what moves and must not be harmed
    added: Plane  # what the particles added, without their mean haze, in ADDED_STEPS
    widest: float  # the widest particle in focus, in pixels
    is_outlined: bool  # in real footage, `moving` is only what has changed


def samples(material: Material, rng: Rng, video: Format, climate: Climate) -> Iterator[Sample]:
    """Yield a few consecutive frames of one new clip."""
    # Large frames are seldom sharp down to their pixels, and are far cheaper to draw small.
    softness = rng.one_of([1, 1.5, 2]) * max(1, video.height / 1080) if video.height > 360 else 1
    softness = min(softness, max(1, video.height / 360))
    scale = video.height / 360 / softness * rng.between(0.65, 1.5)
    shot = Shot.draw(material, rng, round(video.side / softness), scale, climate)
    weather = Weather.draw(rng, scale, climate, shot.is_dry, shot.is_infrared)
    dry, moving = dry_clip(material, rng, shot, weather)
    if weather.kind == "sky" or rng.happens(0.04):
        dry = under_sky(dry, rng)
    beam = None
    if rng.happens(0.6 if weather.kind in ("curtain", "splashes") else 0.06):
        dry, beam = under_lamp(dry, rng)
    wet = weather.over(dry, shot.ticks, rng, scale, beam)
    truths, frames = camera.filmed(dry, wet, video.side, rng)
    if rng.happens(0.8):
        frames = camera.encoded(frames, rng)
    if shot.is_dry:  # Whatever the encoder did to it must stay.
        truths = frames

    for index, stack in _stacks(frames, shot, video, rng):
        added = (wet[index][..., 0] - dry[index][..., 0]).clip(0)
        added -= cv2.blur(added, (2 * round(12 * scale) + 1,) * 2)
        yield Sample(
            stack,
            truths[index].y,
            resize(np.uint8(moving[index]), stack.current.shape),
            np.uint8(resize(ADDED_STEPS * added, stack.current.shape).clip(0, 255)),
            weather.widest * softness,
            shot.camera != "filmed",
        )


def _stacks(
    frames: list[Frame], shot: Shot, video: Format, rng: Rng
) -> Iterator[tuple[int, FrameStack]]:
    """Yield the last frames that have neighbours, each with its index."""
    for frame in frames:
        motion.estimate_at(frame, frame.y.size // video.motion_scale**2)
    intervals: Array = np.diff(shot.ticks[:-2], prepend=0) / TICKS
    first, memory = max(2, len(intervals) - SAMPLES_PER_CLIP), None
    for index, seconds in enumerate(intervals):
        behind, ahead = rng.weighted(WINDOWS) if index >= first else (2, 2)
        past, future = frames[:index][::-1][:behind], frames[index + 1 :][:ahead]
        window = Window(frames[index], tuple(past), tuple(future))
        if (neighbours := Neighbours.nearest(window)) is None:
            memory = None
            continue
        stack = FrameStack.of(neighbours)
        memory = track_background(
            memory, stack.luma, window, DETECTOR.reduction(video.pixels), seconds
        )
        if index >= first:
            background = Background.of(stack.luma) if behind < 2 or rng.happens(0.06) else memory
            yield index, stack._replace(background=background.luma)
