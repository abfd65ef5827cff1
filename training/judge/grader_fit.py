"""Fits the grader, exports it, and scores the file that would ship."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from training.export import OPSET
from training.judge.examples import Example
from training.judge.grader import Grader
from training.judge.grader_loss import SMALL, Batch, contrast, losses
from training.judge.views import LUMA
from vidfix.analysis import networks
from vidfix.analysis.judge import Verdict
from vidfix.frame import Array, Frame, resize
from vidfix.stages.dehaze import grader, uniform_haze
from vidfix.stages.dehaze.grader import KNOTS, LEVELS, Cells

BATCH = 32
RATE = 4e-3
CLEAR_CHANCE = 0.15  # of drawing a clear example, relative to a foggy one
DOUBT = 1.5  # σ of the noise on the judge's log-odds, which are less sure in real scenes
FOREGROUND = np.s_[..., -SMALL[0] // 5 :, :]


def prepare(examples: list[Example], verdicts: Tensor) -> Batch:
    """Return all the examples as one batch."""
    columns = zip(*map(_prepared, examples), strict=True)
    cells, *others = (torch.from_numpy(np.array(each, np.float32)) for each in columns)
    return Batch(cells, verdicts, *others)


def _prepared(example: Example) -> tuple[Array | Verdict, ...]:
    frame = Frame.from_bgr(example.image)
    haze = uniform_haze.estimate(uniform_haze.sample(frame))
    cells = grader.with_haze(grader.sample(frame), haze, uniform_haze.PATCHINESS)
    given, cleared = (resize(each, SMALL) @ LUMA / 255 for each in (example.image, example.cleared))
    tint = (example.airlight[[0, 2]] - example.airlight @ LUMA) / (2 - 2 * LUMA[[0, 2]])
    return cells, example.labels, given[None], cleared[None], tint


def fit(examples: Batch, steps: int, seed: int) -> Grader:
    torch.manual_seed(seed)
    network = Grader()
    optimiser = torch.optim.AdamW(network.parameters(), RATE, weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, steps, pct_start=0.1)
    chances = torch.where(examples.labels[:, 0] == 0, CLEAR_CHANCE, 1)
    for chosen in torch.multinomial(chances, steps * BATCH, replacement=True).split(BATCH):
        batch = Batch._make(each[chosen] for each in examples)
        batch = batch._replace(verdict=batch.verdict + DOUBT * torch.randn_like(batch.verdict))
        optimiser.zero_grad()
        sum(losses(network, batch).values()).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.3)
        optimiser.step()
        schedule.step()
    return network.eval()


def export(network: Grader, path: Path) -> None:
    cells = torch.zeros(1, len(Cells._fields), *grader.GRID)
    inputs = cells, torch.zeros(1, len(Verdict._fields))
    torch.onnx.export(
        network, inputs, path, input_names=["cells", "verdict"], opset_version=OPSET, dynamo=False
    )


def validate(path: Path, examples: Batch) -> dict[str, float]:
    """Return what an exported file does to fog and to even haze. Higher is better."""
    inputs = zip(
        examples.cells.numpy(), examples.verdict.numpy(), examples.given.numpy(), strict=True
    )
    results = []
    for cells, verdict, (given,) in inputs:
        curves, _ = networks.load(path).run(None, {"cells": cells[None], "verdict": verdict[None]})
        weights = (1 - np.abs(given[..., None] - LEVELS) * (KNOTS - 1)).clip(0)
        results.append((resize(curves, SMALL) * weights).sum(2))
    result, labels = torch.from_numpy(np.array(results))[:, None], Verdict(*examples.labels.T)
    gain = (contrast(result) - contrast(examples.given)).mean((1, 2, 3)).exp()
    near, was = (each[FOREGROUND].mean((1, 2, 3)) for each in (result, examples.given))
    decibels = -10 * (result - examples.cleared).square().mean((1, 2, 3)).log10()
    scores = {
        "fog contrast gain": gain[labels.fog == 1].median(),
        "fog near brightness kept, worst tenth": (near / was)[labels.fog == 1].nanquantile(0.1),
        "haze dB": decibels[labels.haze == 1].median(),
    }
    return {name: round(float(value), 3) for name, value in scores.items()}
