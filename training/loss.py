"""Defines the training loss: the error of the cleaned frame, and above all its damage.

Errors count in decibels, so that a nearly dry crop matters as much as a blizzard. Harm to what
moves also counts in proportion, so that a lost pedestrian outweighs any number of streaks.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from training.batches import Batch
from vidfix.stages.derain.adaptive import layout, model

FLOOR = 0.7  # squared levels that nobody sees
BACKGROUND_HARM = 0.3  # the weight of harm to the background, where that to moving objects is 1
# These weigh damage, where that to a drawn moving object is 1.
CHANGE_WEIGHT = 0.2  # to what has changed in real footage, which is mostly a moving background
BACKGROUND_WEIGHT = 0.045  # to the background
SLIGHT_HARM = 6  # levels
PLAIN_HARM = 15  # levels
# Lengths and areas are in pixels of a 360p frame.
MIN_OBJECT = 100  # the area at which the error on moving objects has half of its weight
LARGE_OBJECT = 3000  # damage is a share of this at most: a lamp matters no less on a bus
ALARM_SIDE = 4  # of the patches that a recorder's motion detector would see
ALARM_LEVELS = 10  # of error, from which a patch counts
FAINT_WEATHER = 0.012  # mean squared levels of error, below which the share left hardly counts
DENSE_WEATHER = 120  # the same, from which an example counts less: little can be seen through it
MOVING_WEIGHT = 0.5  # of the error on moving objects
ALARM_WEIGHT = 1.8  # of the patches that would set off a motion detector
LEFT_WEIGHT = 28.0  # of the share of the particles that is left
OVERSHOOT = 0.5  # the weight of a particle darkened too far, which shows less than one left bright
DAMAGE_WEIGHT = 0.55  # at a caution of 0; it is 16 times as much at 1
OUTLINE_WEIGHT = 15.0  # of the predicted mask of moving objects
SIZE_WEIGHT = 0.003  # keeps the outputs within their bytes, and their sigmoids able to learn
CLAMP_LEAK = 0.1  # of the gradient, which still passes a clamp

VISIBLE = (0.02, 0.1)  # mean levels at which weather starts to count for the detector, and in full
FALSE_WEIGHTS = (0.5, 5.0)  # of a false detection in a wet example, and in a dry one

PIXELS = (1, 2, 3)


class Loss(NamedTuple):
    mean: Tensor  # over the batch
    harms: Tensor  # for each example: about 1 where a person would notice it


def cleaning_outputs(cell: int) -> int:
    """Return how many outputs a network has in training. The last ones outline moving objects."""
    return layout.CELL_OUTPUTS + (layout.PIXEL_OUTPUTS + 1) * cell**2


def cleaning_loss(outputs: Tensor, batch: Batch, cell: int) -> Loss:
    """Weigh the error, the harm, the false alarms and the weather left, in decibels."""
    moving, caution, area = batch.moving, batch.caution, batch.zoom**2
    blend = blended(outputs, batch, cell)
    result = model.clamped(blend.result, batch.pixels).lerp(blend.result, CLAMP_LEAK)
    error, given = result - batch.truth, batch.pixels.current - batch.truth
    harm = F.relu(error.abs() - given.abs())
    care = BACKGROUND_HARM + (1 - BACKGROUND_HARM) * moving
    cost = error**2 + care * harm**2
    total = _decibels(cost.mean(PIXELS))

    count, least = moving.sum(PIXELS), MIN_OBJECT * area
    on_moving = _decibels((cost * moving).sum(PIXELS) / (count + 1)) * count / (count + least)
    object_weight = torch.where(batch.is_outlined > 0, 1, CHANGE_WEIGHT)[:, None, None, None]
    weight = torch.where(moving > 0, object_weight, BACKGROUND_WEIGHT)
    damage = (F.relu(harm - SLIGHT_HARM) * weight + _risk(blend, given) * weight**1.5).sum(PIXELS)
    damage = damage / (count.clamp(least * 5, LARGE_OBJECT * area) + least)
    total = total + MOVING_WEIGHT * on_moving
    total = total + DAMAGE_WEIGHT * (2 * 4**caution * _decibels(damage) + 16**caution * damage)

    total = total + ALARM_WEIGHT * _decibels(_alarms(error, batch))
    total = total + LEFT_WEIGHT * (1 - 0.6 * caution) * _share_left(error, given, batch)
    total = total + OUTLINE_WEIGHT * batch.is_outlined * _outline_error(outputs, moving, cell)
    total = total * torch.where(batch.added.amax(PIXELS) > 0, 1, 0.25 + 0.75 * caution)
    clarity = (1 + (given**2).mean(PIXELS) / DENSE_WEATHER).rsqrt()
    size = SIZE_WEIGHT * outputs.square().mean()
    return Loss((clarity * total).mean() + size, (clarity**2 * damage).detach())


def detection_loss(log_odds: Tensor, batch: Batch, cell: int) -> Loss:
    """Return the cross-entropy of whether anything falls in or beside each tile, `cell` across."""
    added = F.avg_pool2d(batch.added, cell, ceil_mode=True)
    added = F.avg_pool2d(added, 3, 1, 1, count_include_pad=False)
    least, most = VISIBLE
    wetness = (torch.log(added / least + 1e-6) / math.log(most / least)).clamp(0, 1)
    log_odds = log_odds[..., : added.shape[2], : added.shape[3]]
    is_wet = added.amax(PIXELS) > 0
    missed = (wetness * F.softplus(-log_odds)).mean(PIXELS)
    false = ((1 - wetness) * F.softplus(log_odds)).mean(PIXELS) * torch.where(
        is_wet, *FALSE_WEIGHTS
    )
    return Loss(10 * (missed + false).mean(), (2 * false * ~is_wet).detach())


def blended(outputs: Tensor, batch: Batch, cell: int) -> model.Blend:
    """Blend the batch's real pixels, with the fine maps interpolated to where those lie."""
    rows, columns = batch.truth.shape[2:]
    coarse, fine = (each[..., :rows, :columns] for each in model.blend_maps(outputs, cell))
    if batch.offset.any():
        shift = 2 * batch.offset / batch.offset.new_tensor([columns, rows])
        identity = torch.eye(2, device=shift.device).expand(len(shift), 2, 2)
        grid = F.affine_grid(torch.cat([identity, shift[..., None]], 2), fine.shape, False)
        fine = F.grid_sample(fine, grid, padding_mode="border", align_corners=False)
    return model.blend(model.BlendMaps(coarse, fine), batch.pixels)


