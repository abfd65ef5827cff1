"""Draws labelled examples: a clear view, under fog or darkness, through an ordinary camera."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from training.judge import filming, lighting, scenery
from training.judge.lighting import GAMMA, power
from training.judge.views import LUMA, SKY, View, guided
from training.rng import Rng
from vidfix.analysis.judge import Verdict
from vidfix.frame import Array, BgrImage

MIN_CONTRAST = 0.03  # of white, in a view's upper part, for fog to be drawn over it
UNKNOWN = math.nan


class Example(NamedTuple):
    image: BgrImage
    labels: Verdict  # each 1, 0 or UNKNOWN
    cleared: BgrImage  # as it should be shown
    airlight: Array  # BGR from 0 to 1, or UNKNOWN in clear air


def draw(views: list[View], things: list[Array], count: int, seed: int) -> list[Example]:
    """Return examples of the views, some with `things` in them, which are BGRA cut-outs."""
    weights = np.array([view.weight for view in views])

    def one(index: int) -> Example:
        rng = Rng(seed, index)
        return _example(views[rng.choice(len(views), p=weights / weights.sum())], things, rng)

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(one, range(count)))


def _example(view: View, things: list[Array], rng: Rng) -> Example:
    image, nearness, is_foggy = _scene(view, things, rng)
    sky = guided(image @ LUMA, (nearness < 2 * SKY).astype(np.float32), 4).clip(0, 1)[..., None]
    if not view.is_dim:
        image = scenery.in_winter(image, sky, rng)
    image = image.astype(np.float32).clip(0, 1)

    # Smog, and fog from above, hardly vary with depth.
    is_even = is_foggy and (rng.happens(0.42) or nearness.min() == 1)
    if is_even and (rng.happens(0.75) or nearness.min() == 1):
        stack = lighting.in_haze(image, nearness, rng)
        if rng.happens(0.15):
            stack = power(lighting.behind_posts(power(stack, GAMMA), view.image, rng), 1 / GAMMA)
        # Each kind of fog is told from clear air alone, which one linear layer does far better.
        labels = Verdict(UNKNOWN, 1, 0, 0)
    else:
        if is_foggy:
            light = lighting.in_fog(image, nearness, sky, rng, even=is_even)
        else:
            has_air = not view.is_dim and rng.happens(0.2)
            light = power(lighting.in_clear_air(image, nearness, rng) if has_air else image, GAMMA)
            light = light[None]
        if rng.happens(0.25):
            light = lighting.behind_posts(light, view.image, rng)
        light, darkness = (light, 1) if view.is_dim else _lit(light, sky, rng, foggy=is_foggy)
        stack = filming.developed(light, rng, foggy=is_foggy, dark=darkness == 1)
        labels = (
            Verdict(1, UNKNOWN, darkness, float(not is_even))
            if is_foggy
            else Verdict(0, 0, darkness, UNKNOWN)
        )

    upper = stack[-1, : len(sky) * 2 // 3 : 4, ::4].reshape(-1, 3)
    airlight = np.median(upper, 0).clip(0, 1) if is_foggy else np.full(3, UNKNOWN, np.float32)
    files = filming.filed(filming.focused(stack[:2], rng, foggy=is_foggy), view.image, rng)
    return Example(files[0], labels, files[-1], airlight)


def _scene(view: View, things: list[Array], rng: Rng) -> tuple[Array, Array, bool]:
    """Return a clear image, its inverse depth, and whether to draw fog over it."""
    is_close = rng.happens(0.1)
    image, nearness = scenery.cropped(view.image, rng.one_of(view.nearness), rng, close=is_close)
    if not view.is_dim and rng.happens(0.04):
        image, nearness = scenery.tiled(rng), np.ones_like(nearness)
    elif not view.is_dim and rng.happens(0.25):
        image, nearness = scenery.landscape(image, rng)
    # Fog over a bare scene leaves nothing to restore, and looks like any plain surface.
    can_be_foggy = not (view.is_dim or is_close) and scenery.contrast(image) > MIN_CONTRAST
    is_foggy = can_be_foggy and rng.happens(0.75 if nearness.min() <= SKY else 0.55)
    is_bare = not (is_foggy or view.is_dim) and rng.happens(0.3)
    if is_bare:
        image, nearness = scenery.bare(image, rng), np.ones_like(nearness)
    if things and rng.happens(0.55 if is_bare else 0.3):
        image, nearness = scenery.with_things(image, nearness, things, rng)
    return image, nearness, is_foggy


def _lit(light: Array, sky: Array, rng: Rng, *, foggy: bool) -> tuple[Array, float]:
    """Return the light by day, at dusk or at night, and the label of its darkness."""
    if rng.happens(0.04 if foggy else 0.22):
        return lighting.at_night(light, sky, rng.uniform(0.03, 0.22), rng, foggy=foggy), 1
    if rng.happens(0.22 if foggy else 0.1):
        return lighting.at_night(light, sky, rng.uniform(0.24, 0.4), rng, foggy=foggy), UNKNOWN
    mean = rng.uniform(0.6, 0.8) if rng.happens(0.2) else rng.uniform(0.33, 0.66)
    light = light * (mean / lighting.brightness(light[0])) ** (GAMMA * rng.uniform(0.5, 1))
    return (lighting.spotlit(light, rng) if not foggy and rng.happens(0.04) else light), 0
