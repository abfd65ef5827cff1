"""What is out of the network's reach, whatever it says: its judgement alone is too little.

Guards look at silhouettes: the reduced picture less its background. Lengths are in its pixels.
"""

import functools
from typing import NamedTuple

import numpy as np

from vidfix.analysis.sampling import halved
from vidfix.frame import Array, Plane, resize
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive import mix
from vidfix.stages.derain.adaptive.features import Six

SOLID = 20  # levels by which a thing differs from its background
LEEWAY = 8  # levels that a guarded pixel may still change by, so that faint rain goes from it
# How sharply a rim bends, as a share of its contrast. Near flakes are out of focus, and far ones
# small: so the larger a thing, the softer it may be.
LEAST_CRISPNESS, CRISP_SIDE = 0.22, 3.5
CUT_OFF = 2  # the likely area of a thing at the picture's edge, over what shows of it
ROUND = 1.7  # length over mean width, up to which a thing within `largest` may be a flake
REACH, GROWTH = 2.0, 2.2  # from one frame to the next: in its own lengths; as a ratio of areas
SOFTEST, STEADY_REACH = 0.6, 0.7  # for a thing in both adjacent frames: its sharpness and reach
RESTLESS = 3  # mean levels
UNDERSHOOT = 3  # levels of noise, by which the true picture may lie below the background
LEAST_SPIKE = 2  # levels
HOLE = 7  # the widest that a flake makes in a dark silhouette
SHORTEST_OUTLINE = 20  # that is worth a look


class Shape(NamedTuple):
    outline: Array
    centre: complex
    length: int
    area: float

    @classmethod
    def of(cls, outline: Array) -> "Shape":
        left, top, width, height = cv2.boundingRect(outline)
        area = cv2.contourArea(outline) + len(outline) / 2  # the outline runs through its rim
        return cls(outline, complex(left + width / 2, top + height / 2), max(width, height), area)

    def could_become(self, other: "Shape", reach: float) -> bool:
        is_near = abs(other.centre - self.centre) < reach * self.length
        return is_near and 1 / GROWTH < other.area / self.area < GROWTH

    def mark_with_limbs(self, mask: Plane, marks: Plane) -> None:
        """Mark all of the `mask` that hangs together with it, up to its own length away."""
        left, top, width, height = cv2.boundingRect(self.outline)
        reach = self.length
        rows, columns = (
            slice(max(0, start - reach), start + side + reach)
            for start, side in ((top, height), (left, width))
        )
        near, (x, y) = mask[rows, columns].copy(), self.outline[0, 0]
        cv2.floodFill(near, None, (x - columns.start, y - rows.start), 1, flags=8)
        marks[rows, columns][near == 1] = 255


def limit(plan: mix.Plan, reduced: Six, widest: float) -> None:
    plan.cells[mix.MOST, restless(reduced)] = 0
    plan.pixels[mix.DARKENING] = darkening(reduced, widest)
    plan.pixels[mix.UNDERSHOOT], plan.cells[mix.BRIGHTENING] = around_dark_things(reduced)


def flickering(reduced: Six, tiles: tuple[int, ...]) -> Array:
    """The tiles near which anything is briefly bright. Elsewhere still detail can look wet."""
    _, before, current, after, _, _ = reduced
    spikes = cv2.subtract(current, cv2.max(before, after))
    peaks = resize(
        cv2.threshold(spikes, LEAST_SPIKE, 1, cv2.THRESH_BINARY)[1].astype(np.float32), tiles
    )
    return cv2.dilate(peaks, _square(3)) > 0


def darkening(reduced: Six, widest: float) -> Plane:
    """By how many levels each pixel may be darkened. Pale things are what the network can erase."""
    _, before, current, after, _, background = reduced
    silhouette = cv2.subtract(current, background)
    pale = _solid(silhouette)
    shapes = _shapes(pale)
    guarded = np.zeros_like(pale)

    # Weather is not wider than `largest`.
    side = max(3, round(widest))
    if any(shape.area >= side**2 for shape in shapes):
        guarded = cv2.morphologyEx(pale, cv2.MORPH_OPEN, _square(side))

    # A solid, sharp thing that is also in an adjacent frame, close by, is on its way somewhere.
    # One that is in both may be softer, as a figure is with weather on it.
    others = functools.cache(lambda side: _shapes(_solid(cv2.subtract(reduced[side], background))))
    for shape, sharpness in _figures(shapes, current, silhouette, widest):
        reach, enough = (REACH, any) if sharpness >= 1 else (STEADY_REACH, all)
        if enough(any(shape.could_become(each, reach) for each in others(side)) for side in (1, 3)):
            shape.mark_with_limbs(pale, guarded)

    # Where the thing lies in both adjacent frames too, it is still there at their level.
    lasting = cv2.min(before, after)
    above_it = cv2.subtract(current, lasting) & _solid(cv2.subtract(lasting, background))
    return cv2.max(_leeway(cv2.dilate(guarded, _square(3))), above_it)


