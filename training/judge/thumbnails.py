"""Draws labelled thumbnails: a clear view, under fog or darkness, through an ordinary camera.

Whatever could pass for fog in clear air is drawn too: overcast skies, snow, bare ground, blur and
cameras with raised blacks. Images are BGR, from 0 to 1, and `light` is linear.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sample_videos.canvas import clouds
from training.judge.views import LUMA, SKY, View, guided, heights
from training.rng import Rng
from vidfix.analysis.judge import SHAPE, Verdict
from vidfix.frame import Array, resize

DRAWN = (160, 280)  # rows and columns, before the reduction to the network's size
GAMMA = 2.2
HEIGHTS = heights(DRAWN[0])
MIN_CONTRAST = 0.035  # of white, in a view's upper part, for fog to be drawn over it
UNKNOWN = math.nan


class Example(NamedTuple):
    thumbnail: Array  # BGR bytes
    labels: Verdict  # each 1, 0 or UNKNOWN


def draw(views: list[View], things: list[Array], count: int, rng: Rng) -> list[Example]:
    """Return examples of the views, some with `things` in them, which are BGRA cut-outs."""
    weights = np.array([view.weight for view in views])
    chosen = rng.choice(len(views), count, p=weights / weights.sum())
    return [_example(views[index], things, rng) for index in chosen]


def _example(view: View, things: list[Array], rng: Rng) -> Example:
    is_close = rng.happens(0.1)
    image, nearness = _cropped(view.image, rng.one_of(view.nearness), rng, close=is_close)
    if not view.is_dim and rng.happens(0.07):
        image, nearness = _tiled(rng), np.ones_like(nearness)
    # Fog over a bare scene leaves nothing to restore, and looks like any plain surface.
    can_be_foggy = not (view.is_dim or is_close) and _contrast(image) > MIN_CONTRAST
    is_foggy = can_be_foggy and rng.happens(0.65 if nearness.min() <= SKY else 0.35)
    is_dark = not view.is_dim and rng.happens(0.04 if is_foggy else 0.22)
    is_dusk = not (is_dark or view.is_dim) and rng.happens(0.22 if is_foggy else 0.1)

    is_bare = not (is_foggy or view.is_dim) and rng.happens(0.3)
    if is_bare:
        image = rng.one_of([_bare_ground, _bare_room, _bare_sky])(image, rng)
        nearness = np.ones_like(nearness)
    if things and rng.happens(0.55 if is_bare else 0.3):
        image, nearness = _with_things(image, nearness, things, rng)
    sky = guided(image @ LUMA, (nearness < 2 * SKY).astype(np.float32), 4).clip(0, 1)[..., None]
    if not view.is_dim:
        image = _in_winter(image, sky, rng)
    light = image.clip(1e-4, 1) ** GAMMA
    # Smog, and fog from above, hardly vary with depth.
    is_even = is_foggy and (rng.happens(0.3) or nearness.min() == 1)
    is_plain_haze = is_even and (rng.happens(0.5) or nearness.min() == 1)
    if is_plain_haze:
        light = _hazed(image, rng) ** GAMMA
    elif is_foggy or (not view.is_dim and rng.happens(0.2)):
        light = _through_air(light, nearness, rng, foggy=is_foggy, even=is_even)
    if rng.happens(0.25):
        light = _behind_posts(light, view.image, rng)

    if is_dark or is_dusk:
        brightness = rng.uniform(0.24, 0.4) if is_dusk else rng.uniform(0.03, 0.22)
        light = _at_night(light, sky, brightness, rng, foggy=is_foggy)
    elif not (view.is_dim or is_plain_haze):
        brightness = rng.uniform(0.6, 0.8) if rng.happens(0.2) else rng.uniform(0.33, 0.66)
        light *= (brightness / _brightness(light)) ** (GAMMA * rng.uniform(0.5, 1))
        if not is_foggy and rng.happens(0.04):
            light = _spotlit(light, rng)
    if is_plain_haze:
        image = light.clip(0, 1) ** (1 / GAMMA)
    else:
        image = _developed(light, rng, foggy=is_foggy, dark=is_dark or view.is_dim)
    darkness = UNKNOWN if is_dusk else float(is_dark or view.is_dim)
    grading = float(not is_even) if is_foggy else UNKNOWN
    # Each kind of fog is told from clear air alone, which one linear layer does far better.
    fog, haze = (UNKNOWN, 1.0) if is_plain_haze else (1.0, UNKNOWN)
    labels = Verdict(fog, haze, darkness, grading) if is_foggy else Verdict(0, 0, darkness, grading)
    return Example(_as_filed(image, view.image, rng), labels)


def _cropped(image: Array, nearness: Array, rng: Rng, *, close: bool) -> tuple[Array, Array]:
    """Return a crop of both. A `close` one tends to show only ground, a wall or sky."""
    width = rng.uniform(0.15, 0.5) if close else rng.uniform(0.45, 1)
    height = min(1, width * image.shape[1] / image.shape[0] * rng.uniform(0.5, 0.9))
    left, top = rng.uniform(0, 1 - width), rng.uniform(0, 1 - height)

    def crop(plane: Array) -> Array:
        rows = slice(int(top * len(plane)), int((top + height) * len(plane)))
        columns = slice(int(left * plane.shape[1]), int((left + width) * plane.shape[1]))
        return cv2.resize(plane[rows, columns], DRAWN[::-1])

    return crop(image), crop(nearness)


def _cloud(rng: Rng, cells: float) -> Array:
    return clouds(rng, (cells, cells), DRAWN, 3)


def _contrast(image: Array) -> float:
    """Return the deviation of the outlines in the upper two thirds of an image."""
    grey = image[: len(image) * 2 // 3] @ LUMA
    return float((cv2.GaussianBlur(grey, (0, 0), 1) - cv2.GaussianBlur(grey, (0, 0), 5)).std())


def _brightness(light: Array) -> float:
    return float(((light[::4, ::4] @ LUMA).clip(0) ** (1 / GAMMA)).mean()) + 1e-4


def _bare_ground(things: Array, rng: Rng) -> Array:
    """Return asphalt, ice or a wall, with markings and a few things on it."""
    shade = 1 + rng.uniform(0, 0.06) * _cloud(rng, 3) + rng.uniform(0, 0.04) * _cloud(rng, 24)
    colour = rng.uniform(0.3, 0.85) * rng.normal(1, 0.03, 3)
    ground = (shade[..., None] * colour).astype(np.float32)
    for _ in range(rng.integers(9) if rng.happens(0.7) else 0):
        paint = rng.one_of([(0.9, 0.9, 0.9), (0.3, 0.7, 0.8), (rng.uniform(0.1, 0.5),) * 3])
        ends = (rng.uniform(-0.2, 1.2, (2, 2)) * DRAWN[::-1]).astype(int).tolist()
        cv2.line(ground, ends[0], ends[1], paint, int(rng.uniform(1, 3.3)))
    covered = _cloud(rng, rng.uniform(2, 9)) > rng.uniform(0.6, 4)
    ground[covered] = things[covered]
    return cv2.GaussianBlur(ground.clip(0, 1), (0, 0), 0.6)


def _tiled(rng: Rng) -> Array:
    """Return bricks, roofs or windows: sharp patches that are like nothing in the footage."""
    grid = [round(side / rng.between(3, 16)) for side in DRAWN]
    colours = rng.uniform(0, 1, (*grid, 1)) * rng.uniform(rng.uniform(0.4, 1), 1, (*grid, 3))
    return cv2.resize(colours.astype(np.float32), DRAWN[::-1], interpolation=cv2.INTER_NEAREST)


def _bare_room(texture: Array, rng: Rng) -> Array:
    """Return a plain, unevenly lit wall above a floor or a desk."""
    wall, floor = (
        rng.uniform(0.3, 0.85) * rng.normal(1, rng.between(0.01, 0.15), 3) for _ in range(2)
    )
    edge = rng.uniform(0.5, 1.1) + rng.normal(0, 0.05) * np.linspace(-1, 1, DRAWN[1])
    room = np.where((edge > HEIGHTS)[..., None], wall, floor * (0.7 + 0.6 * texture))
    shade = 1 + rng.uniform(0, 0.12) * clouds(rng, (1, 1), DRAWN, 1)
    return cv2.GaussianBlur((room * shade[..., None]).astype(np.float32), (0, 0), 0.7).clip(0, 1)


def _bare_sky(texture: Array, rng: Rng) -> Array:
    """Return clouds, often above the sharp horizon of a sea or a plain."""
    clear = rng.uniform(0.5, 0.95) * (1 - rng.uniform(0, 1) * np.array([0, 0.2, 0.4]))
    cells = rng.uniform(1.5, 4), rng.uniform(2, 9)
    cover = (rng.uniform(0.1, 0.7) * clouds(rng, cells, DRAWN, 6) + rng.uniform(0, 0.8)).clip(0, 1)
    cloud = rng.uniform(0.35, 1) * rng.normal(1, 0.03, 3)
    sky = clear + cover[..., None] * (cloud - clear)
    if rng.happens(0.4):  # Thin, high cloud leaves the whole sky pale.
        sky += rng.uniform(0.3, 0.8) * (rng.uniform(0.6, 0.9) * np.array([1.1, 1, 0.95]) - sky)
    ripples = 1 + rng.uniform(0.02, 0.3) * clouds(rng, (12, 50), DRAWN, 3)[..., None]
    below = texture if rng.happens(0.4) else ripples * clear * rng.uniform(0.3, 0.8)
    is_sky = (rng.uniform(0.35, 1.4) > HEIGHTS)[..., None]
    return np.where(is_sky, sky, below).astype(np.float32).clip(0, 1)


def _with_things(
    image: Array, nearness: Array, things: list[Array], rng: Rng
) -> tuple[Array, Array]:
    """Stand a few cut-outs in the scene, each as far off as the ground at its foot."""
    image, nearness = image.copy(), nearness.copy()
    for _ in range(rng.integers(1, 4)):
        thing = rng.one_of(things)
        scale = rng.between(0.1, 0.75) * DRAWN[0] / max(thing.shape)
        rows, columns = (max(2, round(scale * side)) for side in thing.shape[:2])
        thing = resize(thing, (rows, columns)) / np.float32(255)
        foot = rng.integers(max(rows, DRAWN[0] // 2), DRAWN[0])
        left = rng.integers(DRAWN[1] - columns)
        place = np.s_[foot - rows : foot, left : left + columns]
        image[place] += thing[..., 3:] * (thing[..., :3] - image[place])
        nearness[place][thing[..., 3] > 0.5] = max(nearness[foot, left], 0.1)
    return image, nearness


def _in_winter(image: Array, sky: Array, rng: Rng) -> Array:
    """Now and then, make the sky overcast, or cover the ground with snow."""
    grey = image @ LUMA
    if rng.happens(0.35):
        overcast = rng.uniform(0.6, 1) + rng.uniform(0, 0.06) * _cloud(rng, 3)
        image = image + sky * (overcast[..., None] - image)
    if rng.happens(0.15):
        relief = grey - np.median(grey[-len(grey) // 3 :])
        ground = (rng.uniform(0.2, 0.6) < HEIGHTS) & (np.abs(relief) < 0.14)
        cover = guided(grey, ground.astype(np.float32), 3).clip(0, 1)[..., None]
        snow = rng.uniform(0.5, 0.92) + rng.uniform(0.2, 0.8) * relief
        image = image + cover * (snow[..., None] - image)
    return image


def _through_air(light: Array, nearness: Array, rng: Rng, *, foggy: bool, even: bool) -> Array:
    """Return the light after fog, or after the trace of haze that a clear day has."""
    depth = (1 / nearness.clip(SKY)) ** (rng.uniform(0, 0.4) if even else rng.uniform(1, 2.2))
    on_land = nearness > 2 * SKY
    depth /= np.median(depth[on_land]) if on_land.any() else 1
    patchiness = rng.uniform(0.3, 0.9) if rng.happens(0.2) else rng.uniform(0, 0.2)
    depth *= np.exp(patchiness * _cloud(rng, rng.uniform(2, 4)))
    density = rng.between(0.12, 0.9) if foggy else rng.uniform(0, 0.008)
    transmission = np.exp(-density * depth).astype(np.float32)
    guide = (light @ LUMA) ** (1 / GAMMA)
    radius, softness = int(rng.integers(3, 12)), rng.between(1e-3, 3e-2)
    transmission = guided(guide, transmission, radius, softness).clip(0, 1)[..., None]

    warmth = rng.normal(-0.03, 0.1)
    colour = np.array([1 - warmth, rng.normal(1, 0.015), 1 + warmth]) * rng.uniform(0.35, 0.95)
    shading = 1 + rng.uniform(-0.1, 0.35) * (0.5 - HEIGHTS) + rng.uniform(0, 0.06) * _cloud(rng, 2)
    airlight = (colour * shading[..., None]).astype(np.float32)
    if foggy:  # Fog also dims the scene, and blurs what is far off.
        light = light ** rng.uniform(0.85, 1.1) * rng.uniform(0.45, 1)
        blurred = cv2.GaussianBlur(light, (0, 0), rng.uniform(0.6, 2))
        light += (1 - transmission) * rng.uniform(0, 0.7) * (blurred - light)
    result: Array = airlight + transmission * (light - airlight)
    return result


def _hazed(image: Array, rng: Rng) -> Array:
    """Return the image under an even haze, as a camera that does not adapt would show it."""
    transmission = rng.uniform(0.25, 0.65) + rng.uniform(0, 0.3) * (HEIGHTS[..., None] - 0.5)
    airlight = rng.uniform(0.65, 1) * rng.normal(1, 0.02, 3)
    return np.float32(airlight + transmission * (image - airlight)).clip(1e-4, 1)


def _spotlit(light: Array, rng: Rng) -> Array:
    """Return a well-lit subject on a dark background, which is meant to be dark."""
    mask = np.zeros(DRAWN, np.float32)
    centre = (rng.uniform(0.4, 0.6, 2) * DRAWN[::-1]).tolist()
    size = (rng.uniform(0.4, 0.8, 2) * DRAWN[::-1]).tolist()
    cv2.ellipse(mask, (centre, size, 0), 1, -1)
    lit = cv2.GaussianBlur(mask, (0, 0), rng.between(0.5, 4))[..., None]
    return light * np.maximum(lit, rng.between(0.001, 0.02))


def _behind_posts(light: Array, texture: Array, rng: Rng) -> Array:
    """Put dark bushes and posts close to the camera, where no fog reaches them."""
    rows, columns = DRAWN
    sides = np.linspace(-1, 1, columns) ** 2 + HEIGHTS
    mask = (_cloud(rng, 3) + 0.5 * _cloud(rng, 20) + sides > rng.uniform(1.6, 3.5)).astype(np.uint8)
    for x in rng.uniform(0, columns, rng.integers(4)):
        top = int(x + rng.uniform(-30, 30)), int(rng.uniform(-0.3, 0.5) * rows)
        cv2.line(mask, (int(x), rows), top, 1, int(rng.uniform(1, 7)))
    alpha = cv2.GaussianBlur(mask.astype(np.float32), (0, 0), 0.6)[..., None]
    near = resize(texture, DRAWN)[::-1] ** 2 * rng.uniform(0.02, 0.4)
    result: Array = light + alpha * (near - light)
    return result


def _at_night(light: Array, sky: Array, brightness: float, rng: Rng, *, foggy: bool) -> Array:
    """Dim the scene to a mean `brightness`, mostly with a black sky, pools of light and lamps."""
    if rng.happens(0.7):
        pools = np.exp(rng.between(0.15, 0.9) * _cloud(rng, 2) + rng.uniform(0, 2) * HEIGHTS)
        tint = np.array([rng.uniform(0.4, 1.3), 1, rng.uniform(0.9, 1.5)], np.float32)
        light = light * (1 - sky * rng.uniform(0.3 if foggy else 0.85, 1)) * pools[..., None] * tint
    light = light * (brightness / _brightness(light)) ** GAMMA
    if rng.happens(0.65):
        lamps = np.zeros_like(light)
        for _ in range(rng.integers(1, 14)):
            place = int(rng.uniform(0, DRAWN[1])), int(rng.uniform(0.1, 0.7) * DRAWN[0])
            colour = rng.uniform(1, 4) * np.array([rng.uniform(0.2, 1), rng.uniform(0.5, 1), 1])
            cv2.circle(lamps, place, int(rng.uniform(1, 3.5)), colour.tolist(), -1)
        glow = rng.uniform(0.1, 0.8) * (3 if foggy else 1)
        light += cv2.GaussianBlur(lamps, (0, 0), 0.8)
        light += glow * cv2.GaussianBlur(lamps, (0, 0), rng.uniform(3, 9))
    return light


def _developed(light: Array, rng: Rng, *, foggy: bool, dark: bool) -> Array:
    """Apply a camera's white balance, tone curve, black level, saturation and sharpness."""
    balance = rng.normal(1, 0.04, 3).astype(np.float32)
    image = (light * balance).clip(1e-6, 1) ** (rng.uniform(0.88, 1.15) / GAMMA)
    image += rng.uniform(-0.2, 0.6) * (image * image * (3 - 2 * image) - image)
    if not dark and rng.happens(0.6):  # Many cameras pull their black down.
        black = float(np.quantile(image[::4, ::4], 0.005)) * rng.uniform(0.2, 1 if foggy else 0.6)
        image = (image - black) / (1 - black * rng.uniform(0.3, 1))
    grey = (image @ LUMA)[..., None]
    is_infrared = rng.happens(0.25 if dark else 0.08)
    image = grey + (0 if is_infrared else rng.uniform(0.4, 1.6)) * (image - grey)
    if rng.happens(0.15 if foggy else 0.35):  # Others raise it.
        black = rng.uniform(0, 0.08 if dark else 0.16)
        image = black + image * (rng.uniform(0.75, 1) - black)
    if rng.happens(0.3):
        image = cv2.GaussianBlur(image, (0, 0), rng.between(0.4, 1.2 if foggy else 2.5))
    elif rng.happens(0.4):
        image += rng.uniform(0.2, 1) * (image - cv2.GaussianBlur(image, (0, 0), 1))
    result: Array = image
    return result


