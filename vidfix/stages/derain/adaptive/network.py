"""Runs the trained networks in 8 bits. `training/` makes them; docs/methods/model.md tells how."""

import math

import numpy as np

from vidfix.analysis import networks
from vidfix.frame import Array, Plane
from vidfix.stages.derain.adaptive import blend, features, layout
from vidfix.stages.derain.adaptive.levels import Level
from vidfix.stages.derain.adaptive.maps import BlendMaps
from vidfix.stages.derain.adaptive.stack import FrameStack

_PROBABILITIES = 1 / (1 + np.exp((layout.ZERO - np.arange(256)) / layout.OUTPUT_STEPS))


def clean_luma(
    stack: FrameStack, level: Level, caution: float, widest: float, pixels: int
) -> Plane:
    """Return the frame's luma without particles up to `widest` pixels across.

    `pixels` is the size of the whole frame, of which validation gives only a part.
    """
    reduction = level.reduction(pixels)
    outputs = predict(stack, level, caution, widest, reduction)
    maps = BlendMaps.of(outputs, level.architecture.cell, reduction)
    return blend.blend_luma(stack, maps, layout.reach(pixels))


def detect(stack: FrameStack, level: Level, widest: float, pixels: int) -> Array:
    """Return, for each tile of the frame, the probability that something falls near it.

    No background is remembered in dry weather, so the detector never sees one.
    """
    reduction = level.reduction(pixels)
    stack = stack._replace(background=stack.current)
    outputs = predict(stack, level, level.caution, widest, reduction)
    span = level.architecture.output_cell * reduction
    rows, columns = (math.ceil(side / span) for side in stack.current.shape)
    probabilities: Array = _PROBABILITIES[outputs[:rows, :columns, 0]]
    return probabilities


def predict(
    stack: FrameStack, level: Level, caution: float, widest: float, reduction: int
) -> Array:
    """Return the network's output, as rows × columns × channels of bytes."""
    conditions = layout.conditions(caution, widest, reduction, stack.sides)
    cells = features.to_cells(stack, conditions, level.architecture, reduction)
    outputs: Array = networks.load(level.weights).run(None, {"cells": cells[None]})[0][0]
    return outputs
