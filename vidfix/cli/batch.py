"""Defines `vidfix batch`."""

import sys
from collections import Counter
from pathlib import Path
from typing import Any

import click

from vidfix.cli import console, options


@click.command(short_help="Process every clip and image in a folder.")
@click.argument("in_dir", type=options.FILE)
@click.argument("out_dir", type=options.FILE)
@click.option("-r", "--recursive", is_flag=True, help="Look in subfolders, and mirror them.")
@options.flags
def batch(in_dir: Path, out_dir: Path, recursive: bool, **flags: Any) -> None:
    """Process the clips and images in IN_DIR into OUT_DIR, with a summary.csv.

    Run it again to continue: what is finished, with the same input and settings, is skipped.
    """
    given = options.parsed(flags)
    config = given.load_config()

    from vidfix.batch import executors, summary
    from vidfix.batch.coordinator import Batch
    from vidfix.batch.job import JobSettings

    files = Batch(in_dir, out_dir, JobSettings.of(config, given), recursive=recursive)
    with (
        executors.started(given.scheduler, given.jobs, given.threads) as workers,
        console.progress_bar("B") as progress,
    ):
        stop = console.Stop()
        outcomes = files.run(workers, stop, progress)

    for outcome in outcomes:
        if outcome.status in ("failed", "damaged"):
            report = console.log.error if outcome.status == "failed" else console.log.warning
            report("%s: %s", outcome.input, outcome.note)
    counts = Counter(outcome.status for outcome in outcomes)
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    console.log.info("%s: %s", tally, out_dir / summary.NAME)
    if stop.exit_code:
        sys.exit(stop.exit_code)
    if counts["failed"]:
        sys.exit(1)
    sys.exit(console.DAMAGED if counts["damaged"] else 0)
