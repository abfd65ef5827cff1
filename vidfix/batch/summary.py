"""Writes the CSV table that says what became of each input."""

import csv
import io
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Literal

from vidfix.errors import UsageError
from vidfix.media.writing.staging import write_atomically

Status = Literal["done", "skipped", "damaged", "failed", "stopped"]

NAME = "summary.csv"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


@dataclass(frozen=True)
class Outcome:
    input: str
    output: str
    status: Status
    frames: int | None = None
    seconds: float | None = None
    note: str = ""


def check_free(out: Path, *, overwrite: bool) -> None:
    """Refuse to replace an existing file, unless its header shows that it is a batch's summary."""
    path = out / NAME
    if path.exists() and not overwrite:
        with path.open("rb") as file:
            if not file.read(200).startswith(_table([])):
                raise UsageError(
                    f"{path}: exists and is not a batch's summary; use -y to replace it"
                )


def write(out: Path, outcomes: list[Outcome]) -> None:
    write_atomically(out / NAME, _table(outcomes), overwrite=True)


def _table(outcomes: list[Outcome]) -> bytes:
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(field.name for field in fields(Outcome))
    table.writerows(map(_as_text, astuple(outcome)) for outcome in outcomes)
    # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
    return text.getvalue().encode("utf-8-sig", errors="backslashreplace")


def _as_text(cell: object) -> object:
    """Prefix an apostrophe where a spreadsheet would run a file's name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell
