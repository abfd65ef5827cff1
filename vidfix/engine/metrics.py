"""Writes the per-frame metrics file, one row at a time."""

import csv
import json
import math
from collections.abc import Mapping
from pathlib import Path

from vidfix.errors import UsageError
from vidfix.media import names
from vidfix.media.writing.staging import StagedFile, shortened, writing

SUFFIXES = (".csv", ".jsonl")
DEFAULT_SUFFIX = ".metrics.csv"
DECIMALS = 6


def default_path(output: Path) -> Path:
    plain = names.without_counter(output) if names.is_numbered(output) else output
    return plain.with_name(shortened(plain.stem, DEFAULT_SUFFIX) + DEFAULT_SUFFIX)


def check_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise UsageError(f"{path}: a metrics file ends in {' or '.join(SUFFIXES)}")


class MetricsWriter:
    def __init__(self, file: StagedFile, columns: list[str]) -> None:
        self._name, self._columns = file.final, ["frame", "time", *columns]
        with writing(self._name):
            self._stream = file.path.open("w", buffering=1, encoding="utf-8", newline="")
            self._table = csv.writer(self._stream) if file.final.suffix.lower() == ".csv" else None
            if self._table:
                self._table.writerow(self._columns)

    def write(self, row: Mapping[str, float]) -> None:
        """Write one row. A value that was not measured becomes an empty cell, or null in JSON."""
        values = [row.get(column, math.nan) for column in self._columns]
        cells = [round(value, DECIMALS) if math.isfinite(value) else None for value in values]
        with writing(self._name):
            if self._table:
                self._table.writerow(cells)
            else:
                self._stream.write(json.dumps(dict(zip(self._columns, cells, strict=True))) + "\n")

    def close(self) -> None:
        with writing(self._name):
            self._stream.close()
