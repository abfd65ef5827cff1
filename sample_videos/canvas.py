"""Renders flat painted cards, placed in a world measured in metres, in perspective.

x runs along the street, y up and z across it. Colours are BGR from 0 to 1, and lamps go beyond.
"""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import ArrayLike

from vidfix.frame import Array, resize

Point = tuple[float, float]
Place = tuple[float, float, float]

EYE = np.array([0, 4.6, 0])
YAW = math.radians(33)
FOCAL_LENGTH = 1.25  # frame heights
HORIZON = 0.5  # frame heights from the top
ALONG, UP, ACROSS = np.eye(3)
FACING = np.array([math.cos(YAW), 0, -math.sin(YAW)])  # to the right on the screen
AHEAD = np.array([math.sin(YAW), 0, math.cos(YAW)])
SHADOW = np.array([0.55, 0, 0.3])  # the shadow that an upright metre casts
HAZE = np.array([0.86, 0.8, 0.74], np.float32)  # the airlight
VISIBILITY = 900  # metres
OVERSAMPLING = 2  # samples along a pixel's side
_SUBPIXEL_BITS = 4  # fractional bits of a polygon's coordinates


def rgb(code: int) -> Array:
    return np.array([code & 255, code >> 8 & 255, code >> 16], np.float32) / 255


def clouds(random: np.random.Generator, cells: Point, shape: Sequence[int], octaves: int) -> Array:
    """Return fractal noise with a σ of about 1, and `cells` across and down in octave 0."""
    total = np.zeros(shape[:2], np.float32)
    for octave in range(octaves):
        across, down = (math.ceil(count * 2**octave) + 1 for count in cells)
        grid = random.standard_normal((down, across), np.float32)
        total += 0.6**octave * cv2.resize(grid, total.shape[::-1], interpolation=cv2.INTER_CUBIC)
    return total


class Card:
    """Holds a transparent sheet to paint on, in metres from its bottom left corner."""

    def __init__(self, width: float, height: float, resolution: float) -> None:
        self.width, self.height, self.resolution = width, height, resolution
        shape = math.ceil(height * resolution), math.ceil(width * resolution), 4
        self.pixels = np.zeros(shape, np.float32)

    def polygon(self, points: ArrayLike, colour: Array) -> None:
        corners = np.rint(np.multiply(points, self.resolution * 2**_SUBPIXEL_BITS)).astype(np.int32)
        cv2.fillPoly(self.pixels, [corners], (*colour.tolist(), 1), shift=_SUBPIXEL_BITS)

    def box(self, x: float, y: float, width: float, height: float, colour: Array) -> None:
        self.polygon([(x, y), (x + width, y), (x + width, y + height), (x, y + height)], colour)

    def oval(self, centre: ArrayLike, across: float, up: float, colour: Array) -> None:
        self.polygon(_CIRCLE * (across, up) + np.asarray(centre), colour)

    def line(self, start: ArrayLike, end: ArrayLike, width: float, colour: Array) -> None:
        ends = np.rint(np.array([start, end]) * self.resolution).astype(int).tolist()
        thickness = max(1, round(width * self.resolution))
        cv2.line(self.pixels, ends[0], ends[1], (*colour.tolist(), 1), thickness)

    def courses(self, random: np.random.Generator, brick: Point, unevenness: float) -> None:
        """Turn what is painted into bricks, slabs or tiles of this size, in staggered rows."""
        y, x = (
            np.arange(side, dtype=np.float32) / self.resolution for side in self.pixels.shape[:2]
        )
        row = y[:, None] / brick[1]
        column = x / brick[0] + row // 1 / 2
        tones = 1 + unevenness * random.standard_normal((61, 67), np.float32)
        joint = (row % 1 < 0.12) | (column % 1 < 0.12 * brick[1] / brick[0])
        tone = tones[row.astype(int) % 61, column.astype(int) % 67]
        self.shade(np.where(joint, np.float32(1 - 4 * unevenness), tone))

    def weather(self, random: np.random.Generator, stain: Point, amount: float) -> None:
        """Mottle what is painted, with stains of this size and every size below."""
        cells = self.width / stain[0], self.height / stain[1]
        self.shade(1 + amount * clouds(random, cells, self.pixels.shape, 5))

    def shade(self, gain: Array) -> None:
        self.pixels[..., :3] *= gain[..., None]


class Canvas:
    """Holds what the camera sees, with premultiplied alpha. Later cards cover earlier ones."""

    def __init__(self, pixels: Array, centre: float) -> None:
        """Wrap `pixels`, of which column `centre` lies straight ahead."""
        self.pixels, self.centre = pixels, centre
        focal = FOCAL_LENGTH * len(pixels)
        lens = np.array([[focal, 0, centre], [0, -focal, HORIZON * len(pixels)], [0, 0, 1]])
        self._camera = lens @ np.stack([FACING, UP, AHEAD])

    def project(self, place: ArrayLike) -> tuple[float, float, float]:
        """Return the column and row of a place, and the pixels that a metre takes up there."""
        x, y, depth = self._camera @ (place - EYE)
        return x / depth, y / depth, FOCAL_LENGTH * len(self.pixels) / depth

    def card(self, width: float, height: float, place: ArrayLike) -> Card:
        """Return a blank card, fine enough to be seen at this place."""
        return Card(width, height, OVERSAMPLING * self.project(place)[2])

    def put(self, card: Card, corner: ArrayLike, right: Array = ALONG, up: Array = UP) -> None:
        """Draw a card from its bottom left corner, with each of its metres along these vectors."""
        steps = [right / card.resolution, up / card.resolution, corner - EYE]
        homography = self._camera @ np.column_stack(steps)
        rows, columns = card.pixels.shape[:2]
        outline = homography @ [[0, columns, 0, columns], [0, 0, rows, rows], [1, 1, 1, 1]]
        outline = outline[:2] / outline[2]
        left, top = np.maximum(0, outline.min(axis=1) - 1).astype(int)
        end, bottom = np.maximum(0, outline.max(axis=1) + 2).astype(int)
        behind = self.pixels[top:bottom, left:end]
        if not behind.size:
            return
        height, width = behind.shape[:2]
        crop = np.array([[1, 0, -left], [0, 1, -top], [0, 0, 1 / OVERSAMPLING]])
        size = OVERSAMPLING * width, OVERSAMPLING * height
        seen = resize(cv2.warpPerspective(card.pixels, crop @ homography, size), behind.shape)
        haze_share = 1 - math.exp(-homography[2, 2] / VISIBILITY)
        seen[..., :3] += haze_share * (HAZE * seen[..., 3:] - seen[..., :3])
        behind += seen - behind * seen[..., 3:]

    def stand(self, card: Card, foot: Place, right: Array = FACING) -> None:
        """Stand a card upright on the middle of its bottom edge."""
        self.put(card, foot - right * card.width / 2, right)

    def shadow(self, card: Card, foot: Place) -> None:
        """Lay a standing card's soft shadow on the ground."""
        shadow = Card(card.width, card.height, card.resolution)
        shadow.pixels[..., 3] = 0.4 * cv2.blur(
            card.pixels[..., 3], (1 + int(card.resolution / 9),) * 2
        )
        right = np.cross(SHADOW, UP) / -np.linalg.norm(SHADOW)
        self.put(shadow, foot - right * card.width / 2, right, SHADOW)


_CIRCLE = np.array([(math.cos(turn), math.sin(turn)) for turn in np.linspace(0, 2 * np.pi, 20)])
