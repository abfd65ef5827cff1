"""Gives each of a batch's inputs a name of its own in the output folder."""

import itertools
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from vidfix.batch.inputs import PHOTO_SUFFIXES
from vidfix.batch.state import Record
from vidfix.config import OutputSettings
from vidfix.media.formats import CONTAINERS
from vidfix.media.names import IMAGE_SUFFIXES
from vidfix.media.writing.staging import shortened

# `vidfix run` writes these, but a cleaned clip is better kept as MP4.
STREAM_SUFFIXES = (".ts", ".m3u8")


@dataclass(frozen=True)
class Item:
    """Holds paths relative to the input and output folders, with forward slashes."""

    input: str
    output: str
    metrics: str


def name_outputs(
    inputs: list[str], records: Mapping[str, Record], encoding: OutputSettings
) -> list[Item]:
    """Choose output names that differ even where case is ignored. A name once given is kept."""
    taken = {
        _folded(name) for record in records.values() for name in (record.output, record.metrics)
    }

    def first_free(candidates: Iterable[str]) -> str:
        name = next(each for each in candidates if _folded(each) not in taken)
        taken.add(_folded(name))
        return name

    items = {}
    # Inputs that can keep their own name choose first.
    for name in sorted(inputs, key=lambda each: not each.endswith(_suffix(each, encoding))):
        suffix, record = _suffix(name, encoding), records.get(name)
        keeps_name = record and record.output.endswith(suffix)
        output = record.output if record and keeps_name else first_free(_candidates(name, suffix))
        metrics = record.metrics if record else first_free(_candidates(output, ".metrics.csv"))
        items[name] = Item(name, output, metrics)
    return [items[name] for name in inputs]


def _suffix(name: str, encoding: OutputSettings) -> str:
    """Return the output's suffix: the input's own, if these settings can be written to it."""
    own = PurePosixPath(name).suffix
    if own.lower() in IMAGE_SUFFIXES:
        return ".png" if encoding.lossless else own
    if own.lower() in PHOTO_SUFFIXES:
        return ".png" if encoding.lossless else ".jpg"
    if own.lower() == ".y4m" and encoding.depth != 10:
        return own
    suffix = own if own.lower() in CONTAINERS and own.lower() not in STREAM_SUFFIXES else ".mp4"
    return suffix if encoding.codec in (None, *CONTAINERS[suffix.lower()].video) else ".mkv"


def _candidates(name: str, suffix: str) -> Iterator[str]:
    path = PurePosixPath(name)
    endings = [suffix] if name.endswith(suffix) else [suffix, path.suffix + suffix]
    for ending in itertools.chain(endings, (f"-{n}{suffix}" for n in itertools.count(2))):
        yield str(path.with_name(shortened(path.stem, ending) + ending))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
