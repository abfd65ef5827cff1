"""The card that ships beside the weights: how they were made, and how they scored."""

import hashlib
import json
import subprocess
from pathlib import Path

import click

from training.material import footage_files
from training.validation import Scores

Round = dict[str, object]


def commit() -> str:
    """Marked as dirty if the code has changed since."""
    command = "git", "describe", "--always", "--dirty", "--exclude=*"
    try:
        return subprocess.check_output(command, cwd=Path(__file__).parent, text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def rounds(weights: Path) -> list[Round]:
    """The runs of training that made these weights, the earliest first."""
    try:
        found: list[Round] = json.loads(weights.with_suffix(".json").read_text())["rounds"]
    except (OSError, ValueError, KeyError) as error:
        raise click.ClickException(f"{weights} has no card beside it to say what it is") from error
    return found


def write(weights: Path, runs: list[Round], footage: Path | None, scores: Scores) -> None:
    card = {
        "sha256": _sha256(weights),
        "rounds": runs,
        "validation": scores._asdict(),
        "footage": {path.name: _sha256(path)[:16] for path in footage_files(footage)},
    }
    weights.with_suffix(".json").write_text(json.dumps(card, indent=2) + "\n")


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
