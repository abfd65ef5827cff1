"""Defines the grader: a small network that sets a tone curve for each cell of a foggy image.

It sees only statistics of the cells and the judge's verdict. Those mean the same in real fog as in
drawn fog, which pixels do not.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.judge.curves import SAFE_SLOPE, Curve, cleared
from vidfix.analysis.judge import Verdict
from vidfix.stages.dehaze.grader import FOGGY, GRID, KNOTS, Cells

WIDTH = 32  # channels
HIDDEN = 64  # units of the layers that see the whole image
RANKS = [1, 4, 8, 14, 22, 34, 56, 84, 104, 110]  # of 112 coarse cells, whose values are features
MIN_TOE = 0.1  # the slope at black under even haze, which must take its floor almost to black
NEAR_TOE = 0.9  # and in a cell that lies before the haze
OVERSHOOT = 1.3  # times a sigmoid, so that a share can reach 1
NEAR_SLOPE = 20  # log-odds that a cell is near, per unit by which it is darker than the haze
TAPS = -0.75, -0.25, 0.25, 0.75  # offsets in cells, whose pivots' curves are averaged
MAX_GAIN_BELOW = 4.5
MAX_GAIN_ABOVE = 3.0


class Graded(NamedTuple):
    curve: Curve  # Its maps are batch × 1 × rows × columns.
    tint: Tensor  # the airlight's U and V


class Grader(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        channels = len(Cells._fields) + 1
        self.overall = _layers(channels * (len(RANKS) + 4) + len(Verdict._fields))
        self.first = nn.Conv2d(channels + 1, WIDTH, 3, padding=1)
        self.second, self.third = (nn.Conv2d(WIDTH, WIDTH, 3, padding=1) for _ in range(2))
        self.context = _layers(3 * WIDTH)
        self.maps, self.values = nn.Conv2d(WIDTH, 5, 1), nn.Linear(WIDTH, 2)
        for last in self.maps, self.values:
            last.weight.data *= 0.1

    def forward(self, cells: Tensor, verdict: Tensor) -> tuple[Tensor, Tensor]:
        """Return the curves, and the mean gain and the tint, for a batch of 1."""
        curve, tint = self.graded(cells, verdict)
        # The stage blends the cells' curves, and not their pivots. Where the pivot changes between
        # cells, each bend would show as a stripe, so it is spread over that change.
        pivots = curve.pivot + torch.tensor(TAPS).view(1, -1, 1, 1) * _slope(curve.pivot)
        curve = Curve._make(each[0, ..., None] for each in curve._replace(pivot=pivots.clamp(0, 1)))
        curves = cleared(torch.linspace(0, 1, KNOTS), curve).mean(0)
        return curves, torch.cat([curve.gain.mean()[None], tint.flatten()])

    def graded(self, fine: Tensor, verdict: Tensor) -> Graded:
        """Choose the curves, given batch × `Cells` × rows × columns."""
        cells = Cells(*fine.split(1, 1))
        coarse = Cells(*functional.avg_pool2d(fine, 2).split(1, 1))._replace(
            darkest=-functional.max_pool2d(-cells.darkest, 2),
            brightest=functional.max_pool2d(cells.brightest, 2),
        )
        background = functional.max_pool2d(cells.mean, 3, 1, 1)
        maps, values = self._decide(coarse, functional.avg_pool2d(background, 2), verdict)
        palest, near, pivot, below, above = maps.split(1, 1)
        share, caution = (OVERSHOOT * values.sigmoid()).clamp(max=1).split(1, 1)
        is_foggy = ((verdict[:, :1, None, None] - FOGGY[0]) / (FOGGY[1] - FOGGY[0])).clamp(0, 1)
        # Contrast around a pivot is raised only as far as the toe is made safe for passers-by.
        boost, toe = is_foggy * caution, MIN_TOE + (SAFE_SLOPE - MIN_TOE) * caution
        # A cell that is darker than the haze lies before it, as a dashboard or a person does.
        is_near = (_fine(2 * near.tanh()) + NEAR_SLOPE * (cells.floor - cells.mean)).sigmoid()
        curve = Curve(
            (cells.floor * share).clamp(1e-4),
            toe + (NEAR_TOE - toe) * is_near,
            cells.airlight,
            _blurred(torch.lerp(cells.mean, background, _fine((pivot + 1).sigmoid()))),
            1 + boost * (MAX_GAIN_BELOW - 1) * _fine(_blurred(below.sigmoid())),
            1 + boost * (MAX_GAIN_ABOVE - 1) * _fine(_blurred((above - 1).sigmoid())),
        )
        attention = (4 * (palest + coarse.darkest)).flatten(2).softmax(2)
        return Graded(curve, (attention * torch.cat([coarse.u, coarse.v], 1).flatten(2)).sum(2))

    def _decide(self, cells: Cells, background: Tensor, verdict: Tensor) -> tuple[Tensor, Tensor]:
        """Return the raw outputs: those for each coarse cell, and those for the whole image."""
        levels = torch.cat([*cells[:3], background, cells.floor, cells.airlight], 1)
        details = torch.cat([cells.across, cells.down, cells.deviation], 1)
        tints = torch.cat([cells.u, cells.v], 1)
        # Each kind is brought to a mean near 0 and a deviation near 1.
        features = torch.cat([4 * (levels - 0.4), (details + 0.002).log() + 4, 20 * tints], 1)
        rows, columns = features.shape[2:]
        bands = features.flatten(2).unflatten(2, (4, -1)).mean(3)
        summary = [_ranked(features).flatten(1), bands.flatten(1), 2 * (verdict / 5).tanh()]
        overall = self.overall(torch.cat(summary, 1))
        height = torch.linspace(-1, 1, rows)[:, None].expand(len(features), 1, rows, columns)
        maps = self.first(torch.cat([features, height], 1)) + overall[..., None, None]
        maps = functional.silu(maps)
        maps = maps + functional.silu(self.second(maps))
        overall = self.context(torch.cat([overall, maps.mean((2, 3)), maps.amax((2, 3))], 1))
        maps = maps + functional.silu(self.third(maps) + overall[..., None, None])
        return self.maps(maps), self.values(functional.silu(overall))[..., None, None]


def _layers(inputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, HIDDEN), nn.SiLU(), nn.Linear(HIDDEN, WIDTH))


def _ranked(maps: Tensor) -> Tensor:
    return maps.flatten(2).sort(2).values[..., RANKS]


def _blurred(grid: Tensor) -> Tensor:
    padded = functional.pad(grid, (1, 1, 1, 1), mode="replicate")
    return functional.avg_pool2d(functional.avg_pool2d(padded, 2, 1), 2, 1)


def _slope(grid: Tensor) -> Tensor:
    """Return the magnitude of the gradient, per cell."""
    padded = functional.pad(grid, (1, 1, 1, 1), mode="replicate")
    down = padded[..., 2:, 1:-1] - padded[..., :-2, 1:-1]
    across = padded[..., 1:-1, 2:] - padded[..., 1:-1, :-2]
    return (down * down + across * across).sqrt() / 2


def _fine(grid: Tensor) -> Tensor:
    return functional.interpolate(grid, GRID, mode="bilinear")
