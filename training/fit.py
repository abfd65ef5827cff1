"""Runs the training loop. Each batch follows from the seed, so a resumed run is the same run."""

import copy
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import torch
from tqdm import tqdm

from training import batches
from training.batches import Pool
from training.loss import Loss, cleaning_loss, detection_loss
from training.muon import Muon
from training.rng import Rng
from vidfix.stages.derain.adaptive.levels import DETECTOR, Level
from vidfix.stages.derain.adaptive.model import UNet

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
DECAY = 0.03  # weight decay
# norm; several times the usual, or clipping would hide the rare erased pedestrian
MAX_GRADIENT = 300.0
WARMING = 0.03  # of the run, over which the learning rate rises; it then falls to nothing
AVERAGING = 0.1  # of the run: the lag of the running mean of the weights, which is the result
PARTS = 4  # of a batch, each from a shard of its own and so of one size of video
SAVES = 20  # in a run


class Schedule(NamedTuple):
    steps: int
    rate: float  # the highest learning rate
    batch: int  # pixels of the view in one step
    seed: int


def fit(network: UNet, level: Level, pool: Pool, schedule: Schedule, saved: Path) -> UNet:
    """Train on from the network's weights, and return the running mean of them.

    It runs on a GPU where there is one. Progress is `saved` in a file, and taken up from it.
    """
    mean = copy.deepcopy(network.to(DEVICE))
    parameters = list(network.parameters())
    optimisers = (
        Muon((each for each in parameters if each.ndim > 1), DECAY),
        torch.optim.Adam((each for each in parameters if each.ndim == 1), fused=True),
    )
    state, done = (network, mean, pool, *optimisers), 0
    if saved.exists():
        done, *contents = torch.load(saved, DEVICE)
        for part, content in zip(state, contents, strict=True):
            part.load_state_dict(content)

    steps, recent = schedule.steps, []
    for step in tqdm(range(done, steps), level.name, steps, initial=done, disable=None):
        network.zero_grad()
        for part in range(PARTS):
            rng = Rng(schedule.seed, step, part)
            batch = batches.draw(pool, level, schedule.batch // PARTS, rng, DEVICE)
            value, harms = loss(network, level, batch)
            (value / PARTS).backward()
            pool.report(batch.choice, harms.cpu().numpy())
            recent.append(value.item())
        torch.nn.utils.clip_grad_norm_(parameters, MAX_GRADIENT, error_if_nonfinite=True)
        progress = (step + 1) / steps
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = schedule.rate * min(
                progress / WARMING, 1 - step / steps
            )
            optimiser.step()
        with torch.no_grad():
            for average, parameter in zip(mean.parameters(), parameters, strict=True):
                average.lerp_(parameter, min(1.0, 1 / (AVERAGING * steps)))

        if (step + 1) * SAVES % steps < SAVES:
            tqdm.write(f"{level.name}, step {step + 1}: loss {fmean(recent):.3f}")
            recent.clear()
            partial = saved.with_suffix(".partial")
            torch.save([step + 1, *(each.state_dict() for each in state)], partial)
            partial.replace(saved)
    return mean.cpu()


def loss(network: UNet, level: Level, batch: batches.Batch) -> Loss:
    with torch.autocast("cuda", torch.bfloat16, enabled=batch.cells.is_cuda):
        outputs = network(batch.cells).float()
    kind = detection_loss if level.name == DETECTOR.name else cleaning_loss
    return kind(outputs, batch, level.architecture.output_cell)
