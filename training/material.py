"""Loads what scenes are made from: images and footage, as rows × columns × YUV in video levels."""

import itertools
from pathlib import Path

import av
import cv2
import numpy as np

from sample_videos import scene
from sample_videos.canvas import clouds
from training.cutouts import Cutout
from training.rng import Rng
from vidfix.colour import Colour
from vidfix.frame import Array, resize

PHOTOS = {".png", ".jpg", ".jpeg"}
CLIPS = {".mp4", ".webm", ".mkv", ".mov"}
HELD_OUT = 8  # one file in so many is kept for validation
MAX_FRAMES = 150  # of one clip, since all are held in memory
MAX_ROWS = 540  # to which a clip is downscaled
ACTION_GRID = (18, 32)  # rows and columns in which a clip's motion is measured
CUT = 25  # levels of mean change


class Material:
    """Holds the project's drawn street, and the photos, clips and cut-outs of a folder.

    Cut-outs are the images in its folder `cutouts`, which have an alpha channel.
    """

    def __init__(self, folder: Path | None, held_out: bool = False) -> None:
        streets = (next(scene.frames(960, 540, 1, night=night)).bgr for night in (False, True))
        self.images = [yuv(image) for image in streets]
        self.clips: list[Clip] = []
        self.cutouts: list[Cutout] = []
        for path in footage_files(folder, held_out):
            if path.parent.name == "cutouts":
                self.cutouts.append(Cutout.read(path))
            elif path.suffix.lower() in PHOTOS:
                self.images.append(yuv(cv2.imread(str(path))))
            else:
                self.clips.append(Clip(frames := _read(path)))
                self.images += [frames[0], frames[-1]]

    def texture(self, rng: Rng, rows: int, columns: int, zoom: float) -> Array:
        """Return a random crop of a random image, or a pattern, magnified by `zoom`."""
        seen = max(2, round(rows / zoom)), max(2, round(columns / zoom))
        if rng.happens(0.12):
            return resize(_pattern(rng, seen), (rows, columns))
        if rng.happens(0.04):
            return _spots(rng, (rows, columns), rng.between(4, 16) * zoom)
        if rng.happens(0.05):
            return _tiles(rng, (rows, columns), rng.between(2, 24) * zoom)
        image = rng.one_of(self.images)[:, :: rng.sign()]
        if rng.happens(0.25):
            image = image.transpose(1, 0, 2)
        missing = [max(0, want - have) for want, have in zip(seen, image.shape, strict=False)]
        if any(missing):
            image = np.pad(image, [(0, missing[0]), (0, missing[1]), (0, 0)], "reflect")
        top, left = (rng.integers(image.shape[axis] - seen[axis] + 1) for axis in (0, 1))
        part = image[top : top + seen[0], left : left + seen[1]]
        return resize(np.ascontiguousarray(part), (rows, columns)).astype(np.float32)


