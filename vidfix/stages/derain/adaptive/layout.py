"""Defines the network's channels. The torch model and the CPU kernels both follow this layout."""

import math

# Each pixel of the view has its level, its differences from the five other planes of the stack, and
# the amounts by which it is brighter, and darker, than in both adjacent frames.
PIXEL_FEATURES = 8
COLOUR_FEATURES = 6  # for each cell: U and V, and their changes from both adjacent frames
CONDITIONS = 5  # the same for every cell
INPUT_ALIGNMENT = 16  # channels; ONNX Runtime's 8-bit convolutions want a multiple of this
KNEE = 24  # levels; a difference of this size is compressed to half of the input's range

# The first two candidates suit moving objects, and the other three suit the background.
BESIDE, CAPPED, MEDIAN, SECOND_DARKEST, BACKGROUND = range(CANDIDATES := 5)
SLOPE = CANDIDATES  # the output after the candidates' log odds
CELL_OUTPUTS = 8  # of which the last two are unused, so that the pixels' outputs lie in whole words
PIXEL_OUTPUTS = 2  # alpha's bias, and the darkening

# Alpha is the sigmoid of BIAS_GAIN × bias + SLOPE_GAIN × slope × the pixel's excess over the blend.
BIAS_GAIN = 2
SLOPE_GAIN = 1 / 8
MAX_EXCESS = 32  # levels
# The darkening is DARKENING_GAIN × softplus(output − DARKENING_OFFSET).
DARKENING_GAIN = 16  # levels
DARKENING_OFFSET = 3  # in the unit of the network's output
MAX_DARKENING = 63  # levels
MAX_BRIGHTENING = 8  # levels

# The 8-bit network's bytes stand for (byte − ZERO) / steps.
ZERO = 128
INPUT_STEPS = 64  # per unit of an input
OUTPUT_STEPS = 16  # per unit of an output

REACHES = {0: 3, 560_000: 5, 6_000_000: 10}  # candidate distance in pixels, by minimum frame size


def input_channels(cell: int) -> int:
    """Return the number of channels of a cell that is `cell` pixels across, padding included."""
    used = PIXEL_FEATURES * cell**2 + COLOUR_FEATURES + CONDITIONS
    return math.ceil(used / INPUT_ALIGNMENT) * INPUT_ALIGNMENT


def for_frame_size(table: dict[int, int], pixels: int) -> int:
    """Return the entry for a frame of so many pixels, from a table keyed by minimum frame size."""
    return table[max(size for size in table if size <= pixels)]


def reach(pixels: int) -> int:
    """Return how far away the spatial candidates are taken, in a frame of so many pixels."""
    return for_frame_size(REACHES, pixels)


def conditions(
    caution: float, widest: float, reduction: int, sides: tuple[int, int]
) -> list[float]:
    """Return what the network is told about the whole frame, each within about ±2.

    `widest` is the widest particle in the frame's pixels. `sides` are the numbers of real
    neighbouring frames on the longer and on the shorter side.
    """
    longer, shorter = sides
    width = math.log(min(max(widest / reduction, 4), 120) / 20)
    return [2 * caution - 1, width, math.sqrt(reduction) - 1, longer / 2 - 1, shorter - 2]