def _as_filed(image: Array, texture: Array, rng: Rng) -> Array:
    """Return bytes, with what footage picks up: a dashboard, noise, a caption, bars and coding."""
    rows, columns = DRAWN
    if rng.happens(0.12):
        rim = rng.uniform(0.55, 0.92) + rng.uniform(0, 0.3) * np.linspace(-0.5, 0.5, columns) ** 2
        dashboard = rim < HEIGHTS
        image[dashboard] = resize(texture, DRAWN)[::-1][dashboard] * rng.uniform(0.05, 0.3)
    image = image + rng.uniform(0, 0.012) * rng.standard_normal((*DRAWN, 1), np.float32)
    pixels = np.ascontiguousarray((255 * image[:, :: rng.sign()].clip(0, 1)).astype(np.uint8))
    if rng.happens(0.2):
        place = int(rng.uniform(0, 150)), rng.one_of([10, rows - 5])
        ink = (255, 255, 255) if rng.happens(0.8) else (0, 0, 0)
        cv2.putText(pixels, f"CAM {rng.integers(10**9)}", place, 0, rng.uniform(0.25, 0.45), ink)
    if rng.happens(0.16):
        side, top = rng.one_of([(rng.integers(22, 98), 0), (0, rng.integers(8, 24))])
        inside = resize(pixels, (rows - 2 * top, columns - 2 * side))
        pixels = np.pad(inside, ((top, top), (side, side), (0, 0)))
    if rng.happens(0.7):
        quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.uniform(55, 98))]
        pixels = cv2.imdecode(cv2.imencode(".jpg", pixels, quality)[1], cv2.IMREAD_COLOR)
    return resize(pixels, SHAPE)
