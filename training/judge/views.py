"""Loads clear views from the footage, and makes up a depth for each, in which fog can be drawn."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from sample_videos import scene
from training.material import CLIPS, footage_files
from training.rng import Rng
from vidfix.frame import Array, resize

COLUMNS = 560  # of a view
FRAMES = (10, 140, 270)  # that are taken from a clip
LAYOUTS = 3  # for each view
SKY = 0.01  # the inverse depth of the sky, where the nearest ground has 1
LUMA = np.array([0.114, 0.587, 0.299], np.float32)
# These files are model-labelled as hazy, as thermal, or as used to measure the result.
LEFT_OUT = ("haze-", "rain-", "mc2-", "mc3-", "nyc-", "thermal", "intel_")
DIM = 0.24  # of white; a view that is darker on average gets neither fog nor more darkness


class View(NamedTuple):
    image: Array  # BGR, from 0 to 1
    nearness: list[Array]  # maps of inverse depth, each a different guess
    weight: float  # how often it is drawn

    @property
    def is_dim(self) -> bool:
        return bool(self.image[::8, ::8].max(2).mean() < DIM)


def load(folder: Path | None, rng: Rng, *, held_out: bool) -> list[View]:
    """Return the views for training, or those of the files that are held out for validation."""
    groups = [[next(scene.frames(960, 540, 1)).bgr]]
    for path in footage_files(folder, held_out):
        if path.parent.name != "cutouts" and not path.name.startswith(LEFT_OUT):
            is_clip = path.suffix.lower() in CLIPS
            groups.append(_frames(path) if is_clip else [cv2.imread(str(path))])
    return [_view(image, 1 / len(group), rng) for group in groups for image in group]


def cutouts(folder: Path | None, *, held_out: bool) -> list[Array]:
    """Return the people, vehicles and animals of the footage, as BGRA bytes."""
    paths = (path for path in footage_files(folder, held_out) if path.parent.name == "cutouts")
    return [cv2.imread(str(path), cv2.IMREAD_UNCHANGED) for path in paths]


def guided(guide: Array, values: Array, radius: int, softness: float = 2e-3) -> Array:
    """Smooth a map so that its edges follow those of the guide (He, Sun and Tang 2010)."""

    def mean(plane: Array) -> Array:
        return cv2.blur(plane, (2 * radius + 1, 2 * radius + 1))

    guide_mean, values_mean = mean(guide), mean(values)
    variance = mean(guide * guide) - guide_mean**2
    slope = (mean(guide * values) - guide_mean * values_mean) / (variance + softness)
    result: Array = mean(slope) * guide + mean(values_mean - slope * guide_mean)
    return result


def heights(rows: int) -> Array:
    """Return a column that runs from 0 at the top of an image to 1 at its bottom."""
    return np.linspace(0, 1, rows, dtype=np.float32)[:, None]


def _frames(path: Path) -> list[Array]:
    clip, frames = cv2.VideoCapture(str(path)), []
    for index in range(max(FRAMES) + 1):
        if clip.grab() and index in FRAMES:
            frames.append(clip.retrieve()[1])
    return frames


def _view(image: Array, weight: float, rng: Rng) -> View:
    rows = COLUMNS * image.shape[0] // image.shape[1]
    image = resize(image, (rows, COLUMNS)) / np.float32(255)
    half = resize(image, (rows // 2, COLUMNS // 2))
    return View(image, [_nearness(half, rng) for _ in range(LAYOUTS)], weight)


def _nearness(image: Array, rng: Rng) -> Array:
    """Return an inverse depth in which things stand on flat ground, under a sky at infinity."""
    grey = image @ LUMA
    roughness = cv2.blur(np.abs(cv2.Laplacian(cv2.GaussianBlur(grey, (0, 0), 0.8), -1)), (3, 3))
    height = heights(len(grey)) + np.zeros_like(grey)
    regions = _regions(image, roughness, height, rng)

    sky = np.zeros(grey.shape, bool)
    for region in regions:
        blue, _, red = image[region].mean(0)
        is_high = height[region].min() < 0.25 and height[region].mean() < 0.45
        is_pale = blue > red - 0.04 and blue > max(0.42, grey.mean())
        if is_high and is_pale and np.median(roughness[region]) < 0.008:
            sky |= region
    if sky.mean() > 0.05:
        horizon = min(float(np.quantile(height[sky], 0.98)), 0.8) - rng.uniform(0, 0.1)
    else:
        horizon = rng.uniform(-0.25, 0.45)

    ground = np.maximum((height - horizon) / (1 - horizon), rng.uniform(0.04, 0.12))
    nearness: Array = ground.copy()
    for region in regions:
        lies_flat = region.any(0).mean() > 0.5 and height[region].min() > horizon - 0.1
        if not lies_flat:
            foot = np.quantile(ground[region], 0.95) * rng.uniform(0.7, 1.3)
            nearness[region] = 0.85 * foot + 0.15 * ground[region]
    nearness[sky] = SKY
    return nearness


def _regions(image: Array, roughness: Array, height: Array, rng: Rng) -> list[Array]:
    """Return masks of connected regions that are alike in colour, texture and height."""
    grey = image @ LUMA
    cues = np.dstack([image, 3 * (image - grey[..., None]), np.sqrt(roughness), 0.5 * height])
    cues = np.dstack([guided(grey, cues[..., n], 5, 1e-2) for n in range(cues.shape[2])])
    samples = cues.reshape(-1, cues.shape[2])
    centres = samples[rng.choice(len(samples), rng.integers(5, 10))]
    for _ in range(4):  # These are the rounds of k-means.
        labels = (np.square(centres).sum(1) - 2 * samples @ centres.T).argmin(1)
        centres = np.array([samples[labels == n].mean(0) for n in np.unique(labels)])
    labels = cv2.medianBlur(labels.reshape(grey.shape).astype(np.uint8), 7)
    regions = []
    for label in np.unique(labels):
        count, pieces = cv2.connectedComponents((labels == label).astype(np.uint8))
        regions += [pieces == n for n in range(1, count)]
    return regions
