"""States what the grader's curves must and must not do to small copies of the examples."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from training.judge import curves
from training.judge.curves import SAFE_SLOPE, Curve
from training.judge.grader import Grader
from vidfix.analysis.judge import Verdict

SMALL = 40, 70  # rows and columns of the copies
BLOCK = 5  # pixels along a side of the blocks in which their contrast and brightness are compared
GRAIN = 0.008  # σ of the noise on each copy, which stands for the coding that no gain should show
FLAT = 0.007  # gradient below which a block is featureless
UNCHANGED = 0.03  # of white; a featureless block that clearing changes by less is sky

BOLDNESS = 0.6  # natural logarithm of the far contrast that is wanted beyond the cleared image's
KEPT_FAR = 0.5  # of its brightness, that a block in fog must keep at the top of the image
KEPT_NEAR = 0.88  # and at the bottom
DARK = 0.36  # of white; up to this level, any block keeps as much as a near one

# These are the weights of the terms.
HAZE_ERROR = 20.0
FOG_ERROR = 1.0
CLEAR_ERROR = 0.5
TOO_LITTLE = 1.0  # Contrast in fog is what users ask for, so too little costs more than too much.
TOO_MUCH = 0.1
BLOTCHES = 2.6
OUTLINES = 0.03
LOST_DETAIL = 2.0
HALO = 16.0
DARKENING = 48.0
PASSERS = 2.0


class Batch(NamedTuple):
    cells: Tensor
    verdict: Tensor  # the judge's
    labels: Tensor
    given: Tensor  # the luma of the small copy
    cleared: Tensor
    tint: Tensor  # the airlight's U and V


def losses(network: Grader, batch: Batch) -> dict[str, Tensor]:
    """Return the terms of the loss, by name."""
    curve, tint = network.graded(batch.cells, batch.verdict)
    grain = GRAIN * torch.randn_like(batch.given)
    given, cleared = ((each + grain).clamp(0, 1) for each in (batch.given, batch.cleared))
    result = curves.cleared(given, Curve(*_enlarged(torch.cat(curve, 1)).split(1, 1)))

    labels = Verdict(*batch.labels[..., None, None].split(1, 1))
    is_clear, is_fog, is_flat = labels.fog == 0, labels.fog == 1, _energy(batch.cleared) < FLAT**2
    farness = (torch.linspace(1.5, -1.5, is_flat.shape[2])[:, None] + 1).clamp(0, 1)
    pixel_weight = torch.where(is_clear, CLEAR_ERROR, torch.where(is_fog, FOG_ERROR, HAZE_ERROR))

    was, now, aim = map(contrast, (given, result, cleared))
    excess = now - aim - BOLDNESS * farness * (is_fog & ~is_flat)
    too_little = torch.where(is_fog & ~is_flat, TOO_LITTLE, TOO_MUCH) * (-excess).relu()
    too_much = torch.where(is_flat, BLOTCHES, TOO_MUCH) * excess.relu()
    outlines = (_gradients(result) - _gradients(cleared)).abs() / _enlarged(aim).exp()

    before, after, wanted = map(_blocks, (given, result, cleared))
    is_sky = is_flat & ((wanted - before).abs() < UNCHANGED)
    kept = before * (KEPT_NEAR + farness * (KEPT_FAR - KEPT_NEAR))
    kept = torch.maximum(kept, (before * KEPT_NEAR).clamp(max=DARK))
    # Even haze hides nothing but the scene's own black, so there the cleared image is the limit.
    least = torch.where(is_fog, kept, torch.minimum(0.9 * wanted, kept))
    return {
        "pixels": (pixel_weight * (result - cleared).abs()).mean(),
        "contrast": (too_little + too_much).mean(),
        "outlines": OUTLINES * outlines.mean(),
        "lost detail": LOST_DETAIL * (torch.minimum(was, aim) - now).relu().square().mean(),
        "halo": HALO * (is_sky * (after - wanted).abs()).mean(),
        "darkening": DARKENING * (least - after).relu().mean(),
        "passers-by": PASSERS * (is_fog * (SAFE_SLOPE - curve.toe).relu()).mean(),
        "tint": ((tint - batch.tint.nan_to_num()).abs() * ~is_clear.flatten(1)).mean(),
    }


def contrast(luma: Tensor) -> Tensor:
    """Return the logarithm of each block's gradient. Gradients below one level count as one."""
    return (_energy(luma) + 0.004**2).log() / 2


def _energy(luma: Tensor) -> Tensor:
    return _blocks(_gradients(luma).square().sum(1, keepdim=True))


def _gradients(luma: Tensor) -> Tensor:
    padded = functional.pad(luma, (1, 0, 1, 0), mode="replicate")
    return torch.cat([luma - padded[..., 1:, :-1], luma - padded[..., :-1, 1:]], 1)


def _blocks(maps: Tensor) -> Tensor:
    return functional.avg_pool2d(maps, BLOCK)


def _enlarged(maps: Tensor) -> Tensor:
    return functional.interpolate(maps, SMALL, mode="bilinear")
