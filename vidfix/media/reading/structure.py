"""Checks that a file's top-level elements add up to its size, which FFmpeg does not do."""

import itertools
import re
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from vidfix.media.metadata.boxes import Box, Kind, Reader

CUT_SHORT = "the file is cut short"
UNREADABLE = "a part of the file cannot be read"
JOINED = "it is several files joined, and may be read only in part"

_BOXES = (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"wide", b"uuid", b"sidx", b"styp", b"mfra")
# These are the IDs of Matroska's block, timestamp, void and checksum elements.
_CLUSTER_CHILDREN = b"\xa0\xa3\xe7\xec\xbf"
_HEADER_BYTES = 282  # An Ogg page has the longest header.
_FLV_HEADER = 13  # bytes
_SEARCH_BYTES = 1 << 20
# This matches a video PES header that has a timestamp.
_VIDEO_START = re.compile(rb"\x00\x00\x01[\xe0-\xef]..[\x80-\x8f][\x80\xc0]", re.DOTALL)


def flaw(path: Path, format_name: str) -> str | None:
    size = path.stat().st_size
    with path.open("rb") as file:
        if format_name == "mpegts":
            starts_whole = file.read(1) == b"G"
            has_partial_packet = all(size % packet for packet in (188, 192, 204))
            # Zeros at the end are space that a recorder preallocated.
            if starts_whole and has_partial_packet and any(_tail(file, size, 188)):
                return CUT_SHORT
            return None
        if format_name == "gif":
            return None if b"\0;" in _tail(file, without_padding(path), 16) else CUT_SHORT
        if format_name in ("mov", "matroska", *_ELEMENT_LENGTHS):
            return _walk(file, size, format_name)
        return None


def without_padding(path: Path) -> int:
    """Return a file's size in bytes, less any trailing zeros that a recorder preallocated."""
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
    """Return whether more than a few isolated frames start after this transport stream offset."""
    with path.open("rb") as file:
        file.seek(position + 188)
        blocks = iter(lambda: file.read(_SEARCH_BYTES), b"")
        return any(len(_VIDEO_START.findall(block)) > 2 for block in blocks)


def _walk(file: BinaryIO, size: int, format_name: str) -> str | None:
    position = _FLV_HEADER if format_name == "flv" else 0
    kinds = Counter[Kind]()
    for element in _top_level_elements(Reader(file), format_name, position):
        position = element.end
        kinds[element.kind] += 1
    if position < size:
        # Phones and recorders append data of their own, but never more fragments.
        marker = b"moof" if kinds[b"moof"] else {"ogg": b"OggS", "flv": b"FLV\1"}.get(format_name)
        return UNREADABLE if marker and _contains(file, position, marker) else None
    if position > size:
        return CUT_SHORT
    return JOINED if kinds[b"moov"] > 1 else None


def _top_level_elements(reader: Reader, format_name: str, position: int) -> Iterator[Box]:
    """Yield the file's top-level elements, stopping at the first that does not belong there."""
    if format_name == "mov":
        yield from itertools.takewhile(lambda box: box.kind in _BOXES, reader.boxes())
    elif format_name == "matroska":
        yield from itertools.takewhile(
            lambda each: _is_top_level(int(each.kind)), reader.elements()
        )
    else:
        while header := reader.content(reader.root.skipping(position), _HEADER_BYTES):
            if not (length := _ELEMENT_LENGTHS[format_name](header.ljust(_HEADER_BYTES, b"\0"))):
                return
            yield Box.spanning(position, position + length)
            position += length


def _is_top_level(element: int) -> bool:
    """Return whether a Matroska element ID can appear at the top level.

    A running recorder leaves lengths unknown, so the children of its clusters count too.
    """
    return element >= 1 << 24 or element in tuple(_CLUSTER_CHILDREN)


def _contains(file: BinaryIO, start: int, marker: bytes) -> bool:
    file.seek(start)
    return any(marker in block for block in iter(lambda: file.read(_SEARCH_BYTES), b""))


def _tail(file: BinaryIO, size: int, count: int) -> bytes:
    file.seek(max(0, size - count))
    return file.read()


def _riff_length(header: bytes) -> int:
    kind, length = struct.unpack_from("<4sI", header)
    return int(length) + 8 if kind == b"RIFF" and length < 0x7FFF_FFF0 else 0


def _ogg_page_length(header: bytes) -> int:
    return 27 + header[26] + sum(header[27 : 27 + header[26]]) if header[:4] == b"OggS" else 0


def _flv_tag_length(header: bytes) -> int:
    return 15 + int.from_bytes(header[1:4]) if header[0] in (8, 9, 18) else 0


_ELEMENT_LENGTHS: dict[str, Callable[[bytes], int]] = {
    "avi": _riff_length,
    "ogg": _ogg_page_length,
    "flv": _flv_tag_length,
}
