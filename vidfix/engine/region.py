"""Confines a stage to its `region`, minus its `exclude`."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vidfix.errors import UsageError
from vidfix.frame import Frame, Plane, resize
from vidfix.lazy import cv2
from vidfix.stage import Area, Rectangles


class Region:
    """Masks a stage's changes. Rectangles are in pixels of `source_shape`, before any scaling."""

    def __init__(
        self, inside: Area | None, outside: Area | None, source_shape: tuple[int, ...] | None = None
    ) -> None:
        self._source_shape = source_shape
        self._inside, self._outside = (
            _read_mask(area) if isinstance(area, Path) else area for area in (inside, outside)
        )
        self._masks: dict[tuple[int, ...], list[Plane]] = {}

    def confine(self, before: Frame, after: Frame) -> Frame:
        """Return `after` inside the region, and `before` everywhere else."""
        if after is before or (self._inside is None and self._outside is None):
            return after
        layout = before.y.shape + before.u.shape
        if layout not in self._masks:
            self._masks = {layout: self._draw(before)}
        planes = zip(self._masks[layout], after.planes, before.planes, strict=True)
        return after.with_planes(*(cv2.copyTo(new, mask, old.copy()) for mask, new, old in planes))

    def _draw(self, frame: Frame) -> list[Plane]:
        """Return the region's mask for each plane of the frame."""
        luma = np.ones(frame.y.shape, bool)
        if self._inside is not None:
            luma &= _covered(self._inside, frame, self._source_shape)
        if self._outside is not None:
            luma &= ~_covered(self._outside, frame, self._source_shape)
        # A chroma sample may change only if all the pixels that it colours may.
        chroma = resize(luma.astype(np.float32), frame.u.shape) > 0.999
        return [mask.view(np.uint8) for mask in (luma, chroma, chroma)]


def faults(area: Area | None, shape: tuple[int, ...] | None) -> Iterator[str]:
    """Yield a message for each rectangle that is empty or lies outside a frame of this shape."""
    for x, y, width, height in area if isinstance(area, tuple) else ():
        if not (width and height):
            yield f"the rectangle {x}, {y}, {width}, {height} is empty; give x, y, width, height"
        elif shape and (y >= shape[0] or x >= shape[1]):
            size = f"{shape[1]}×{shape[0]}"
            yield f"the rectangle {x}, {y}, {width}, {height} lies outside the frame of {size}"


def _covered(area: Rectangles | Plane, frame: Frame, source_shape: tuple[int, ...] | None) -> Plane:
    """Return the area as a boolean mask of the frame's luma size."""
    if isinstance(area, np.ndarray):
        return resize(area, frame.y.shape) > 127
    mask = np.zeros(frame.y.shape, bool)
    scale_y, scale_x = np.divide(frame.y.shape, source_shape or frame.y.shape)
    for x, y, width, height in area:
        rows = slice(math.floor(y * scale_y), math.ceil((y + height) * scale_y))
        columns = slice(math.floor(x * scale_x), math.ceil((x + width) * scale_x))
        mask[rows, columns] = True
    return mask


def _read_mask(path: Path) -> Plane:
    try:
        mask = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE)
    except (OSError, cv2.error):
        mask = None
    if mask is None:
        raise UsageError(f"{path}: cannot be read as a mask image; use a black and white PNG")
    return mask
