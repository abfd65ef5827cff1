"""Runs the trained network. `training/` makes it, and docs/methods/model.md describes it."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive import mix
from vidfix.stages.derain.adaptive.features import CELL, ZERO, Features

WEIGHTS = Path(__file__).with_name("weights.onnx")
TILE = 4  # cells across
ODDS_UNITS = 16  # steps of a byte in one unit of log odds
PROBABILITY = (1 / (1 + np.exp((ZERO - np.arange(256)) / ODDS_UNITS))).astype(np.float32)
_SHARE = np.rint(PROBABILITY * mix.WHOLE).astype(np.uint8)


class Prediction(NamedTuple):
    """The network's bytes, without their padding."""

    maps: Array  # shares and gains × rows × columns of cells
    bias: Plane  # for each reduced pixel
    movers: Plane  # for each reduced pixel, the log odds that it is part of something that moves
    weather: Array  # the probability that something falls near each tile

    def plan(self) -> mix.Plan:
        """With no limits: any pixel may move all the way."""
        cells = np.empty((mix.CELL_MAPS, *self.maps.shape[1:]), np.uint8)
        cells[: mix.MOST], cells[mix.MOST] = self.maps, mix.WHOLE
        shares = cells[: mix.SHARES].reshape(-1, cells.shape[2])
        cv2.LUT(shares, _SHARE, shares)
        pixels = np.full((mix.PIXEL_MAPS, *self.bias.shape), 255, np.uint8)
        pixels[mix.BIAS], pixels[mix.CAUTION] = self.bias, 0
        return mix.Plan(cells, pixels)


def predict(features: Features, weights: Path = WEIGHTS) -> Prediction:
    maps, fine, odds = (out[0] for out in load(weights).run(None, {"cells": features.cells[None]}))
    rows, columns = (side // CELL for side in features.reduced[2].shape)
    bias, movers = as_planes(fine[:rows, :columns])
    weather = PROBABILITY[odds[: -(-rows // TILE), : -(-columns // TILE), 0]]
    return Prediction(maps[:, :rows, :columns], bias, movers, weather)


def as_planes(cells: Array) -> Array:
    """From the pixels of two planes, cell by cell. A cell's row of four moves as one word."""
    rows, columns, _ = cells.shape
    words = cells.view(np.uint32).reshape(rows, columns, 2, CELL)
    return words.transpose(2, 0, 3, 1).copy().view(np.uint8).reshape(2, rows * CELL, -1)


@functools.cache
def load(weights: Path = WEIGHTS) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # those that go to the event log of Windows
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # the caller's thread alone
    return onnxruntime.InferenceSession(weights.read_bytes(), options, ["CPUExecutionProvider"])
