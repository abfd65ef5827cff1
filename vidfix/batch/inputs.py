"""Finds a batch's inputs, and logs everything else under its folder as skipped."""

import logging
import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from vidfix.batch.state import FOLDER
from vidfix.media.reading.files import holds_video
from vidfix.media.writing import SUFFIXES

log = logging.getLogger(__name__)

MAX_LISTED = 20
PHOTO_SUFFIXES = (".heic", ".heif", ".avif")
READ_ONLY_SUFFIXES = (
    ".264", ".265", ".3g2", ".3gp", ".asf", ".dav", ".dv", ".flv", ".gif", ".h264", ".h265",
    ".hevc", ".m2ts", ".m2v", ".mjpeg", ".mjpg", ".mod", ".mpeg", ".mpg", ".mts", ".mxf", ".ogv",
    ".ts", ".vob", ".wmv", ".apng", ".f4v", ".jfif", ".lrv", ".m1v", ".m2t", ".mjp", ".qt", ".rm",
)  # fmt: skip
_MEDIA_SUFFIXES = tuple({*SUFFIXES, *READ_ONLY_SUFFIXES, *PHOTO_SUFFIXES} - {".m3u8"})
# These hold the thumbnails, wastebaskets and snapshots of Synology, QNAP, macOS, Windows and Linux.
_SYSTEM_FOLDERS = {
    "@eadir", "@tmp", "@sharebin", "#recycle", "#snapshot", "@recycle", "@recently-snapshot",
    "@transcode", "__macosx", "network trash folder", "temporary items", "$recycle.bin",
    "recycler", "recycled", "system volume information", "lost+found",
}  # fmt: skip


def find(
    folder: Path, out: Path, on_error: Callable[[OSError], None], *, recursive: bool
) -> list[str]:
    """Return the inputs' paths, relative to the folder and with forward slashes."""
    inputs: list[str] = []
    skipped = defaultdict(list)
    for parent, folders, files in os.walk(folder, onerror=on_error):
        here = Path(parent)
        for name in list(folders):
            if kind := _unwanted_folder(here / name, out, recursive=recursive):
                folders.remove(name)
                skipped[kind].append((here / name).relative_to(folder).as_posix())
        for name in files:
            relative = (here / name).relative_to(folder).as_posix()
            if kind := _unwanted_file(here / name):
                skipped[kind].append(relative)
            else:
                inputs.append(relative)
    for kind, names in skipped.items():
        _log_skipped(kind, sorted(names))
    return sorted(inputs)


def _unwanted_folder(path: Path, out: Path, *, recursive: bool) -> str | None:
    """Return what kind of folder this is if it is skipped. `{s}` marks a plural ending."""
    if path.name.lower() in _SYSTEM_FOLDERS:
        return "system folder{s}"
    if path.name.startswith("."):
        return "hidden folder{s}"
    if path == out or os.path.lexists(path / FOLDER):
        return "folder{s} of a batch's results"
    if os.path.islink(path):  # noqa: PTH114 (this one never raises)
        return "linked folder{s}"
    return None if recursive else "subfolder{s}, which -r takes"


def _unwanted_file(path: Path) -> str | None:
    """Return what kind of file this is if it is skipped. `{s}` marks a plural ending."""
    if path.name.startswith("."):
        return "hidden file{s}"
    try:
        if path.exists() and not path.is_file():  # Reading a pipe or a device may never end.
            return "pipe{s} or device{s}"
        # A damaged clip must fail, not be skipped, so a known suffix is enough.
        is_media = path.name.lower().endswith(_MEDIA_SUFFIXES) or holds_video(path)
    except Exception:  # The file's own job will report the error.
        return None
    return None if is_media else "other file{s}"


def _log_skipped(kind: str, names: list[str]) -> None:
    shown = names if log.isEnabledFor(logging.DEBUG) else names[:MAX_LISTED]
    more = " and more, which -v lists" if len(shown) < len(names) else ""
    counted = kind.format(s="s" if len(names) > 1 else "")
    log.info("passing over %d %s: %s%s", len(names), counted, ", ".join(shown), more)
