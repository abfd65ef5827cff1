"""The training loop. Each step's batch follows from the seed, so a resumed run is the same run."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from training import batches
from training.examples import Shard
from training.export import export, load
from training.loss import loss
from training.muon import Muon
from training.network import Network
from training.rng import Rng

BATCH, PARTS = 16, 2  # a thread for each part gains more than torch's own do, on so small a network
RATE, DECAY, MOST_GRADIENT = 2e-3, 0.03, 10.0
WARMING = 200  # steps
FIRMING = (0.4, 0.7)  # the part of the run over which the mixer's ramp takes its real shape
SAMPLE = 96  # crops
SAVES = 20  # in a run


def fit(
    shards: list[Shard],
    steps: int,
    seed: int,
    folder: Path,
    *,
    start: Path | None = None,
    compiled: bool = True,
) -> list[Path]:
    """Train, and return the weights that were exported on the way, each named by its step.

    It begins with the exported weights at `start`, or else with random ones.
    """
    folder.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(seed)
    network, checkpoint = Network(), folder / "checkpoint.pt"
    optimisers, done = _optimisers(network), 0
    if checkpoint.exists():
        done, *states = torch.load(checkpoint)
        for part, state in zip((network, *optimisers), states, strict=True):
            part.load_state_dict(state)
    elif start:
        load(network, start)

    picture_loss = torch.compile(loss) if compiled else loss  # the network only gets slower by it
    parameters = list(network.parameters())

    def learn(step: int, part: int) -> tuple[Tensor, ...]:
        """The loss on one part of a step's batch, then its gradients."""
        batch = batches.draw(shards, Rng(seed, step, part), BATCH // PARTS)
        firmness = 1 if start else np.interp(step / steps, FIRMING, (0, 1))
        # Without the processor's own instructions for it, bfloat16 is slower than float32.
        with torch.autocast("cpu", enabled=torch.cpu._is_avx512_bf16_supported()):
            outputs = network(batch.cells)
        value = picture_loss(outputs, batch, torch.tensor(firmness, dtype=torch.float32)) / PARTS
        return value.detach(), *torch.autograd.grad(value, parameters)

    sample, recent = typical_cells(shards), []
    learn(done, 0)  # so that one thread compiles the loss
    with ThreadPoolExecutor(PARTS) as pool:
        for step in tqdm(range(done, steps), "training", steps, initial=done, disable=None):
            parts = pool.map(learn, [step] * PARTS, range(PARTS))
            value, *gradients = map(sum, zip(*parts, strict=True))
            for parameter, gradient in zip(parameters, gradients, strict=True):
                parameter.grad = gradient
            torch.nn.utils.clip_grad_norm_(parameters, MOST_GRADIENT, foreach=True)
            _descend(optimisers, RATE * min((step + 1) / WARMING, 1 - step / steps))
            recent.append(float(value))
            if (step + 1) * SAVES % steps < SAVES:
                tqdm.write(f"step {step + 1}: loss {np.mean(recent):.3f}")
                recent.clear()
                export(network, sample, folder / f"{step + 1:07}.onnx")
                states = [each.state_dict() for each in (network, *optimisers)]
                torch.save([step + 1, *states], partial := checkpoint.with_suffix(".partial"))
                partial.replace(checkpoint)
    return sorted(folder.glob("*.onnx"))


def typical_cells(shards: list[Shard]) -> Tensor:
    """Features on which `export` measures the ranges of the activations."""
    return batches.draw(shards, Rng(0), SAMPLE).cells


def _descend(optimisers: list[torch.optim.Optimizer], rate: float) -> None:
    for optimiser in optimisers:
        optimiser.param_groups[0]["lr"] = rate
        optimiser.step()


def _optimisers(network: Network) -> list[torch.optim.Optimizer]:
    matrices = [each for each in network.parameters() if each.ndim == 2]
    others = [each for each in network.parameters() if each.ndim != 2]
    return [
        Muon(matrices, RATE, DECAY),
        torch.optim.AdamW(others, RATE, weight_decay=0, fused=True),
    ]
