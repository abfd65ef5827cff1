"""Walks and builds MP4's boxes and Matroska's elements, which are both called boxes here.

The kind of a box is four bytes in MP4, and a number in Matroska.
"""

import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO, NamedTuple, Self, TypeAlias

Kind: TypeAlias = bytes | int

MAX_BOXES = 10_000  # per level; a fragmented recording has more, but they are all alike
SEGMENT = 0x18538067
CLUSTER = 0x1F43B675
TRACKS = 0x1654AE6B
TRACK_ENTRY = 0xAE
VIDEO = 0xE0
SAMPLE_DESCRIPTIONS = b"mdia", b"minf", b"stbl", b"stsd"  # the path from an MP4's track
_MAX_HEADER_BYTES = 16


class Box(NamedTuple):
    """Locates a box in a file, by byte offsets. A truncated box ends beyond its parent."""

    kind: Kind
    offset: int  # where its header starts
    start: int  # where its content starts
    end: int

    @classmethod
    def spanning(cls, start: int, end: int) -> Self:
        """Return a byte range of a file as a box without a header."""
        return cls(b"", start, start, end)

    def skipping(self, count: int) -> Self:
        """Return this box without the `count` bytes of fields that come before its children."""
        return self._replace(start=self.start + count)


class Reader:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.root = Box.spanning(0, file.seek(0, io.SEEK_END))

    def content(self, box: Box, max_bytes: int | None = None) -> bytes:
        count = min(box.end, self.root.end) - box.start
        self._file.seek(min(box.start, self.root.end))
        return self._file.read(max(0, count if max_bytes is None else min(max_bytes, count)))

    def whole(self, box: Box) -> bytes:
        """Return a box's bytes, including its header."""
        return self.content(box._replace(start=box.offset))

    def boxes(self, parent: Box | None = None) -> Iterator[Box]:
        """Yield an MP4 box's children, stopping at the first bytes that are not a box."""
        parent = parent or self.root
        position = parent.start
        while re.match(rb"(?s)....[ -~\xa9]{4}", header := self._header(position, parent)):
            length = int.from_bytes(header[:4]) or parent.end - position
            header_bytes = 8
            if length == 1:
                length, header_bytes = int.from_bytes(header[8:]), 16
            if length < header_bytes:
                return
            yield Box(header[4:8], position, position + header_bytes, position + length)
            position += length

    def elements(self, parent: Box | None = None) -> Iterator[Box]:
        """Yield a Matroska element's children. One of unknown length counts as empty."""
        parent = parent or self.root
        position = parent.start
        while len(header := self._header(position, parent)) > 1:
            id_bytes = 9 - header[0].bit_length()
            if id_bytes > 4 or not any(header[id_bytes : id_bytes + 1]):
                return
            size_bytes = 9 - header[id_bytes].bit_length()
            unknown = (1 << 7 * size_bytes) - 1
            length = int.from_bytes(header[id_bytes : id_bytes + size_bytes]) & unknown
            kind = int.from_bytes(header[:id_bytes])
            start = position + id_bytes + size_bytes
            end = start if length == unknown else start + length
            yield Box(kind, position, start, end)
            position = end

    def find(self, *path: Kind, within: Box | None = None) -> list[Box]:
        """Return every box at the end of a path. Matroska is searched up to its first cluster."""
        found = [within or self.root]
        for kind in path:
            found = [
                box for parent in found for box in self._children(kind, parent) if box.kind == kind
            ]
        return found

    def _children(self, kind: Kind, parent: Box) -> Iterator[Box]:
        if isinstance(kind, bytes):
            return itertools.islice(self.boxes(parent), MAX_BOXES)
        if parent.kind == SEGMENT:  # a running recorder leaves the segment's length unknown
            parent = parent._replace(end=self.root.end)
        return itertools.takewhile(lambda each: each.kind != CLUSTER, self.elements(parent))

    def _header(self, position: int, parent: Box) -> bytes:
        return self.content(Box.spanning(position, parent.end), _MAX_HEADER_BYTES)


def build(kind: Kind, *contents: bytes) -> bytes:
    content = b"".join(contents)
    if isinstance(kind, bytes):
        return (len(content) + 8).to_bytes(4) + kind + content
    element_id = kind.to_bytes((kind.bit_length() + 7) // 8)
    return element_id + (1 << 28 | len(content)).to_bytes(4) + content


def children(content: bytes, like: Kind) -> list[tuple[Kind, bytes]]:
    """Return the kind and the content of each box in `content`, whose format is that of `like`."""
    reader = Reader(io.BytesIO(content))
    found = reader.boxes() if isinstance(like, bytes) else reader.elements()
    return [(box.kind, reader.content(box)) for box in found]


def joined(boxes: Iterable[tuple[Kind, bytes]]) -> bytes:
    return b"".join(itertools.starmap(build, boxes))


def edited(content: bytes, path: tuple[Kind, ...], change: Callable[[bytes], bytes]) -> bytes:
    """Return `content`, in which `change` has been applied to the content at the end of `path`."""
    if not path:
        return change(content)
    return joined(
        (kind, edited(inner, path[1:], change) if kind == path[0] else inner)
        for kind, inner in children(content, path[0])
    )


def mp4_track_id(header: bytes) -> int:
    """Return the track ID from the content of a `tkhd` box. Its offset depends on the version."""
    return int.from_bytes(header[20:24] if header[:1] == b"\1" else header[12:16])
