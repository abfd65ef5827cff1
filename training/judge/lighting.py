"""Lays fog and darkness over a scene. `light` is linear, and an `image` is as it is displayed.

Fog gives a stack of three: the scene as seen, as it should be shown, and the airlight alone.
Whatever follows is done to all three alike.
"""

import cv2
import numpy as np

from training.judge.scenery import DRAWN, HEIGHTS, cloud
from training.judge.views import LUMA, SKY, guided
from training.rng import Rng
from vidfix.frame import Array, resize

GAMMA = 2.2
BLUER = np.array([1, 0, -1], np.float32)
MAX_GAIN = 4  # of contrast, that clearing may ask for
NEAR_CLEARING = 0.75  # the share of the fog before the nearest ground that is cleared
KEPT_DEPTH = 0.2  # the share of the further optical depth that stays, so that far things look far


def power(values: Array, exponent: float) -> Array:
    return np.exp(np.log(values.clip(1e-6), dtype=np.float32) * np.float32(exponent))


def brightness(light: Array) -> float:
    return float(power(light[::4, ::4] @ LUMA, 1 / GAMMA).mean()) + 1e-4


def in_fog(image: Array, nearness: Array, sky: Array, rng: Rng, *, even: bool) -> Array:
    """Return the stack of light in fog, which also dims the scene, and blurs what is far off."""
    exponent = rng.uniform(0, 0.4) if even else rng.uniform(0.8, 2.2)
    depth = _depth(nearness, exponent, rng.uniform(0.3, 0.9) if rng.happens(0.2) else 0.1, rng)
    transmission = _transmission(image, rng.between(0.12, 1.0) * depth, rng)
    warmth = rng.normal(-0.02, 0.055)
    colour = np.float32([1 - warmth, rng.normal(1, 0.01), 1 + warmth]) * rng.uniform(0.6, 0.97)
    shading = rng.uniform(-0.1, 0.25) * (0.5 - HEIGHTS) + rng.uniform(0, 0.05) * cloud(rng, 2)
    airlight = colour * (1 + shading[..., None])

    image = image * rng.uniform(0.6, 1)
    blurred = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.6, 2))
    image += (1 - transmission) * rng.uniform(0, 0.7) * (blurred - image)
    image += sky * rng.uniform(0.8, 1) * (airlight - image)

    nearest = 1 - (1 - NEAR_CLEARING) * (1 - float(np.quantile(transmission[::2, ::2], 0.85)))
    cleared = nearest * power(transmission / nearest, KEPT_DEPTH)
    gamma = min(rng.uniform(1, 2.8), GAMMA)  # Cameras give the veil less weight than physics does.
    stack = _veiled(power(image, gamma), power(airlight, gamma), transmission, cleared)
    return power(stack, GAMMA / gamma)


def in_haze(image: Array, nearness: Array, rng: Rng) -> Array:
    """Return the stack of images under an even haze, through a camera that does not adapt."""
    black = float(np.quantile(image[::2, ::2], 0.003)) * rng.uniform(0.5, 1)
    image = power((image - black) / (1 - black), rng.uniform(0.8, 1.25))
    depth = _depth(nearness, max(rng.uniform(-0.15, 0.4), 0), rng.uniform(0, 0.1), rng)
    depth *= np.exp(max(rng.uniform(-1.5, 1.5), 0) * (0.5 - HEIGHTS))
    transmission = _transmission(image, rng.between(0.18, 1.2) * depth, rng)
    airlight = np.float32(rng.uniform(0.7, 1) * rng.normal(1, 0.02, 3))
    return _veiled(image, airlight, transmission, np.ones_like(transmission))


def in_clear_air(image: Array, nearness: Array, rng: Rng) -> Array:
    """Return the image with the trace of haze that a clear day has."""
    depth = _depth(nearness, rng.uniform(1, 2.2), 0.1, rng)
    transmission = _transmission(image, rng.uniform(0, 0.008) * depth, rng)
    return image + (1 - transmission) * (rng.uniform(0.6, 0.95) - image)


