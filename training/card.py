"""The card that ships beside the weights: how they were made, and how they scored."""

import hashlib
import json
import subprocess
from pathlib import Path

from training.material import footage_files
from training.validation import Scores


def commit() -> str:
    """Marked as dirty if the code has changed since."""
    command = "git", "describe", "--always", "--dirty", "--exclude=*"
    try:
        return subprocess.check_output(command, cwd=Path(__file__).parent, text=True).strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def write(weights: Path, run: dict[str, object], footage: Path | None, scores: Scores) -> None:
    card = {
        "sha256": _sha256(weights),
        **run,
        "validation": scores._asdict(),
        "footage": {path.name: _sha256(path)[:16] for path in footage_files(footage)},
    }
    weights.with_suffix(".json").write_text(json.dumps(card, indent=2) + "\n")


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
