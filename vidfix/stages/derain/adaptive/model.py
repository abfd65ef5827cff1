"""Defines the network and its blend in torch, as the reference that the CPU kernels are tested by.

Training imports it, and so does `gpu.py`. The CPU path does not, so it needs no torch.

Tensors are batch × channels × rows × columns. A *stack* has six planes of luma, in levels: the
frames k − 2 to k + 2, aligned on frame k, and then the background.
"""

import itertools
import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from vidfix.colour import NEUTRAL
from vidfix.stages.derain.adaptive import layout
from vidfix.stages.derain.adaptive.layout import CANDIDATES, CELL_OUTPUTS, PIXEL_OUTPUTS, SLOPE
from vidfix.stages.derain.adaptive.levels import Architecture


class UNet(nn.Module):
    """Maps the cells from `to_cells` to `outputs` channels."""

    def __init__(self, architecture: Architecture, outputs: int) -> None:
        super().__init__()
        self.architecture = cell, widths, encoder_layers, decoder_layers = architecture
        steps = list(itertools.pairwise(widths))
        rising = steps[::-1][: len(decoder_layers)]
        self.entry = _convolution(layout.input_channels(cell), widths[0], gain=2)
        self.encoder = nn.ModuleList(map(Residuals, widths, encoder_layers))
        self.down = nn.ModuleList(_convolution(*step, 2, stride=2, gain=1.4) for step in steps)
        self.up = nn.ModuleList(_convolution(deep, width, gain=0.5) for width, deep in rising)
        self.decoder = nn.ModuleList(map(Residuals, (width for width, _ in rising), decoder_layers))
        self.head = _convolution(rising[-1][0], outputs, gain=0.05)

    def forward(self, cells: Tensor) -> Tensor:
        skips = []
        for reduce, layers in zip((self.entry, *self.down), self.encoder, strict=True):
            skips.append(cells := layers(F.relu(reduce(cells))))
        cells = skips.pop()
        for project, layers in zip(self.up, self.decoder, strict=True):
            cells = layers(F.relu(skips.pop() + F.interpolate(project(cells), scale_factor=2.0)))
        return self.head(cells)


class Residuals(nn.ModuleList):
    def __init__(self, width: int, count: int) -> None:
        super().__init__(_convolution(width, width, 3, gain=0.5 / count**0.5) for _ in range(count))

    def forward(self, cells: Tensor) -> Tensor:
        for layer in self:
            cells = F.relu(cells + layer(cells))
        return cells


class BlendMaps(NamedTuple):
    """Holds the network's decoded output. Both maps have the same rows and columns."""

    coarse: Tensor  # each candidate's share of the blend, then alpha's slope; smooth over a cell
    fine: Tensor  # alpha's bias, and the darkening in levels


class Pixels(NamedTuple):
    """Holds the real levels that a frame's result is blended from."""

    current: Tensor
    candidates: Tensor  # for what lay behind the weather
    floor: Tensor  # the darkest level around each pixel, in space and time


class Blend(NamedTuple):
    result: Tensor  # before the clamps
    excess: Tensor  # levels by which each pixel exceeds the mix of its candidates
    log_odds: Tensor  # of alpha, the share of that excess which is taken away


def clean(
    network: UNet, stack: Tensor, chroma: Tensor, conditions: Tensor, reduction: int, reach: int
) -> Tensor:
    """Return the stacks' cleaned luma, in levels that are not yet rounded."""
    cells = to_cells(pixel_features(stack, reduction), chroma, conditions, network.architecture)
    outputs = network(cells.to(network.head.weight.dtype))
    return applied(outputs, stack, network.architecture.cell, reduction, reach)


def applied(outputs: Tensor, stack: Tensor, cell: int, reduction: int, reach: int) -> Tensor:
    """Return the luma that the network's outputs make of the stacks."""
    (rows, columns), pixels = stack.shape[2:], real_pixels(stack, reach)
    maps = (_enlarged(each, reduction)[..., :rows, :columns] for each in blend_maps(outputs, cell))
    return clamped(blend(BlendMaps(*maps), pixels).result, pixels)


def pixel_features(stack: Tensor, reduction: int) -> Tensor:
    """Return the view's features. Spikes are taken before reducing, which would hide thin ones."""
    before, current, after = stack[:, 1:4].chunk(3, 1)
    brighter = F.relu(current - torch.maximum(before, after))
    darker = F.relu(torch.minimum(before, after) - current)
    planes = current, current - stack[:, :2], current - stack[:, 3:], brighter, darker
    below, right = (-side % reduction for side in stack.shape[2:])
    view = F.avg_pool2d(F.pad(torch.cat(planes, 1), (0, right, 0, below), "replicate"), reduction)
    return torch.cat(
        [(view[:, :1] - layout.ZERO) / layout.INPUT_STEPS, _compressed(view[:, 1:])], 1
    )


