"""Reads and writes the model card beside each network: how it was trained, and how it scored."""

import hashlib
import json
from pathlib import Path

from training.validation import Scores
from vidfix.stages.derain.adaptive.levels import Level

Round = dict[str, object]


def path(level: Level) -> Path:
    return level.weights.with_suffix(".json")


def rounds(level: Level) -> list[Round]:
    """Return the runs of training that made the level's weights, the earliest first."""
    found: list[Round] = json.loads(path(level).read_text())["rounds"]
    return found


def write(level: Level, master: Path, runs: list[Round], scores: Scores) -> None:
    card = {
        "sha256": sha256(level.weights),
        "master_sha256": sha256(master),
        "rounds": runs,
        "validation": scores,
    }
    path(level).write_text(json.dumps(card, indent=2) + "\n")


def sha256(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()
