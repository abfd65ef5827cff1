"""Means of weights. Each saved network errs on footage of its own, and their mean on less."""

from pathlib import Path

import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from training.export import export, load
from training.network import Network

KEPT = 0.5  # the share of the weights that a run started from, so that it forgets less


@torch.no_grad()
def average(saved: list[Path], start: Path | None, cells: Tensor, path: Path) -> None:
    """Export the mean of a run's `saved` weights, part of the way back to those at its `start`."""
    mean = torch.stack([*map(_parameters, saved)]).mean(0)
    if start:
        mean = mean.lerp(_parameters(start), KEPT)
    network = Network()
    vector_to_parameters(mean, network.parameters())
    export(network, cells, path)


def _parameters(weights: Path) -> Tensor:
    load(network := Network(), weights)
    return parameters_to_vector(network.parameters())
