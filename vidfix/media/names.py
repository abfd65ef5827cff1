"""Tells what kind of source a name stands for, and shows the name without its password."""

import glob
import re
from collections.abc import Iterable
from pathlib import Path

from vidfix.media import addresses
from vidfix.media.addresses import is_url as is_url

PIPE = "-"
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp")

_COUNTER = re.compile(r"%(0\d{1,2})?d(?![a-zA-Z])")


def is_camera(name: str) -> bool:
    return name.startswith(("/dev/video", "/dev/v4l/", "camera:")) or (
        name.isdecimal() and not Path(name).exists()
    )


def shown(name: str) -> str:
    """Return a form of the name that is safe to print or store."""
    if is_url(name):
        return addresses.shown(name)
    return "standard input" if name == PIPE else name


def listed(paths: Iterable[Path]) -> str:
    shown = list(map(str, paths))
    return ", ".join(shown if len(shown) <= 6 else [*shown[:2], "…", *shown[-2:]])


def is_numbered(path: Path) -> bool:
    """Return whether the path is a pattern such as frames/%05d.png."""
    return path.suffix.lower() in IMAGE_SUFFIXES and bool(_COUNTER.search(path.name))


def numbered(pattern: Path, number: int) -> Path:
    return pattern.with_name(_COUNTER.sub(lambda found: found[0] % number, pattern.name, count=1))


def without_counter(pattern: Path) -> Path:
    stem = _COUNTER.sub("", pattern.stem, count=1).strip("-_. ")
    return pattern.with_stem(stem or "frames")


def image_sequence(path: Path) -> list[Path]:
    """Return the images that a folder, numbered pattern or wildcard matches, in natural order."""
    if path.is_dir():
        found = list(path.iterdir())
    elif is_numbered(path):
        before, _, after = _COUNTER.split(path.name, maxsplit=1)
        name = re.compile(rf"{re.escape(before)}\d+{re.escape(after)}")
        found = [each for each in path.parent.glob("*") if name.fullmatch(each.name)]
    else:
        found = list(path.parent.glob(path.name)) if glob.has_magic(path.name) else []
    found = [p for p in found if p.suffix.lower() in IMAGE_SUFFIXES and p.name[0] != "."]
    return sorted(found, key=_natural_sort_key)


def _natural_sort_key(path: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", path.name)
    return [int(part) if index % 2 else part.lower() for index, part in enumerate(parts)]
