"""Finds what cameras store outside any track, such as GPS positions, which FFmpeg skips."""

import contextlib
import itertools
import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from vidfix.media.metadata import boxes
from vidfix.media.metadata.boxes import Box, Reader

GPS = "GPS positions"
GPS_LIST = b"gps "  # Novatek's box holds a version, a count, and each record's offset and size
MAX_TRAILER = 64 << 20  # bytes; a longer trailer is footage that was never indexed
PROBE_BYTES = 1 << 16  # how much of a box is read to tell what it holds

# These boxes are either read by FFmpeg, or only describe the old file's layout.
_STANDARD_BOXES = {
    *b"ftyp moov mdat moof mfra sidx ssix styp prft pdin pnot wide iods mvhd mvex trak".split(),
    *b"udta meta name chpl loci titl auth dscp cprt perf gnre albm yrrc hnti hinf WLOC".split(),
    *b"SelO AllF LOOP smta smrd SDLN beam".split(),
}
_PADDING = (b"free", b"skip", b"junk")
_C2PA_SIGNATURE = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")  # any edit breaks it
_MENTIONS_GPS = re.compile(rb"(?i)gps|\$G[PN]RMC")


class CameraData(NamedTuple):
    """Locates the camera's private data in a source file."""

    path: Path
    format: str  # "mov" or "avi"
    names: tuple[str, ...]  # labels for telling the user what cannot be kept
    top_level: tuple[Box, ...] = ()
    in_movie: tuple[Box, ...] = ()  # children of `moov`
    in_user_data: tuple[Box, ...] = ()  # children of `moov/udta`
    gps_version: bytes = b""
    gps_records: tuple[Box, ...] = ()  # evenly spread over the clip
    trailer: Box | None = None  # what follows the last box or chunk

    def within(self, first: float, last: float) -> "CameraData":
        """Keep only the GPS records between two fractions of the clip's duration."""
        count = len(self.gps_records)
        kept = slice(math.floor(first * count), math.ceil(last * count))
        return self._replace(gps_records=self.gps_records[kept])


def find(path: Path, format_name: str) -> CameraData | None:
    with contextlib.suppress(OSError), path.open("rb") as file:
        if format_name.startswith("mov"):
            found = _in_mp4(Reader(file), path)
            return found if found.names else None
        if format_name == "avi":
            reader = Reader(file)
            if trailer := _trailer(reader, _riff_end(reader)):
                return CameraData(path, "avi", (_label(reader, trailer),), trailer=trailer)
    return None


def _in_mp4(reader: Reader, path: Path) -> CameraData:
    def private(*parents: bytes) -> tuple[Box, ...]:
        inner = (box for parent in reader.find(*parents) for box in reader.boxes(parent))
        return tuple(
            box for box in itertools.islice(inner, boxes.MAX_BOXES) if _is_private(reader, box)
        )

    version, records = b"", tuple[Box, ...]()
    for listing in reader.find(b"moov", GPS_LIST)[:1]:
        version, records = reader.content(listing, 4), tuple(_gps_records(reader, listing))
    listed = {record.offset for record in records}
    top_level = tuple(box for box in private() if box.offset not in listed)
    in_movie = tuple(box for box in private(b"moov") if box.kind != GPS_LIST)
    in_user_data = private(b"moov", b"udta")
    trailer = _trailer(reader, max((box.end for box in reader.boxes()), default=reader.root.end))
    found = filter(None, (*top_level, *in_movie, *in_user_data, trailer))
    names = [GPS] if records else []
    names += [_label(reader, box) for box in found]
    return CameraData(
        path, "mov", tuple(dict.fromkeys(names)),
        top_level, in_movie, in_user_data, version, records, trailer,
    )  # fmt: skip


def _is_private(reader: Reader, box: Box) -> bool:
    if (
        box.kind in _STANDARD_BOXES
        or bytes(box.kind).startswith(b"\xa9")
        or box.end > reader.root.end
    ):
        return False
    start = reader.content(box, PROBE_BYTES)
    if box.kind in _PADDING:
        return bool(_MENTIONS_GPS.search(start))
    return any(start) and not start.startswith(_C2PA_SIGNATURE)


def _gps_records(reader: Reader, listing: Box) -> Iterator[Box]:
    """Yield the listed records. A camera lists an empty one for a second without a position."""
    entries, bytes_left = reader.content(listing.skipping(8)), reader.root.end
    for offset, size in struct.iter_unpack(">II", entries[: len(entries) // 8 * 8]):
        is_valid = offset + size <= reader.root.end and size <= bytes_left
        bytes_left -= size if is_valid else 0
        yield Box.spanning(offset, offset + size if is_valid else offset)


def _riff_end(reader: Reader) -> int:
    position = 0
    while (header := reader.content(reader.root.skipping(position), 8)).startswith(b"RIFF"):
        length = int.from_bytes(header[4:], "little")
        if not length:  # the file was never finalised, so the video runs to its end
            return reader.root.end
        position += 8 + length + length % 2
    return position


def _trailer(reader: Reader, start: int) -> Box | None:
    rest = Box.spanning(start, reader.root.end)
    return rest if len(reader.content(rest, PROBE_BYTES).strip(b"\0")) > 8 else None


def _label(reader: Reader, box: Box) -> str:
    if _MENTIONS_GPS.search(bytes(box.kind) + reader.content(box, PROBE_BYTES)):
        return GPS
    if not box.kind:
        return "the data after the video's end"
    return f"the camera's own data ({bytes(box.kind).decode('latin-1').strip()})"
