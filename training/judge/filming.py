"""Passes a stack of scenes through one ordinary camera. The first sets its automatic controls."""

import cv2
import numpy as np

from sample_videos.canvas import clouds
from training.judge.lighting import GAMMA, power
from training.judge.scenery import DRAWN, HEIGHTS
from training.judge.views import LUMA
from training.rng import Rng
from vidfix.frame import Array, resize

ACROSS = np.linspace(-0.5, 0.5, DRAWN[1], dtype=np.float32)
KEPT = 0.15  # the share of its level that every pixel keeps in the other images of a stack


def developed(light: Array, rng: Rng, *, foggy: bool, dark: bool) -> Array:
    """Apply a lens, and a camera's white balance, tone curve, black level and saturation."""
    shading = rng.uniform(0, 0.2) * clouds(rng, (1, 1), DRAWN, 1)
    shading -= max(rng.uniform(-1, 1.2), 0) * (ACROSS**2 + (HEIGHTS - 0.5) ** 2 - 0.15)
    light = light * (np.exp(shading)[..., None] * np.float32(rng.normal(1, 0.04, 3)))
    images = power(light.clip(0, 1), rng.uniform(0.88, 1.15) / GAMMA)
    images += rng.uniform(-0.2, 0.6) * (images * images * (3 - 2 * images) - images)
    if not dark and rng.happens(0.6):  # Many cameras pull their black down.
        black = float(np.quantile(images[0, ::4, ::4], 0.005))
        black *= rng.uniform(0.2, 1 if foggy else 0.6)
        images = (images - black) / (1 - black * rng.uniform(0.3, 1))
    grey = (images @ LUMA)[..., None]
    is_infrared = rng.happens(0.25 if dark else 0.08)
    images = grey + (0 if is_infrared else rng.uniform(0.4, 1.6)) * (images - grey)
    if rng.happens(0.15 if foggy else 0.35):  # Others raise it.
        black = rng.uniform(0, 0.08 if dark else 0.16)
        images = black + images * (rng.uniform(0.75, 1) - black)
    return images


def focused(images: Array, rng: Rng, *, foggy: bool) -> Array:
    """Now and then, blur or sharpen the images."""
    if rng.happens(0.25):
        sigma, amount = rng.between(0.4, 1.2 if foggy else 2.5), -1.0
    elif rng.happens(0.5):
        sigma, amount = 1.0, rng.uniform(0.2, 1)
    else:
        return images
    blurred = np.stack([cv2.GaussianBlur(each, (0, 0), sigma) for each in images])
    return images + amount * (images - blurred)


def filed(images: Array, texture: Array, rng: Rng) -> list[Array]:
    """Return bytes, with what footage picks up: a dashboard, noise, a caption, bars and coding."""
    rows, columns = DRAWN
    images = np.maximum(images, KEPT * images[0])
    if rng.happens(0.12):
        dashboard = rng.uniform(0.55, 0.92) + rng.uniform(0, 0.3) * ACROSS**2 < HEIGHTS
        images[:, dashboard] = resize(texture, DRAWN)[::-1][dashboard] * rng.uniform(0.05, 0.3)
    images += rng.uniform(0, 0.012) * rng.standard_normal((*DRAWN, 1), np.float32)
    stack = list((255 * images[:, :, :: rng.sign()].clip(0, 1)).astype(np.uint8, order="C"))
    if rng.happens(0.2):
        text, scale = f"CAM {rng.integers(10**9)}", rng.uniform(0.25, 0.45)
        place = int(rng.uniform(0, 150)), rng.one_of([10, rows - 5])
        ink = (255, 255, 255) if rng.happens(0.8) else (0, 0, 0)
        stack = [cv2.putText(each, text, place, 0, scale, ink) for each in stack]
    if rng.happens(0.16):
        side, top = rng.one_of([(rng.integers(22, 98), 0), (0, rng.integers(8, 28))])
        inside, bars = (rows - 2 * top, columns - 2 * side), ((top, top), (side, side), (0, 0))
        stack = [np.pad(resize(each, inside), bars) for each in stack]
    if rng.happens(0.7):
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.uniform(55, 98))]
        stack[0] = cv2.imdecode(cv2.imencode(".jpg", stack[0], quality)[1], cv2.IMREAD_COLOR)
    return stack