def around_dark_things(reduced: Six) -> tuple[Plane, Plane]:
    """How far each pixel may go below the background, and each cell may be brightened."""
    silhouette = cv2.subtract(reduced[5], reduced[2])
    # Only within a dark thing can weather hide anything darker. Elsewhere it would be a ghost.
    within = cv2.morphologyEx(_solid(silhouette), cv2.MORPH_CLOSE, _square(HOLE))
    # Only small flakes are darker than the sky, so nothing larger is ever painted over.
    cores = cv2.erode(_solid(halved(halved(silhouette))), _square(2))
    return cv2.max(within, np.full_like(within, UNDERSHOOT)), _leeway(
        cv2.dilate(cores, _square(6), anchor=(2, 2))
    )


def restless(reduced: Six) -> Array:
    """The cells of a pattern that moves too fast to be aligned. Its light parts would pass for
    flakes, but weather never makes a frame darker than all of its neighbours."""
    far_before, before, current, after, far_after, _ = reduced
    darkest = cv2.min(cv2.min(far_before, before), cv2.min(after, far_after))
    pits = cv2.blur(halved(halved(cv2.subtract(darkest, current))), (5, 5))
    return cv2.dilate(pits, _square(3)) > RESTLESS


def _shapes(mask: Plane) -> list[Shape]:
    """Without specks and thin streaks."""
    body = cv2.morphologyEx(mask, cv2.MORPH_OPEN, _square(3))
    outlines, _ = cv2.findContours(body, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    return [Shape.of(each) for each in outlines if len(each) > SHORTEST_OUTLINE]


def _figures(
    shapes: list[Shape], picture: Plane, silhouette: Plane, widest: float
) -> list[tuple[Shape, float]]:
    """Those of the wrong form for a flake, with their sharpness. Weather seldom reaches 1."""
    shapes = [each for each in shapes if each.length > widest or each.length**2 > ROUND * each.area]
    if not shapes:
        return []
    x, y = np.concatenate([each.outline for each in shapes])[:, 0].T
    starts = np.cumsum([0] + [len(each.outline) for each in shapes[:-1]])
    # Where something has left, the silhouette has a sharp rim too, but the picture has none.
    bends = np.minimum(_bends(silhouette, y, x), _bends(picture, y, x))
    contrasts = cv2.dilate(silhouette, _square(7))[y, x]
    at_edge = (x == 0) | (y == 0) | (x == silhouette.shape[1] - 1) | (y == len(silhouette) - 1)
    bend, contrast, edge = np.add.reduceat([bends, contrasts, at_edge], starts, 1, int)
    sides = np.sqrt([each.area for each in shapes] * np.where(edge, CUT_OFF, 1))
    sharpness = bend / contrast / np.maximum(LEAST_CRISPNESS, CRISP_SIDE / sides)
    return [pair for pair in zip(shapes, sharpness, strict=True) if pair[1] > SOFTEST]


def _bends(plane: Plane, y: Array, x: Array) -> Array:
    """The size of the Laplacian at these pixels."""
    padded, pitch = cv2.copyMakeBorder(plane, 1, 1, 1, 1, cv2.BORDER_REPLICATE), plane.shape[1] + 2
    steps = pitch + 1 + np.array([[0], [-1], [1], [-pitch], [pitch]])
    own, *around = padded.take(y * pitch + x + steps).astype(np.int16)
    bends: Array = np.abs(sum(around) - 4 * own)
    return bends


def _solid(silhouette: Plane) -> Plane:
    return cv2.threshold(silhouette, SOLID, 255, cv2.THRESH_BINARY)[1]


def _leeway(guarded: Plane) -> Plane:
    leeway: Plane = ~guarded | LEEWAY
    return leeway


def _square(side: int) -> Plane:
    return np.ones((side, side), np.uint8)
