"""Turns the network's 8-bit output into blend maps, and interpolates them up to a frame's size.

numpy's functions stand in for some operators: they keep their operands' width in a kernel.
"""

from typing import NamedTuple, Self

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.kernel import PLANE, kernel, reads, typed_kernel, writes
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive import layout
from vidfix.stages.derain.adaptive.layout import CANDIDATES, CELL_OUTPUTS, PIXEL_OUTPUTS, SLOPE

SHARES = CANDIDATES - 1  # the first candidate has what the others leave
BIAS, DARKENING = range(PIXEL_OUTPUTS)
DARKENING_STEPS = 4  # of its byte, in one level
ROW_STEPS = 128  # of a map's byte, in a row from `interpolate_row`

_VALUES = (np.arange(256) - layout.ZERO) / layout.OUTPUT_STEPS
_ODDS = np.exp(_VALUES).astype(np.float32)
_LEVELS = layout.DARKENING_GAIN * np.logaddexp(0, _VALUES - layout.DARKENING_OFFSET)
_DARKENING = np.rint(DARKENING_STEPS * _LEVELS.clip(0, layout.MAX_DARKENING)).astype(np.uint8)


class BlendMaps(NamedTuple):
    """Holds byte maps that are as wide as the frame, but keep the network's number of rows."""

    coarse: Array  # the shares of all candidates but the first, in 256ths, and then alpha's slope
    fine: Array  # alpha's bias, and the darkening
    cell_rows: int  # of the frame, for each row of the coarse maps
    pixel_rows: int  # the same for the fine maps

    @classmethod
    def of(cls, outputs: Array, cell: int, reduction: int) -> Self:
        """Decode rows × columns × channels of the network's bytes."""
        rows, columns, _ = outputs.shape
        coarse = np.empty((SHARES + 1, rows, columns), np.uint8)
        _decode_cells(outputs, _ODDS, coarse)
        words = outputs[..., CELL_OUTPUTS:].view(f"u{cell}")  # a cell's row of pixels moves at once
        words = words.reshape(rows, columns, PIXEL_OUTPUTS, cell).transpose(2, 0, 3, 1).copy()
        fine = words.view(np.uint8).reshape(PIXEL_OUTPUTS, rows * cell, columns * cell)
        cv2.LUT(fine[DARKENING], _DARKENING, fine[DARKENING])
        span = cell * reduction
        return cls(widened(coarse, span), widened(fine, reduction), span, reduction)


def widened(maps: Array, factor: int) -> Array:
    """Interpolate across, by a factor made of twos and threes. `cv2.resize` is far slower."""
    count, rows, _ = maps.shape
    lines = maps.reshape(count * rows, -1)
    while factor > 1:
        step = 3 if factor % 3 == 0 else 2
        wide = np.empty((len(lines), step * lines.shape[1]), np.uint8)
        if step == 3:
            _triple(lines, wide)
        else:
            _double(lines, wide.view("<u2"))
        lines, factor = wide, factor // step
    return lines.reshape(count, rows, -1)


@kernel
def interpolate_row(maps: Array, y: int, factor: int, result: Array) -> None:
    """Write row `y` of maps that have one row for each `factor` of the frame's, in ROW_STEPS."""
    above, part = divmod((2 * y + 1 - factor) * ROW_STEPS // (2 * factor), ROW_STEPS)
    upper, lower = max(above, 0), min(above + 1, maps.shape[1] - 1)
    near, far = np.int16(ROW_STEPS - part), np.int16(part)
    for index in range(len(maps)):
        for x in range(result.shape[1]):
            one, other = np.int16(maps[index, upper, x]), np.int16(maps[index, lower, x])
            result[index, x] = np.add(np.multiply(one, near), np.multiply(other, far))


@typed_kernel(reads(np.uint8, 3), reads(np.float32, 1), writes(np.uint8, 3))
def _decode_cells(outputs: Array, odds: Array, coarse: Array) -> None:
    """Take the softmax of the candidates' log odds, and copy the slope."""
    for y in range(outputs.shape[0]):
        for x in range(outputs.shape[1]):
            total = np.float32(0)
            for index in range(CANDIDATES):
                total += odds[outputs[y, x, index]]
            scale = np.float32(256) / total
            for index in range(SHARES):
                share = odds[outputs[y, x, index + 1]] * scale
                coarse[index, y, x] = min(np.int32(share + np.float32(0.5)), 255)
            coarse[SHARES, y, x] = outputs[y, x, SLOPE]


@typed_kernel(PLANE, writes(np.uint8, 2))
def _triple(lines: Plane, wide: Plane) -> None:
    last = lines.shape[1] - 1
    for y in range(len(lines)):
        wide[y, 0] = wide[y, 1] = lines[y, 0]
        for x in range(last):
            left, right = np.uint16(lines[y, x]), np.uint16(lines[y, x + 1])
            both = np.add(np.add(left, right), np.uint16(1))
            wide[y, 3 * x + 2] = np.add(both, left) // np.uint16(3)
            wide[y, 3 * x + 3] = np.add(both, right) // np.uint16(3)
            wide[y, 3 * x + 4] = right
        wide[y, 3 * last + 2] = lines[y, last]


@typed_kernel(PLANE, writes(np.uint16, 2))
def _double(lines: Plane, pairs: Array) -> None:
    last = lines.shape[1] - 1
    for y in range(len(lines)):
        for x in range(last - 1):
            pairs[y, x + 1] = _pair(lines[y, x], lines[y, x + 1], lines[y, x + 2])
        pairs[y, 0] = _pair(lines[y, 0], lines[y, 0], lines[y, min(1, last)])
        pairs[y, last] = _pair(lines[y, max(0, last - 1)], lines[y, last], lines[y, last])


@kernel
def _pair(left: np.uint8, middle: np.uint8, right: np.uint8) -> np.uint16:
    """Return the two bytes that take the middle one's place. They round in opposite ways."""
    own = np.add(np.multiply(middle, np.uint16(3)), np.uint16(1))
    first, second = np.add(own, left), np.add(np.add(own, right), np.uint16(1))
    return np.uint16(np.right_shift(first, np.uint16(2)) | np.uint16((second & 0x3FC) << 6))
