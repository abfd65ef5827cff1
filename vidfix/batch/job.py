"""One file of a batch, as a worker does it.

Workers and the batch talk through the job's folder, which works across machines too: the worker
leaves its progress and its files there, and gives up when the batch's mark beside it is gone.
"""

import logging
import tempfile
import threading
import time
from dataclasses import asdict, dataclass
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from vidfix.config import load
from vidfix.engine import runner
from vidfix.engine.outputs import Destination
from vidfix.errors import VidfixError
from vidfix.media.source import Intake, Span
from vidfix.media.writing import Outlet

PROGRESS_SECONDS = 0.5
MARK = "running"  # Windows cannot remove the whole folder while a worker has files open in it


@dataclass(frozen=True)
class Settings:
    """All that decides what a batch writes."""

    config: dict[str, Any]
    span: Span
    intake: Intake
    metrics: bool
    sound: bool
    side_by_side: bool

    def facts(self) -> dict[str, Any]:
        """For a fingerprint. Options that are not set stay out, so older records still match."""
        facts = asdict(self)
        intake = facts.pop("intake")
        chosen = {key: value for key, value in intake.items() if value and key != "tls"}
        return facts | {"fps": None} | chosen


@dataclass(frozen=True)
class Job:
    source: Path
    suffix: str
    settings: Settings
    folder: Path

    def progress(self) -> float:
        """The share done, as far as the worker has said."""
        try:
            return float((self.folder / "progress").read_text())
        except (OSError, ValueError):
            return 0.0


def work(job: Job) -> tuple[runner.Result, list[str]]:
    """Write the result and its metrics into the job's folder. Returns the warnings too."""
    stop, settings, next_report = threading.Event(), job.settings, 0.0

    def report(done: int, expected: int | None) -> None:
        nonlocal next_report
        if time.monotonic() >= next_report:
            next_report = time.monotonic() + PROGRESS_SECONDS
            try:
                (job.folder / "progress").write_text(
                    str(min(1, done / expected) if expected else 0)
                )
                (job.folder.parent / MARK).stat()
            except FileNotFoundError:
                stop.set()

    if not (job.folder.parent / MARK).exists():
        raise VidfixError(f"the worker cannot see {job.folder.parent}; it must share the folders")
    job.folder.mkdir(exist_ok=True)
    attempt = Path(tempfile.mkdtemp(dir=job.folder))  # a cluster may try a job twice at once
    destination = Destination(
        Outlet(str(attempt / f"result{job.suffix}"), sound=settings.sound),
        settings.metrics,
        side_by_side=settings.side_by_side,
    )
    warnings = BufferingHandler(1000)
    warnings.setLevel(logging.WARNING)
    logging.getLogger("vidfix").addHandler(warnings)
    try:
        config = load(settings.config)
        result = runner.run(
            str(job.source), destination, config, settings.span, settings.intake, stop, report
        )
    finally:
        logging.getLogger("vidfix").removeHandler(warnings)
    return result, [record.getMessage() for record in warnings.buffer]
