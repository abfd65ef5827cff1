"""A small U-net. It reads the features, and gives each cell its plan.

Its wiring is written once, against a `Backend`: torch runs it in training, and `export.Graph`
writes it out in 8 bits.
"""

import itertools
from typing import Generic, NamedTuple, Protocol, TypeVar

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from vidfix.stages.derain.adaptive import mix
from vidfix.stages.derain.adaptive.features import CELL, CHANNELS, INPUT_UNITS, ZERO
from vidfix.stages.derain.adaptive.network import ODDS_UNITS

WIDTHS = (32, 48, 64, 64)  # channels, at cells of 4, 8, 16 and 32 reduced pixels
HEAD_UNIT = 0.5  # the last layers learn gently, or their sigmoids saturate early
OUTPUT_UNITS = ODDS_UNITS  # the same for every output

T = TypeVar("T")


class Conv(nn.Module):
    """A convolution whose weights are a matrix, as the Muon optimiser wants them."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        side: int = 1,
        stride: int = 1,
        gain: float = 1,
        unit: float = 1,
    ) -> None:
        """`gain` scales its first weights, and `unit` its results."""
        super().__init__()
        self.side, self.stride, terms = side, stride, inputs * side**2
        self.unit = unit
        self.padding = (side - stride) // 2
        self.matrix = nn.Parameter(torch.randn(outputs, terms) * gain / terms**0.5)
        self.offset = nn.Parameter(torch.zeros(outputs))

    @property
    def weight(self) -> Tensor:
        return (
            self._scaled(self.matrix).unflatten(1, (self.side, self.side, -1)).permute(0, 3, 1, 2)
        )

    @property
    def bias(self) -> Tensor:
        return self._scaled(self.offset)

    def _scaled(self, values: Tensor) -> Tensor:
        return values if self.unit == 1 else values * self.unit


class Backend(Protocol[T]):
    """Operations on batch × rows × columns × channels."""

    def conv(self, layer: Conv, x: T, *, rectified: bool) -> T: ...

    def head(self, layer: Conv, x: T) -> T: ...

    def rectified_sum(self, x: T, other: T) -> T: ...

    def doubled(self, x: T) -> T: ...


class Outputs(NamedTuple, Generic[T]):
    maps: T  # a plan's shares and gains
    pixels: T  # its bias, then the log odds of a mover, for the cell's reduced pixels row by row
    weather: T  # log odds, for 4×4 cells each


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        steps = list(itertools.pairwise(WIDTHS))
        self.entry = Conv(CHANNELS, WIDTHS[0], gain=2)
        self.first = Conv(WIDTHS[0], WIDTHS[0], 3, gain=0.7)
        self.down = nn.ModuleList(Conv(fine, coarse, 2, 2, gain=1.4) for fine, coarse in steps)
        self.falling = nn.ModuleList(Conv(width, width, 3, gain=0.7) for width in WIDTHS[1:])
        self.context = Conv(WIDTHS[-1], WIDTHS[-1], 3, gain=0.5)
        self.across = nn.ModuleList(Conv(coarse, fine, gain=0.5) for fine, coarse in steps)
        self.rising = nn.ModuleList(Conv(width, width, 3, gain=0.5) for width in WIDTHS[:-1])
        self.maps = Conv(WIDTHS[0], mix.SHARES + mix.GAINS, gain=0.1, unit=HEAD_UNIT)
        self.pixels = Conv(WIDTHS[0], 2 * CELL**2, gain=0.1, unit=HEAD_UNIT)
        self.weather = Conv(WIDTHS[2], 1, gain=0.1)

    def wire(self, backend: Backend[T], cells: T) -> Outputs[T]:
        def residual(layer: Conv, x: T) -> T:
            return backend.rectified_sum(x, backend.conv(layer, x, rectified=False))

        levels = [residual(self.first, backend.conv(self.entry, cells, rectified=True))]
        for down, layer in zip(self.down, self.falling, strict=True):
            levels.append(residual(layer, backend.conv(down, levels[-1], rectified=True)))
        levels[-1] = residual(self.context, levels[-1])
        for level in reversed(range(len(self.rising))):
            coarse = backend.doubled(
                backend.conv(self.across[level], levels[level + 1], rectified=False)
            )
            levels[level] = residual(
                self.rising[level], backend.rectified_sum(levels[level], coarse)
            )
        heads = (self.maps, levels[0]), (self.pixels, levels[0]), (self.weather, levels[2])
        return Outputs(*(backend.head(head, x) for head, x in heads))

    def forward(self, cells: Tensor) -> Outputs[Tensor]:
        """From the features' bytes."""
        kind = torch.bfloat16 if torch.is_autocast_enabled("cpu") else torch.float32
        scaled = cells.to(kind).sub_(ZERO).div_(INPUT_UNITS)
        return Outputs(*(each.float() for each in self.wire(Torch(), scaled)))


class Torch:
    def conv(self, layer: Conv, x: Tensor, *, rectified: bool) -> Tensor:
        if layer.side == 1:  # the same, and far faster
            x = F.linear(x, layer.weight.flatten(1), layer.bias)
        else:
            x = F.conv2d(
                x.movedim(-1, 1), layer.weight, layer.bias, layer.stride, layer.padding
            ).movedim(1, -1)
        return x.relu() if rectified else x

    def head(self, layer: Conv, x: Tensor) -> Tensor:
        return self.conv(layer, x, rectified=False)

    def rectified_sum(self, x: Tensor, other: Tensor) -> Tensor:
        return (x + other).relu()

    def doubled(self, x: Tensor) -> Tensor:
        return F.interpolate(x.movedim(-1, 1), scale_factor=2).movedim(1, -1)
