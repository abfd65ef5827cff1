"""Muon (Jordan et al., 2024), which learns far more than Adam in the same time, but only matrices.

torch's own works in bfloat16. On a processor without that, it took a quarter of each step.
"""

import math

import torch
from torch import Tensor

MOMENTUM = 0.95
QUINTIC, ROUNDS = (3.4445, -4.775, 2.0315), 5  # the authors'
ADAM_SIZE = 0.2  # the usual root mean square of Adam's steps (Liu et al., 2025)


class Muon(torch.optim.Optimizer):
    def __init__(self, matrices: list[torch.nn.Parameter], rate: float, decay: float) -> None:
        super().__init__(matrices, {"lr": rate, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for matrix in group["params"]:
            trend = self.state[matrix].setdefault("trend", torch.zeros_like(matrix))
            trend.lerp_(matrix.grad, 1 - MOMENTUM)
            direction = _evened(matrix.grad.lerp(trend, MOMENTUM))
            size = ADAM_SIZE * math.sqrt(max(matrix.shape))
            matrix -= group["lr"] * (size * direction + group["decay"] * matrix)


def _evened(matrix: Tensor) -> Tensor:
    """With all its singular values brought near to 1, by a polynomial."""
    if len(matrix) > matrix.shape[1]:  # the square below should be the small one
        return _evened(matrix.T).T
    first, third, fifth = QUINTIC
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(ROUNDS):
        square = matrix @ matrix.T
        higher = torch.addmm(square, square, square, beta=third, alpha=fifth)
        matrix = torch.addmm(matrix, higher, matrix, beta=first)
    return matrix