class Clip:
    def __init__(self, frames: list[Array]) -> None:
        self.frames = frames
        change = np.array(
            [
                resize(cv2.absdiff(one, other), ACTION_GRID)[..., 0]
                for one, other in zip(self.frames, self.frames[1:], strict=False)
            ]
        )
        self._cuts = change.mean(axis=(1, 2)) > CUT
        self._action = np.minimum(change, 12) ** 2 + 0.01

    def excerpt(self, rng: Rng, count: int, side: int) -> list[Array]:
        """Return a square crop of consecutive frames, most likely where something moves."""
        step = rng.one_of([1, 1, 1, 2, 3, 5, 6])
        span = min(count * step, len(self.frames) - 1)
        odds = self._action[span // 2 :][: len(self.frames) - span].astype(np.float64)
        odds[np.convolve(self._cuts, np.ones(span), "valid") > 0] = 1e-9
        pick = rng.choice(odds.size, p=odds.ravel() / odds.sum())
        start, *place = np.unravel_index(pick, odds.shape)
        shape = self.frames[0].shape
        seen = min(round(side * rng.between(0.7, 3)), *shape[:2])
        top, left = (
            int(np.clip((cell + 0.5) * length / cells - seen / 2, 0, length - seen))
            for cell, length, cells in zip(place, shape, ACTION_GRID, strict=False)
        )
        frames = (self.frames[start + index * span // count] for index in range(count))
        parts = (frame[top : top + seen, left : left + seen] for frame in frames)
        return [resize(part, (side, side)).astype(np.float32) for part in parts]


def footage_files(folder: Path | None, held_out: bool) -> list[Path]:
    """Return the files for training, or else those that are held out for validation."""
    files = sorted(folder.rglob("*")) if folder else []
    usable = (path for path in files if path.suffix.lower() in PHOTOS | CLIPS)
    return [path for n, path in enumerate(usable) if (n % HELD_OUT == 0) == held_out]


def _read(path: Path) -> list[Array]:
    """Return the frames from the middle of a clip, where it is likeliest that something happens."""
    with av.open(path) as file:
        first = max(0, (file.streams.video[0].frames - MAX_FRAMES) // 2)
        frames = []
        for frame in itertools.islice(file.decode(video=0), first, first + MAX_FRAMES):
            shrink = min(1, MAX_ROWS / frame.height)
            size = round(frame.width * shrink), round(frame.height * shrink)
            frames.append(cv2.merge(list(frame.reformat(*size, "yuv444p").to_ndarray())))
    return frames


def yuv(bgr: Array) -> Array:
    return cv2.transform(bgr, Colour().bgr_to_yuv)


def _pattern(rng: Rng, shape: tuple[int, int]) -> Array:
    """Return grain, twigs, mesh or weave: bright detail that must not be taken for weather."""
    cells = shape[1] / rng.between(3, 60), shape[0] / rng.between(3, 60)
    relief = clouds(rng, cells, shape, 2)
    if rng.happens(0.5):
        relief = 3 * np.exp(-((relief / rng.between(0.05, 0.4)) ** 2)) * rng.sign()
    relief += rng.between(0.05, 1) * rng.standard_normal(shape, np.float32)
    colour = np.array([rng.uniform(40, 200), *rng.normal(128, 10, 2)], np.float32)
    pattern: Array = colour + relief[..., None] * np.float32([rng.between(3, 35), 0, 0])
    return pattern


def spot_cover(rng: Rng, shape: tuple[int, ...], spacing: float) -> Array:
    """Return the alpha of oval spots that lie about `spacing` pixels apart, as on a hide."""
    cover = np.zeros(shape[:2], np.uint8)
    places = np.mgrid[0 : shape[1] : spacing, 0 : shape[0] : spacing].reshape(2, -1).T
    places = places + rng.normal(0, spacing / 4, places.shape)
    width, stretch, tilt = spacing * rng.uniform(0.3, 0.6), rng.between(1, 2), rng.uniform(0, 180)
    for place, size in zip(
        places.tolist(), width * rng.uniform(0.6, 1.2, len(places)), strict=True
    ):
        cv2.ellipse(
            cover, (place, (size, size * stretch), rng.normal(tilt, 20)), 255, -1, cv2.LINE_AA
        )
    return cv2.GaussianBlur(cover, (0, 0), rng.between(0.4, 1.2)) / np.float32(255)


def _spots(rng: Rng, shape: tuple[int, int], spacing: float) -> Array:
    """Return a spotted hide, or blossom: as like snow as a background gets."""
    ground = _pattern(rng, shape)
    contrast = rng.uniform(30, 130) * (1 if ground[..., 0].mean() < 120 else -1)
    ground[..., 0] += contrast * spot_cover(rng, shape, max(spacing, 4))
    return ground


def _tiles(rng: Rng, shape: tuple[int, int], side: float) -> Array:
    """Return paving, bricks or windows, which are as sharp as an image gets, and still."""
    grid = [1 + int(length / side / rng.between(0.7, 1.5)) for length in shape]
    colours = rng.normal(128, rng.between(1, 16), (*grid, 3))
    colours[..., 0] = rng.uniform(60, 170) + rng.between(10, 130) * rng.uniform(-1, 1, grid)
    tiles = colours.clip(16, 240).astype(np.float32)
    return cv2.resize(tiles, shape[::-1], interpolation=cv2.INTER_NEAREST)
