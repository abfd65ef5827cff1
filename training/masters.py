"""Loads and saves the float weights that the shipped 8-bit networks are made from."""

from pathlib import Path

import torch

from training.loss import cleaning_outputs
from vidfix.stages.derain.adaptive.levels import DETECTOR, Level
from vidfix.stages.derain.adaptive.model import UNet

MASTERS = Path(__file__).with_name("weights")


def untrained(level: Level) -> UNet:
    architecture = level.architecture
    outputs = 1 if level.name == DETECTOR.name else cleaning_outputs(architecture.cell)
    return UNet(architecture, outputs).to(memory_format=torch.channels_last)


def load(level: Level, folder: Path | None = None) -> UNet:
    network = untrained(level)
    network.load_state_dict(torch.load(path(level, folder)))
    return network


def save(network: UNet, level: Level, folder: Path) -> None:
    """Write the weights in 16 bits, which halves the file and is far finer than the 8 that ship."""
    weights = {name: each.half().cpu() for name, each in network.state_dict().items()}
    torch.save(weights, path(level, folder))


def path(level: Level, folder: Path | None = None) -> Path:
    """Return the master's place in a folder, or else that of the shipped network's master."""
    return (folder or MASTERS) / f"{level.name}.pt"