def _risk(blend: model.Blend, given: Tensor) -> Tensor:
    """Price the harm that an alpha of one would do, by how near each pixel comes to that.

    The result's own error teaches nothing where the sigmoid is flat: neither in a pedestrian who is
    erased with confidence, nor in the many who only just stay.
    """
    excess = blend.excess.detach().clamp(min=0)
    at_stake = F.relu((given - excess).abs() - given.abs() - PLAIN_HARM)
    return at_stake * F.softplus(blend.log_odds)


def _alarms(error: Tensor, batch: Batch) -> Tensor:
    """Measure the patches that are left away from what really moves."""
    half = max(1, round(ALARM_SIDE * batch.zoom / 2))
    error, moving = (F.avg_pool2d(each, half) for each in (error, batch.moving))
    away = F.max_pool2d(moving, 3, 1, 1) == 0
    patches = F.avg_pool2d(error * away, 2, 1).abs()
    return 20 * F.relu(patches - ALARM_LEVELS).mean(PIXELS)


def _share_left(error: Tensor, given: Tensor, batch: Batch) -> Tensor:
    """Return the share of the particles that is left, however faint they are."""
    weights = batch.added * (1 - batch.moving / 2)
    left, before = (
        (weights * F.leaky_relu(each, -OVERSHOOT)).mean(PIXELS) for each in (error, given)
    )
    return left / (before + FAINT_WEATHER)


def _outline_error(outputs: Tensor, moving: Tensor, cell: int) -> Tensor:
    """Score the outline of moving objects. It is not exported, but teaches their shapes."""
    log_odds = F.pixel_shuffle(outputs[:, -(cell**2) :].float(), cell)
    log_odds = log_odds[..., : moving.shape[2], : moving.shape[3]]
    return F.binary_cross_entropy_with_logits(log_odds, moving, reduction="none").mean(PIXELS)


def _decibels(squared: Tensor) -> Tensor:
    return 10 * torch.log10(1 + squared / FLOOR)
