"""Lists the network sizes, and how far each level of quality downscales a frame for its network."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vidfix.stage import Quality
from vidfix.stages.derain.adaptive.layout import for_frame_size

WEIGHTS = Path(__file__).with_name("weights")
MAX_FAST_INTERVAL = 0.11  # seconds between frames


class Architecture(NamedTuple):
    """Describes a U-net. Each depth has half the rows and columns of the one above it."""

    cell: int  # pixels of the view across one position of the first layer
    widths: tuple[int, ...]  # channels at each depth
    encoder_layers: tuple[int, ...]  # residual layers at each depth, on the way down
    decoder_layers: tuple[int, ...]  # the same on the way up, which may stop short of the top

    @property
    def tile(self) -> int:
        """Return how many pixels of the view lie across one position of the deepest layer."""
        return self.cell << (len(self.widths) - 1)

    @property
    def output_cell(self) -> int:
        """Return how many pixels of the view lie across one position of the last layer."""
        return self.tile >> len(self.decoder_layers)


class Level(NamedTuple):
    """Describes one trained network. It sees a *view*: the frame, downscaled by a whole factor."""

    name: str
    architecture: Architecture
    reductions: dict[int, int]  # downscale factor, by minimum frame size in pixels
    caution: float = 0.75  # from 0 to 1: how heavily damage weighs against weather left in
    folder: Path = WEIGHTS

    @property
    def weights(self) -> Path:
        return self.folder / f"{self.name}.onnx"

    def reduction(self, pixels: int) -> int:
        """Return the factor by which each side of a frame of so many pixels is reduced."""
        return for_frame_size(self.reductions, pixels)

    def caution_at(self, sensitivity: float) -> float:
        """Return the network's caution for a `sensitivity` from 0.25 to 4."""
        return float(np.interp(math.log2(sensitivity), (-2, 0, 2), (1, self.caution, 0)))


SMALL = Architecture(4, (32, 48, 64, 96), (1, 1, 1, 2), (1, 1, 1))
LARGE = Architecture(2, (64, 96, 128, 192, 192), (2, 2, 3, 3, 4), (3, 3, 2, 2))

COARSE_VIEW = {0: 1, 140_000: 2, 450_000: 3, 800_000: 4, 2_000_000: 6, 6_000_000: 8}
MEDIUM_VIEW = {0: 1, 330_000: 2, 800_000: 3, 2_000_000: 4, 3_500_000: 6}
FINE_VIEW = {0: 1, 330_000: 2, 1_600_000: 3, 3_000_000: 4, 6_000_000: 6}

LEVELS: dict[Quality, Level] = {
    "fast": Level("fast", SMALL, COARSE_VIEW, caution=0.9),
    "balanced": Level("balanced", SMALL, MEDIUM_VIEW, caution=0.85),
    "best": Level("best", LARGE, FINE_VIEW),
}
DETECTOR = Level("detector", SMALL._replace(decoder_layers=(1,)), COARSE_VIEW)


def level_for(quality: Quality, pixels: int, interval: float = 0) -> Level:
    """Return the network for frames of so many pixels, which lie `interval` seconds apart.

    `fast` takes that of `balanced` in the smallest frames, where both cost the same. It does so at
    low frame rates too: there is time for it, and its own can take a runner for a streak.
    """
    level = LEVELS[quality]
    needs_more = level.reduction(pixels) == 1 or interval > MAX_FAST_INTERVAL
    return LEVELS["balanced"] if quality == "fast" and needs_more else level
