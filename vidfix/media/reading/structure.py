"""Checks that a file's outermost parts add up to its size, which FFmpeg does not."""

import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

CUT_SHORT = "the file is cut short"
UNREADABLE = "a part of the file cannot be read"
JOINED = "it is several files joined, and may be read only in part"

_BOXES = (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"wide", b"uuid", b"sidx", b"styp", b"mfra")
_CLUSTER_PARTS = b"\xa0\xa3\xe7\xec\xbf"  # Matroska's blocks, timestamp, void and checksum
_HEADER_BYTES = 282  # Ogg's is the longest
_FLV_HEADER = 13
_SEARCH_BYTES = 1 << 20
# A PES header of video, with a time.
_VIDEO_START = re.compile(rb"\x00\x00\x01[\xe0-\xef]..[\x80-\x8f][\x80\xc0]", re.DOTALL)


def flaw(path: Path, format_name: str) -> str | None:
    size = path.stat().st_size
    with path.open("rb") as file:
        if format_name == "mpegts":
            starts_whole = file.read(1) == b"G"
            odd = all(size % packet for packet in (188, 192, 204))
            # Zeros at the end are room that a recorder reserved.
            return CUT_SHORT if starts_whole and odd and any(_tail(file, size, 188)) else None
        if format_name == "gif":
            return None if b"\0;" in _tail(file, without_padding(path), 16) else CUT_SHORT
        return _walk(file, size, format_name) if format_name in _PART_LENGTHS else None


def without_padding(path: Path) -> int:
    """A file's size, less the zeros at its end: room that a recorder reserved."""
    end = path.stat().st_size
    with path.open("rb") as file:
        while end:
            start = max(0, end - _SEARCH_BYTES)
            file.seek(start)
            if used := len(file.read(end - start).rstrip(b"\0")):
                return start + used
            end = start
    return 0


def video_starts_after(path: Path, position: int) -> bool:
    """Whether more than a stray picture of a transport stream begins beyond this place."""
    with path.open("rb") as file:
        file.seek(position + 188)
        blocks = iter(lambda: file.read(_SEARCH_BYTES), b"")
        return any(len(_VIDEO_START.findall(block)) > 2 for block in blocks)


def _walk(file: BinaryIO, size: int, format_name: str) -> str | None:
    position, indexes, fragments = _FLV_HEADER * (format_name == "flv"), 0, 0
    while position < size:
        file.seek(position)
        header = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
        length = _PART_LENGTHS[format_name](header)
        if length <= 0:
            # Phones and recorders append data of their own, but never more fragments.
            marker = b"moof" if fragments else {"ogg": b"OggS", "flv": b"FLV\1"}.get(format_name)
            return UNREADABLE if marker and _holds(file, position, marker) else None
        indexes += header[4:8] == b"moov"
        fragments += header[4:8] == b"moof"
        position += length
    return CUT_SHORT if position > size else JOINED if indexes > 1 else None


def _holds(file: BinaryIO, start: int, marker: bytes) -> bool:
    file.seek(start)
    return any(marker in block for block in iter(lambda: file.read(_SEARCH_BYTES), b""))


def _tail(file: BinaryIO, size: int, count: int) -> bytes:
    file.seek(max(0, size - count))
    return file.read()


def _box(header: bytes) -> int:
    length, kind, long_length = struct.unpack_from(">I4sQ", header)
    return int(long_length if length == 1 else length) if kind in _BOXES else 0


def _riff(header: bytes) -> int:
    kind, length = struct.unpack_from("<4sI", header)
    return int(length) + 8 if kind == b"RIFF" and length < 0x7FFF_FFF0 else 0


def _ebml(header: bytes) -> int:
    name = 9 - header[0].bit_length()
    if not (name == 4 or header[0] in _CLUSTER_PARTS) or not header[name]:
        return 0
    width = 9 - header[name].bit_length()
    unknown = (1 << 7 * width) - 1  # what a running recorder writes: step inside instead
    length = int.from_bytes(header[name : name + width]) & unknown
    return name + width + (0 if length == unknown else length)


def _ogg_page(header: bytes) -> int:
    return 27 + header[26] + sum(header[27 : 27 + header[26]]) if header[:4] == b"OggS" else 0


def _flv_tag(header: bytes) -> int:
    return 15 + int.from_bytes(header[1:4]) if header[0] in (8, 9, 18) else 0


_PART_LENGTHS: dict[str, Callable[[bytes], int]] = {
    "mov": _box,
    "avi": _riff,
    "matroska": _ebml,
    "ogg": _ogg_page,
    "flv": _flv_tag,
}
