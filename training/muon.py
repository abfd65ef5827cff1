"""Implements Muon (Jordan et al., 2024), which trains matrices faster than Adam does.

`torch.optim.Muon` works in bfloat16. On a processor without that, its step for the small network
takes 147 ms, as long as the batch itself, and this one's takes 10 ms.
"""

import math
from collections.abc import Iterable

import torch
from torch import Tensor

MOMENTUM = 0.95
QUINTIC = (3.4445, -4.775, 2.0315)  # the authors' coefficients
ROUNDS = 5  # Newton–Schulz iterations
ADAM_SIZE = 0.2  # the usual root mean square of Adam's steps (Liu et al., 2025)


class Muon(torch.optim.Optimizer):
    """Treats a convolution's weights as a matrix with one row for each output."""

    def __init__(self, weights: Iterable[Tensor], decay: float) -> None:
        super().__init__(weights, {"lr": 0.0, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            gradient = weight.grad.flatten(1)
            trend = self.state[weight].setdefault("trend", torch.zeros_like(gradient))
            trend.lerp_(gradient, 1 - MOMENTUM)
            direction = _orthogonalised(gradient.lerp(trend, MOMENTUM)).reshape(weight.shape)
            size = ADAM_SIZE * math.sqrt(max(gradient.shape))
            weight -= group["lr"] * (size * direction + group["decay"] * weight)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Bring all of its singular values near to 1, by a polynomial."""
    if len(matrix) > matrix.shape[1]:  # the square below should be the small one
        return _orthogonalised(matrix.T).T
    first, third, fifth = QUINTIC
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(ROUNDS):
        square = matrix @ matrix.T
        higher = torch.addmm(square, square, square, beta=third, alpha=fifth)
        matrix = torch.addmm(matrix, higher, matrix, beta=first)
    return matrix
