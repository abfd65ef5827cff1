"""Finds pale figures by their form and their path, with no help from the network.

It looks at silhouettes: the picture less its background. Lengths are in that picture's pixels.
"""

from typing import NamedTuple, Self

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive.features import Six
from vidfix.stages.derain.adaptive.masks import paler, square

# How sharply a rim bends, as a share of its contrast. Near flakes are out of focus, and far ones
# small: so the larger a thing, the softer it may be.
LEAST_CRISPNESS, CRISP_SIDE = 0.22, 3.5
CUT_OFF = 2  # the likely area of a thing at the picture's edge, over what shows of it
ROUND = 1.7  # length over mean width, up to which a thing within `largest` may be a flake
REACH, GROWTH = 2.0, 2.2  # from one frame to the next: in its own lengths; as a ratio of areas
SOFTEST, STEADY_REACH = 0.6, 0.7  # for a thing in both adjacent frames: its sharpness and reach
SHORTEST_OUTLINE = 20  # that is worth a look


class Shapes(NamedTuple):
    """Each field but the first two has a value for each shape."""

    rims: Array  # the x and y of all their outlines, one after another
    starts: Array  # of each outline among those
    centre: Array  # complex
    length: Array
    area: Array
    is_cut_off: Array  # by the picture's edge

    @classmethod
    def of(cls, mask: Plane) -> Self:
        """Without specks and thin streaks."""
        body = cv2.morphologyEx(mask, cv2.MORPH_OPEN, square(3))
        found, _ = cv2.findContours(body, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
        outlines = [each for each in found if len(each) > SHORTEST_OUTLINE]
        counts = np.array([*map(len, outlines)], int)
        rims = np.concatenate([np.empty((0, 1, 2), np.int32), *outlines])[:, 0]
        starts = counts.cumsum() - counts
        boxes = np.array([*map(cv2.boundingRect, outlines)], int).reshape(-1, 4)
        left, top, across, down = boxes.T
        area = np.array([*map(cv2.contourArea, outlines)]) + counts / 2  # it runs through the rim
        height, width = mask.shape
        is_cut_off = (left == 0) | (top == 0) | (left + across == width) | (top + down == height)
        centre = left + (across - 1) / 2 + 1j * (top + (down - 1) / 2)
        return cls(rims, starts, centre, np.maximum(across, down), area, is_cut_off)

    def could_be_flakes(self, widest: float) -> Array:
        is_round: Array = self.length**2 <= ROUND * self.area
        return is_round & (self.length <= widest) & ~self.is_cut_off

    def distances_to(self, others: Self) -> Array:
        """To the nearest of them that is of like size, in each one's own lengths."""
        apart = np.abs(others.centre - self.centre[:, None]) / self.length[:, None]
        is_alike = np.abs(np.log(others.area) - np.log(self.area)[:, None]) < np.log(GROWTH)
        nearest: Array = np.where(is_alike, apart, np.inf).min(1, initial=np.inf)
        return nearest

    def sharpness(self, picture: Plane, silhouette: Plane) -> Array:
        """Of each one's rim, less what runs along the picture's edge. Weather seldom reaches 1."""
        (x, y), (height, width) = self.rims.T, picture.shape
        places, is_rim = y * width + x, (x > 0) & (y > 0) & (x < width - 1) & (y < height - 1)
        # Where something has left, the silhouette has a sharp rim too, but the picture has none.
        bends = np.minimum(_bends(silhouette, places), _bends(picture, places))
        contrasts = cv2.dilate(silhouette, square(7)).take(places)
        bend, contrast = (
            np.add.reduceat(each * is_rim, self.starts, dtype=int) for each in (bends, contrasts)
        )
        sides = np.sqrt(self.area * np.where(self.is_cut_off, CUT_OFF, 1))
        usual = np.maximum(LEAST_CRISPNESS, CRISP_SIDE / sides) * np.maximum(contrast, 1)
        sharpness: Array = bend / usual
        return sharpness

    def mark_with_limbs(self, chosen: Array, mask: Plane, marks: Plane) -> None:
        """Mark all of the `mask` that hangs together with each, up to its own length away."""
        places = self.rims[self.starts], self.centre, self.length
        for (x, y), centre, length in zip(*(each[chosen].tolist() for each in places), strict=True):
            rows, columns = (
                slice(max(0, int(middle - 1.5 * length)), int(middle + 1.5 * length) + 1)
                for middle in (centre.imag, centre.real)
            )
            near = mask[rows, columns].copy()
            cv2.floodFill(near, None, (x - columns.start, y - rows.start), 1, flags=8)
            marks[rows, columns][near == 1] = 255


def marked(planes: Six, widest: float) -> Plane:
    """255 on each solid, sharp thing that is on its way somewhere.

    That shows by its being close by in an adjacent frame too, or by its crossing the picture's
    edge. One that is in both adjacent frames may be softer, as a figure is with weather on it.
    """
    _, before, current, after, _, background = planes
    pale = paler(current, background)
    shapes, marks = Shapes.of(pale), np.zeros_like(pale)
    if not (has_form := ~shapes.could_be_flakes(widest)).any():
        return marks
    sharpness = shapes.sharpness(current, cv2.subtract(current, background)) * has_form
    if (sharpness > SOFTEST).any():
        adjacent = (Shapes.of(paler(each, background)) for each in (before, after))
        nearer, farther = np.sort([*map(shapes.distances_to, adjacent)], axis=0)
        is_sharp_mover = (sharpness >= 1) & ((nearer < REACH) | shapes.is_cut_off)
        is_steady_mover = (sharpness > SOFTEST) & (farther < STEADY_REACH)
        shapes.mark_with_limbs(is_sharp_mover | is_steady_mover, pale, marks)
    return marks


def _bends(plane: Plane, places: Array) -> Array:
    """The size of the Laplacian at these places in the flattened plane, away from its edges."""
    steps = np.array([[0], [-1], [1], [-plane.shape[1]], [plane.shape[1]]])
    own, *around = plane.take(places + steps, mode="clip").astype(np.int16)
    bends: Array = np.abs(sum(around) - 4 * own)
    return bends
