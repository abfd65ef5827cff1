"""Recognises finished work in version 1 of a batch's state or of a run's chunks.

A fingerprint is a hash, so it cannot be converted. Instead, the version 1 fingerprint is computed
from the current input and settings, and a record that matches it is given the new one.
"""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from vidfix.batch.job import Job, JobSettings, digest
from vidfix.config import Config, load
from vidfix.media.formats import ffmpeg_version
from vidfix.media.metadata import sei
from vidfix.media.writing.staging import file_signature


def batch_fingerprint(source: Path, settings: JobSettings, config: Config) -> str:
    options, mapping = settings.options, dict(settings.config)
    output = {
        key: value
        for key, value in mapping.pop("output", {}).items()
        if (key, value) != ("depth", 8)
    }
    chosen = {
        "track": options.track,
        "size": options.size and options.size._asdict(),
        "rate": options.rate,
    }
    facts = {
        "config": mapping | ({"output": output} if output else {}),
        "span": asdict(options.span),
        "fps": options.fps,
        "metrics": not options.no_metrics,
        "sound": options.audio,
        "side_by_side": options.side_by_side,
        **{key: value for key, value in chosen.items() if value},
    }
    return digest([[file_signature(path) for path in (source, *config.masks)], facts])


def chunks_fingerprint(job: Job) -> str:
    settings = job.settings
    of_file = batch_fingerprint(job.source, settings, load(settings.config))
    return digest([of_file, settings.options.chunk, job.suffix, ffmpeg_version()])


def chunk_record(saved: dict[str, Any]) -> dict[str, Any]:
    """Return a finished chunk's record in today's form, whichever version wrote it."""
    if "damage" not in saved:  # Version 1 counted bad frames in the two marks.
        saved["damage"] = None, saved["closing"][1] - saved["opening"][1]
    header = sei.parameter_sets(bytes.fromhex(saved["header"])).hex()
    return {"strength": {}} | saved | {"header": header}