def to_cells(
    features: Tensor, chroma: Tensor, conditions: Tensor, architecture: Architecture
) -> Tensor:
    """Return the network's input, padded to whole tiles with a still, grey margin.

    `chroma` is U and V of the frames k − 1 to k + 1, at any size. `conditions` is batch × 5.
    """
    cell, shape = architecture.cell, features.shape[2:]
    below, right = (-side % architecture.tile for side in shape)
    blocks = F.pad(features, (0, right, 0, below)).unfold(2, cell, cell).unfold(3, cell, cell)
    pixels = blocks.permute(0, 2, 3, 1, 4, 5).flatten(3)  # channels last, as convolutions like them
    rows, columns = pixels.shape[1:3]

    used = [math.ceil(side / cell) for side in shape]
    before, now, after = F.adaptive_avg_pool2d(chroma, used).chunk(3, 1)
    colour = _compressed(torch.cat([now - NEUTRAL, now - before, now - after], 1))
    colour = F.pad(colour, (0, columns - used[1], 0, rows - used[0])).permute(0, 2, 3, 1)

    unused = layout.input_channels(cell) - pixels.shape[3] - colour.shape[3] - layout.CONDITIONS
    constants = F.pad(conditions, (0, unused))[:, None, None].expand(-1, rows, columns, -1)
    return torch.cat([pixels, colour, constants], 3).permute(0, 3, 1, 2)


def blend_maps(outputs: Tensor, cell: int) -> BlendMaps:
    """Return the maps at the size of the padded view."""
    outputs = outputs.float().contiguous()
    coarse = torch.cat([outputs[:, :CANDIDATES].softmax(1), outputs[:, SLOPE : SLOPE + 1]], 1)
    pixels = outputs[:, CELL_OUTPUTS : CELL_OUTPUTS + PIXEL_OUTPUTS * cell**2]
    bias, darkening = F.pixel_shuffle(pixels, cell).chunk(2, 1)
    darkening = layout.DARKENING_GAIN * F.softplus(darkening - layout.DARKENING_OFFSET)
    return BlendMaps(
        _enlarged(coarse, cell), torch.cat([bias, darkening.clamp(max=layout.MAX_DARKENING)], 1)
    )


def real_pixels(stack: Tensor, reach: int) -> Pixels:
    """Gather each pixel's candidates, in the order that `layout` gives."""
    far_before, before, current, after, far_after, background = stack.chunk(6, 1)
    padded, inner = F.pad(stack[:, 1:4], (reach,) * 4, "replicate"), slice(reach, -reach)
    left, right = padded[..., inner, : -2 * reach], padded[..., inner, 2 * reach :]
    above, below = padded[..., : -2 * reach, inner], padded[..., 2 * reach :, inner]
    beside = (left[:, 1:2] + right[:, 1:2]) / 2
    # What is bright on a pedestrian is nearly as bright, close by, in both adjacent frames.
    nearby = left.maximum(right).maximum(above).maximum(below).maximum(stack[:, 1:4])
    capped = current.minimum(nearby[:, :1]).minimum(nearby[:, 2:])
    low, high = before.minimum(after), before.maximum(after)
    far_low, far_high = far_before.minimum(far_after), far_before.maximum(far_after)
    median = current.maximum(low).minimum(high)
    second_darkest = low.maximum(far_low).minimum(high).minimum(far_high)
    candidates = torch.cat([beside, capped, median, second_darkest, background], 1)
    return Pixels(current, candidates, stack.amin(1, keepdim=True).minimum(beside))


def clamped(result: Tensor, pixels: Pixels) -> Tensor:
    """Clamp the result between the darkest real level and a slight brightening."""
    return result.clamp(pixels.floor, pixels.current + layout.MAX_BRIGHTENING)


def blend(maps: BlendMaps, pixels: Pixels) -> Blend:
    """Mix each pixel's candidates, and decide how far the pixel moves towards that mix."""
    shares, slope = maps.coarse.split(CANDIDATES, 1)
    bias, darkening = maps.fine.chunk(2, 1)
    excess = pixels.current - (shares * pixels.candidates).sum(1, keepdim=True)
    evidence = layout.SLOPE_GAIN * excess.clamp(-layout.MAX_EXCESS, layout.MAX_EXCESS)
    log_odds = layout.BIAS_GAIN * bias + slope * evidence
    return Blend(pixels.current - log_odds.sigmoid() * excess - darkening, excess, log_odds)


def _compressed(difference: Tensor) -> Tensor:
    """Map a difference of levels to ±2, steeply near 0, so that faint rain is not swamped."""
    return 2 * difference / (difference.abs() + layout.KNEE)


def _enlarged(maps: Tensor, factor: int) -> Tensor:
    return F.interpolate(maps, scale_factor=float(factor), mode="bilinear")


def _convolution(
    inputs: int, outputs: int, side: int = 1, *, stride: int = 1, gain: float = 1
) -> nn.Conv2d:
    layer = nn.Conv2d(inputs, outputs, side, stride, padding=(side - stride) // 2)
    nn.init.normal_(layer.weight, std=gain / math.sqrt(inputs * side**2))
    nn.init.zeros_(layer.bias)
    return layer