def _depth(nearness: Array, exponent: float, patchiness: float, rng: Rng) -> Array:
    """Return the depth of fog along each ray, as a share of the usual one."""
    depth, on_land = power(nearness.clip(SKY), -exponent), nearness > 2 * SKY
    depth /= np.median(depth[on_land]) if on_land.any() else 1
    return depth * np.exp(patchiness * cloud(rng, rng.uniform(2, 4)))


def _transmission(image: Array, depth: Array, rng: Rng) -> Array:
    radius, softness = int(rng.integers(1, 10)), rng.between(3e-4, 2e-2)
    return guided(image @ LUMA, np.exp(-depth), radius, softness).clip(1e-3, 1)[..., None]


def _veiled(scene: Array, airlight: Array, transmission: Array, cleared: Array) -> Array:
    cleared = cleared.clip(transmission, MAX_GAIN * transmission)
    shares = np.stack([transmission, cleared, np.zeros_like(cleared)])
    return airlight + shares * (scene - airlight)


def spotlit(light: Array, rng: Rng) -> Array:
    """Return a well-lit subject on a dark background, which is meant to be dark."""
    mask = np.zeros(DRAWN, np.float32)
    centre = (rng.uniform(0.4, 0.6, 2) * DRAWN[::-1]).tolist()
    size = (rng.uniform(0.4, 0.8, 2) * DRAWN[::-1]).tolist()
    cv2.ellipse(mask, (centre, size, 0), 1, -1)
    lit = cv2.GaussianBlur(mask, (0, 0), rng.between(0.5, 4))[..., None]
    return light * np.maximum(lit, rng.between(0.001, 0.02))


def behind_posts(light: Array, texture: Array, rng: Rng) -> Array:
    """Put dark bushes and posts close to the camera, where no fog reaches them."""
    rows, columns = DRAWN
    sides = np.linspace(-1, 1, columns) ** 2 + HEIGHTS
    mask = (cloud(rng, 3) + 0.5 * cloud(rng, 20) + sides > rng.uniform(1.6, 3.5)).astype(np.uint8)
    for x in rng.uniform(0, columns, rng.integers(4)):
        top = int(x + rng.uniform(-30, 30)), int(rng.uniform(-0.3, 0.5) * rows)
        cv2.line(mask, (int(x), rows), top, 1, int(rng.uniform(1, 7)))
    alpha = cv2.GaussianBlur(mask.astype(np.float32), (0, 0), 0.6)[..., None]
    near = resize(texture, DRAWN)[::-1] ** 2 * rng.uniform(0.02, 0.4)
    result: Array = light + alpha * (near - light)
    return result


def at_night(light: Array, sky: Array, mean: float, rng: Rng, *, foggy: bool) -> Array:
    """Dim the scene to a `mean`, mostly with a black sky, pools of light and lamps."""
    if rng.happens(0.7):
        pools = np.exp(rng.between(0.15, 0.9) * cloud(rng, 2) + rng.uniform(0, 2) * HEIGHTS)
        tint = np.array([rng.uniform(0.4, 1.3), 1, rng.uniform(0.9, 1.5)], np.float32)
        if rng.happens(0.5):  # The last of the daylight is blue, and lamps light only the ground.
            tint = tint * np.exp(rng.uniform(0, 2.5) * (0.5 - HEIGHTS[..., None]) * BLUER)
        light = light * (1 - sky * rng.uniform(0 if foggy else 0.85, 1)) * pools[..., None] * tint
    light = light * (mean / brightness(light[0])) ** GAMMA
    if rng.happens(0.65):
        lamps = np.zeros_like(light[0])
        for _ in range(rng.integers(1, 14)):
            place = int(rng.uniform(0, DRAWN[1])), int(rng.uniform(0.1, 0.7) * DRAWN[0])
            colour = rng.uniform(1, 4) * np.array([rng.uniform(0.2, 1), rng.uniform(0.5, 1), 1])
            cv2.circle(lamps, place, int(rng.uniform(1, 3.5)), colour.tolist(), -1)
        glow = rng.uniform(0.1, 0.8) * (3 if foggy else 1)
        light += cv2.GaussianBlur(lamps, (0, 0), 0.8)
        light += glow * cv2.GaussianBlur(lamps, (0, 0), rng.uniform(3, 9))
    return light
