"""Finds a batch's inputs and gives each a name of its own in the output folder."""

import itertools
import logging
import os
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from vidfix.batch.state import FOLDER, Record
from vidfix.config import OutputSettings
from vidfix.media.names import PICTURE_SUFFIXES
from vidfix.media.reading.files import holds_video
from vidfix.media.writing import SUFFIXES
from vidfix.media.writing.formats import CONTAINERS

log = logging.getLogger(__name__)

STREAM_SUFFIXES = (".ts", ".m3u8")  # `run` writes these, but a cleaned clip is better kept as MP4
PHOTO_SUFFIXES = (".heic", ".heif", ".avif")
MOST_NAMED = 20
READ_ONLY_SUFFIXES = (
    ".264", ".265", ".3g2", ".3gp", ".asf", ".dav", ".dv", ".flv", ".gif", ".h264", ".h265",
    ".hevc", ".m2ts", ".m2v", ".mjpeg", ".mjpg", ".mod", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv",
    ".ts", ".vob", ".wmv", ".apng", ".f4v", ".jfif", ".lrv", ".m1v", ".m2t", ".mjp", ".qt", ".rm",
)  # fmt: skip


@dataclass(frozen=True)
class Item:
    """Paths relative to the input and output folders, with forward slashes."""

    input: str
    output: str
    metrics: str


def find(
    folder: Path, out: Path, unreadable: Callable[[OSError], None], *, recursive: bool
) -> list[str]:
    found = []
    for parent, folders, files in os.walk(folder, onerror=unreadable):
        here = Path(parent)
        # The results of this batch, or of an earlier one, are not inputs.
        folders[:] = [
            name
            for name in folders
            if recursive
            and name[0] != "."
            and here / name != out
            and not (here / name / FOLDER).exists()
        ]
        found += [(here / name).relative_to(folder).as_posix() for name in files if name[0] != "."]
    known = (*SUFFIXES, *READ_ONLY_SUFFIXES, *PHOTO_SUFFIXES)
    # A damaged clip must fail, not be passed over, so a known suffix is enough.
    media = {
        name
        for name in found
        if not name.lower().endswith(".m3u8")
        and (name.lower().endswith(known) or holds_video(folder / name))
    }
    if others := sorted(set(found) - media):
        shown = others if log.isEnabledFor(logging.DEBUG) else others[:MOST_NAMED]
        more = " and more, which -v lists" * (len(shown) < len(others))
        log.info(
            "passing over %d other file%s: %s%s",
            len(others),
            "s" * (len(others) > 1),
            ", ".join(shown),
            more,
        )
    return sorted(media)


def name_outputs(
    inputs: list[str], records: Mapping[str, Record], encoding: OutputSettings
) -> list[Item]:
    """Names that differ even where the file system ignores case. A name once given is kept."""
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
        same = record and record.output.endswith(suffix)
        output = record.output if record and same else first_free(_candidates(name, suffix))
        metrics = record.metrics if record else first_free(_candidates(output, ".metrics.csv"))
        items[name] = Item(name, output, metrics)
    return [items[name] for name in inputs]


def _suffix(name: str, encoding: OutputSettings) -> str:
    """The input's own format, where that can be written with these settings."""
    own = PurePosixPath(name).suffix
    if own.lower() in PICTURE_SUFFIXES:
        return ".png" if encoding.lossless else own
    if own.lower() in PHOTO_SUFFIXES:
        return ".png" if encoding.lossless else ".jpg"
    if own.lower() == ".y4m":
        return own
    suffix = own if own.lower() in CONTAINERS and own.lower() not in STREAM_SUFFIXES else ".mp4"
    return suffix if encoding.codec in (None, *CONTAINERS[suffix.lower()].video) else ".mkv"


def _candidates(name: str, suffix: str) -> Iterator[str]:
    stem = name.removesuffix(PurePosixPath(name).suffix)
    yield stem + suffix
    if not name.endswith(suffix):
        yield name + suffix
    yield from (f"{stem}-{number}{suffix}" for number in itertools.count(2))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
