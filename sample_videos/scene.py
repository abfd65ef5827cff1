"""Draws a synthetic street with people and cars, for the samples and the benchmarks."""

import math
from collections.abc import Iterator
from fractions import Fraction

import cv2
import numpy as np

from sample_videos import scenery
from sample_videos.canvas import Canvas, rgb
from sample_videos.scenery import FAR_KERB, FRONTS, LAWN
from sample_videos.traffic import Car, Pedestrian
from vidfix.colour import Colour
from vidfix.frame import Array, Frame

FPS = 25
COLOUR = Colour("bt709")
PAN = 0.1  # frame heights each way
PAN_SECONDS = 6  # there and back
MOONLIGHT = 0.19 * rgb(0xB4C4FF)
LAMP_GLOW = 0.2 * rgb(0xFFC070)

HOUSES = [(5.2, 0x8A4632), (4.8, 0xD6A548), (5.4, 0x4D6C84), (4.6, 0x9C3B30), (5.2, 0xD3C4A4),
          (4.8, 0x5B7A5E), (5.4, 0x7A4A3A), (4.8, 0xCB7F48), (5.0, 0x8894A3)]  # fmt: skip
GREENS = [0x5B8A34, 0x47772F, 0x7B9432, 0xB08A2C]
FAR_TREES = [(2.2, 7.5), (19.5, 7.0), (33, 7.5)]  # position along the street, and height
FAR_LAMPS = [(x, 0, FAR_KERB + 0.5) for x in (40.0, 26.0, 13.0)]
NEAR_LAMPS = [(x, 0, LAWN + 0.4) for x in (26, 12.5)]
TRAFFIC: list[Pedestrian | Car] = [  # the farthest first
    Pedestrian(24, 23.6, -1.3, 0xD9D4C7),
    Pedestrian(6, 23.4, 1.3, 0xE0A82E),
    Pedestrian(16.5, 22.9, -1.2, 0x3C78B5, 0x4A4238),
    Pedestrian(28, 22.8, 1.4, 0xB5402F),
    Car(17.5, 19, -4.5, 0xC42A24),
    Car(12.5, 15.4, 4.5, 0x2F6DB0),
    Pedestrian(20, 13.4, -1.4, 0x2F6B4F, 0x6B5B45),
    Pedestrian(3.4, 13.2, 1.35, 0xC8372D, hair=0x8A5A2B),
    Pedestrian(2.6, 12.7, 1.35, 0x2A3A57, 0x55606E),
    Pedestrian(11.2, 11.4, -1.25, 0xE8E2D2, 0x33507A),
]


def frames(
    width: int, height: int, count: int, *, pan: bool = False, night: bool = False
) -> Iterator[Frame]:
    """Yield clean 4:2:0 frames at 25 fps, the same on every call. With `pan` the camera swings."""
    margin = math.ceil(PAN * height) if pan else 0
    back, front = _set(width + 2 * margin, height, night)
    light = _night_light(back) if night else np.float32(1)
    through = 1 - front.pixels[..., 3:]
    for index in range(count):
        canvas = Canvas(back.pixels.copy(), back.centre)
        for moving_object in TRAFFIC:
            moving_object.draw(canvas, index / FPS)
        image = (canvas.pixels * through + front.pixels)[..., :3] * light
        swing = margin * math.sin(2 * math.pi * index / FPS / PAN_SECONDS)
        centre = margin + swing + (width - 1) / 2, (height - 1) / 2
        yield _frame(cv2.getRectSubPix(image, (width, height), centre), index)


def _set(width: int, height: int, night: bool) -> tuple[Canvas, Canvas]:
    """Return what lies behind the traffic, and what stands in front of it."""
    back, front = (Canvas(np.zeros((height, width, 4), np.float32), width / 2) for _ in range(2))
    scenery.sky(back, np.random.default_rng(3))
    random = np.random.default_rng(1)
    scenery.ground(back, random)

    def plant(layer: Canvas, x: float, z: float, tallness: float) -> None:
        card = scenery.tree(layer, random, (x, 0, z), tallness, rgb(random.choice(GREENS)))
        back.shadow(card, (x, 0, z))
        layer.stand(card, (x, 0, z))

    for x in np.arange(92.0, 44, -6).tolist():
        plant(back, x, FRONTS + random.uniform(1, 9), random.uniform(7, 11))
    x = sum(frontage for frontage, _ in HOUSES) - 5.0
    for frontage, colour in reversed(HOUSES):
        x -= frontage
        scenery.house(back, random, x, frontage + 0.04, rgb(colour), night)
    for x, tallness in FAR_TREES:
        plant(back, x, FAR_KERB + 2.6, tallness)
    plant(front, 19.5, LAWN - 2, 7.5)
    for layer, feet in [(back, FAR_LAMPS), (front, NEAR_LAMPS)]:
        for foot in feet:
            card = scenery.lamp(layer, foot, night)
            back.shadow(card, foot)
            layer.stand(card, foot)
    return back, front


def _night_light(canvas: Canvas) -> Array:
    """Return a map of moonlight, with a glow around each lamp and a pool of light below it."""
    rows, columns = np.indices(canvas.pixels.shape[:2], np.float32)
    glow = np.zeros_like(rows)
    for x, _, z in FAR_LAMPS + NEAR_LAMPS:
        for height, across, down in [(3.8, 1.2, 1.2), (0, 4, 1.2)]:
            column, row, metre = canvas.project((x, height, z))
            distance = np.hypot((columns - column) / across, (rows - row) / down) / metre
            glow += (1 + distance**2) ** -1.5
    light: Array = MOONLIGHT + glow[..., None] * LAMP_GLOW
    return light


def _frame(image: Array, index: int) -> Frame:
    height, width = image.shape[:2]
    chroma = np.zeros(((height + 1) // 2, (width + 1) // 2), np.uint8)
    blank = Frame(np.zeros((height, width), np.uint8), chroma, chroma, COLOUR, Fraction(index, FPS))
    return blank.with_bgr(cv2.convertScaleAbs(np.maximum(image, 0), alpha=255))
