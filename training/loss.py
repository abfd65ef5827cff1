"""What training minimises: the error of the picture that a plan gives, and above all its harm."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from training.batches import Batch
from training.network import OUTPUT_UNITS, Outputs
from vidfix.stages.derain.adaptive import mix
from vidfix.stages.derain.adaptive.features import CELL

FLOOR = 0.7  # squared levels that nobody sees
HARM_WEIGHT = 0.3  # on top of the error, and 1 on movers: a lost hand is worse than a streak left
MOVER_WEIGHT, LEAST_MOVER = 0.6, 25  # samples, at which that term has half of its weight
DAMAGE_WEIGHT, SLIGHT = 1.2, 6  # for each level of harm to a mover beyond the slight
LARGE_MOVER = 300  # samples; a lamp matters no less on a bus than on a car
PATCH_WEIGHT, FAINT = 0.8, 10  # the same for patches of weather that would set off an alarm
PATCH_GAIN = 20  # one small patch in a crop is already too many
BRIGHTENING_WEIGHT = 2.0  # weather is seldom dark, so a mover made too bright counts more
MASK_WEIGHT = 80.0  # of outlining movers
BERTH = 2  # samples around a mover, where a patch of weather may stay
DRY_PICTURE_WEIGHT = 0.25  # the detector keeps dry footage from being cleaned at all
VISIBLE = (0.02, 0.1)  # mean levels at which weather starts to count, and counts in full
DRY_WEIGHT = 3.0  # most examples are wet, and most footage is not
WEATHER_WEIGHT = 3.0
SIZE_WEIGHT = 0.006  # keeps the outputs within their bytes, and their sigmoids able to learn


def loss(outputs: Outputs[Tensor], batch: Batch, firmness: Tensor) -> Tensor:
    """In decibels for each crop, so that a nearly dry one counts as much as a blizzard."""
    given, truth, inside = batch.given.float(), batch.truth.float(), batch.inside.float()
    plan, movers = at_samples(outputs, batch), batch.movers * inside
    result = mixed_picture(*plan, batch.candidates.float(), given, firmness)
    error = (result - truth) * inside
    harm = F.relu(error.abs() - (given - truth).abs())
    harm = harm * (1 + (BRIGHTENING_WEIGHT - 1) * movers * (result > given))
    cost = error**2 + (HARM_WEIGHT + (1 - HARM_WEIGHT) * movers) * harm**2

    count = movers.sum((1, 2))
    on_movers = _decibels((cost * movers).sum((1, 2)) / (count + 1)) * count / (count + LEAST_MOVER)
    damage = (F.relu(harm - SLIGHT) * movers).sum((1, 2))
    damage = damage / (count.clamp(max=LARGE_MOVER) + LEAST_MOVER)
    away = 1 - F.max_pool2d(movers[:, None], 2 * BERTH + 1, 1, BERTH)
    patches = F.avg_pool2d(error[:, None] * away, 2, 1)
    alarms = PATCH_GAIN * F.relu(patches.abs() - FAINT).mean((1, 2, 3))
    of_picture = (
        _decibels(cost.mean((1, 2)))
        + MOVER_WEIGHT * on_movers
        + DAMAGE_WEIGHT * _decibels(damage)
        + PATCH_WEIGHT * _decibels(alarms)
    )
    bias, odds = _planes(outputs).unbind(1)
    terms = (
        of_picture * torch.where(batch.weather.amax((1, 2)) > 0, 1, DRY_PICTURE_WEIGHT),
        SIZE_WEIGHT * (outputs.maps.square().mean() + bias.square().mean()),
        MASK_WEIGHT * batch.mover_weights * _cross_entropy(odds, batch.mover_pixels, 1),
        WEATHER_WEIGHT * _cross_entropy(outputs.weather[..., 0], _wetness(batch), DRY_WEIGHT),
    )
    return sum(term.mean() for term in terms)


def at_samples(outputs: Outputs[Tensor], batch: Batch) -> tuple[Tensor, Tensor]:
    """A plan's shares and gains, and its bias, in their true units."""
    shares, gains = outputs.maps.movedim(-1, 1).split([mix.SHARES, mix.GAINS], 1)
    maps = torch.cat([shares.sigmoid(), gains * (OUTPUT_UNITS / mix.GAIN_UNITS)], 1)
    bias = _planes(outputs)[:, :1] * (OUTPUT_UNITS / mix.BIAS_UNITS)
    return _interpolated(maps, batch.from_cells), _interpolated(bias, batch.from_pixels)[:, 0]


def mixed_picture(
    maps: Tensor, bias: Tensor, candidates: Tensor, given: Tensor, firmness: Tensor
) -> Tensor:
    """What `mix.clean_luma` does, once `firmness` has risen from 0 to 1.

    Its ramp has no gradient at either end, so gradients always follow a sigmoid of the same slope.
    """
    planes, offered = iter(maps.unbind(1)), candidates.unbind(1)
    blend, way = offered[0], bias
    for candidate in offered[1:]:
        blend = blend + next(planes) * (candidate - blend)
    for reference in (blend, *(offered[clue] for clue in mix.CLUES)):
        way = way + next(planes) * (given - reference).clamp(-mix.CLUE_LIMIT, mix.CLUE_LIMIT)
    soft = torch.sigmoid(4 * way)
    share = soft + firmness * ((way + 0.5).clamp(0, 1) - soft).detach()
    return given + share * (blend - given)


def _planes(outputs: Outputs[Tensor]) -> Tensor:
    return F.pixel_shuffle(outputs.pixels.movedim(-1, 1), CELL)


def _interpolated(maps: Tensor, matrices: Tensor) -> Tensor:
    count, planes, rows, _ = maps.shape
    wide = (maps.reshape(count, planes * rows, -1) @ matrices[:, 1].mT).unflatten(1, (planes, rows))
    return matrices[:, :1] @ wide


def _wetness(batch: Batch) -> Tensor:
    least, most = VISIBLE
    return (torch.log(batch.weather / least + 1e-6) / math.log(most / least)).clamp(0, 1)


def _cross_entropy(log_odds: Tensor, truth: Tensor, false_weight: float) -> Tensor:
    return truth * F.softplus(-log_odds) + false_weight * (1 - truth) * F.softplus(log_odds)


def _decibels(squared: Tensor) -> Tensor:
    return 10 * torch.log10(1 + squared / FLOOR)
