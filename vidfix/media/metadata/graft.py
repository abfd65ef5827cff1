"""Adds the boxes that PyAV cannot write to a finished file.

Room for them is reserved by padding the first track's title. The header then keeps its size, so no
frame moves and no offset changes.
"""

import contextlib
import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from vidfix.media.metadata import boxes, geometry
from vidfix.media.metadata.boxes import SEGMENT, TRACK_ENTRY, TRACKS, VIDEO, Box, Reader, build
from vidfix.media.metadata.camera import GPS, GPS_LIST, MAX_TRAILER, CameraData
from vidfix.media.metadata.geometry import Projection

# These are FFmpeg's muxers for each family of containers.
MP4 = ("mp4", "mov")
MATROSKA = ("matroska", "webm")
SPARE_BYTES = 512  # extra room for headers that grow
_TRACK_NAME = 0x536E
_CHECKSUM = 0xBF
_VOID = 0xEC
_SAMPLE_TABLES = (b"dinf", b"stbl")


def data_track(path: Path, track_id: int) -> bytes | None:
    """Return the content of an MP4's data track, without its sample tables.

    Return None for a hint track, which describes the packets of the old video.
    """
    with contextlib.suppress(OSError, LookupError), path.open("rb") as file:
        reader = Reader(file)
        track = geometry.mp4_track(reader, track_id)
        handler = reader.content(reader.find(b"mdia", b"hdlr", within=track)[0])
        descriptions = reader.whole(reader.find(*boxes.SAMPLE_DESCRIPTIONS, within=track)[0])
        media = reader.boxes(reader.find(b"mdia", b"minf", within=track)[0])
        headers = [reader.whole(box) for box in media if box.kind not in _SAMPLE_TABLES]
        extra = [reader.whole(box) for box in reader.boxes(track) if box.kind in (b"udta", b"meta")]
        if reader.find(b"tref", b"cdsc", within=track):  # it describes the video, which is track 1
            extra.append(build(b"tref", build(b"cdsc", (1).to_bytes(4))))
        if handler[8:12] == b"hint":
            return None
        contents = {
            b"hdlr": handler,
            b"stsd": descriptions,
            b"minf": b"".join(headers),
            b"trak": b"".join(extra),
        }
        return boxes.joined(contents.items())
    return None


@dataclass
class Graft:
    """Collects the boxes to add to one output. Tracks are keyed by their output stream index."""

    muxer: str
    camera: CameraData | None = None
    data_tracks: dict[int, bytes] = field(default_factory=dict)  # as `data_track` returns them
    _video_boxes: dict[int, bytes] = field(default_factory=dict)

    def add_camera_data(self, camera: CameraData | None) -> None:
        fits = camera and self.muxer in (MP4 if camera.format == "mov" else ("avi",))
        self.camera = camera if fits else None

    def add_video(
        self, stream: Any, projection: Projection | None, stereo_mode: str | None
    ) -> None:
        extra = b""
        if self.muxer in MP4:
            if mode := geometry.MP4_STEREO_MODES.get(stereo_mode or ""):
                extra += build(b"st3d", bytes([0, 0, 0, 0, mode]))
            extra += projection.as_mp4() if projection else b""
        elif self.muxer in MATROSKA and projection:
            extra = projection.as_matroska()
        if extra:
            self._video_boxes[stream.index] = extra

    def reserve(self, first_stream: Any) -> None:
        """Pad the stream's title to make room. Call this before the muxer writes its header."""
        sizes = [*map(len, (*self._video_boxes.values(), *self.data_tracks.values()))]
        if (camera := self.camera) and camera.format == "mov":
            inner = *camera.in_movie, *camera.in_user_data
            sizes += [8 * len(camera.gps_records), *(box.end - box.offset for box in inner)]
        if sizes:
            title = first_stream.metadata.get("title", "")
            first_stream.metadata["title"] = title + " " * (sum(sizes) + SPARE_BYTES)

    def apply(self, path: Path) -> set[str]:
        """Edit the closed file in place, and return the labels of the camera data it now holds."""
        if not (self.camera or self.data_tracks or self._video_boxes):
            return set()
        with path.open("rb+") as file:
            appended = _AppendedData(file, self.camera)
            if self.muxer in MP4:
                self._edit_mp4(file, appended)
            elif self.muxer in MATROSKA:
                self._edit_matroska(file)
        return appended.names

    def _edit_mp4(self, file: BinaryIO, appended: "_AppendedData") -> None:
        reader = Reader(file)
        movie = reader.find(b"moov")[0]
        content = boxes.edited(reader.content(movie), (b"trak",), self._mp4_track)
        content = boxes.edited(content, (b"udta",), lambda old: old + appended.in_user_data)
        content += appended.in_movie
        _overwrite(file, movie, content + build(b"free", bytes(_spare_bytes(movie, content) - 8)))

    def _mp4_track(self, content: bytes) -> bytes:
        index = boxes.mp4_track_id(dict(boxes.children(content, b"trak"))[b"tkhd"]) - 1
        if extra := self._video_boxes.get(index):
            content = boxes.edited(
                content, boxes.SAMPLE_DESCRIPTIONS, lambda old: _extend_sample_entry(old, extra)
            )
        if index in self.data_tracks:
            return _as_data_track(content, dict(boxes.children(self.data_tracks[index], b"trak")))
        return boxes.edited(content, (b"udta",), lambda data: _unpadded(data, b"name"))

    def _edit_matroska(self, file: BinaryIO) -> None:
        reader = Reader(file)
        tracks, entries = reader.find(SEGMENT, TRACKS)[0], []
        for index, entry in enumerate(reader.find(TRACK_ENTRY, within=tracks)):
            content = _unpadded(reader.content(entry), _TRACK_NAME)
            extra = self._video_boxes.get(index, b"")
            entries.append(build(TRACK_ENTRY, boxes.edited(content, (VIDEO,), extra.__add__)))
        content = b"".join(entries)
        has_checksum = bool(reader.find(_CHECKSUM, within=tracks))
        spare = _spare_bytes(tracks, content) - len(build(_VOID)) - (6 if has_checksum else 0)
        content += build(_VOID, bytes(spare))
        if has_checksum:
            content = bytes([_CHECKSUM, 0x84]) + zlib.crc32(content).to_bytes(4, "little") + content
        _overwrite(file, tracks, content)


class _AppendedData:
    """Copies a camera's top-level boxes to the end of a file, and collects those for its header."""

    def __init__(self, file: BinaryIO, camera: CameraData | None) -> None:
        self.in_movie = self.in_user_data = b""
        self.names = set(camera.names if camera else ())
        if camera is None:
            return
        with camera.path.open("rb") as source:
            reader, end = Reader(source), Reader(file).root.end
            self.in_movie = b"".join(map(reader.whole, camera.in_movie))
            self.in_user_data = b"".join(map(reader.whole, camera.in_user_data))
            if records := [reader.whole(each) for each in camera.gps_records]:
                self._append_gps(file, end, camera.gps_version, records)
            file.writelines(map(reader.whole, camera.top_level))
            if camera.trailer and camera.trailer.end - camera.trailer.start > MAX_TRAILER:
                self.names.clear()
            elif camera.trailer:
                file.write(reader.whole(camera.trailer))

    def _append_gps(self, file: BinaryIO, end: int, version: bytes, records: list[bytes]) -> None:
        file.write(padded := build(b"free", *records))
        if end + len(padded) >= 1 << 32:  # the list's offsets have 32 bits
            self.names.discard(GPS)
            return
        entries, offset = [], end + 8
        for record in records:
            entries.append(struct.pack(">II", offset if record else 0, len(record)))
            offset += len(record)
        self.in_movie += build(GPS_LIST, version, len(records).to_bytes(4), *entries)


def _as_data_track(placeholder: bytes, source: dict[boxes.Kind, bytes]) -> bytes:
    """Give the muxer's placeholder track the description that its source track had."""

    def media(content: bytes) -> bytes:
        tables = (each for each in boxes.children(content, b"minf") if each[0] in _SAMPLE_TABLES)
        return source[b"minf"] + boxes.joined(tables)

    def tables(content: bytes) -> bytes:
        others = (each for each in boxes.children(content, b"stbl") if each[0] != b"stsd")
        return source[b"stsd"] + boxes.joined(others)

    kept = (
        each for each in boxes.children(placeholder, b"trak") if each[0] not in (b"udta", b"tref")
    )
    content = boxes.edited(boxes.joined(kept), (b"mdia", b"hdlr"), lambda _: source[b"hdlr"])
    content = boxes.edited(content, (b"mdia", b"minf"), media)
    return boxes.edited(content, (b"mdia", b"minf", b"stbl"), tables) + source[b"trak"]


def _extend_sample_entry(descriptions: bytes, added: bytes) -> bytes:
    """Return the content of an `stsd` box, with more boxes in its video sample entry."""
    ((kind, entry),) = boxes.children(descriptions[8:], b"stsd")
    fields, inner = entry[: geometry.SAMPLE_ENTRY_BYTES], entry[geometry.SAMPLE_ENTRY_BYTES :]
    return descriptions[:8] + build(kind, fields, boxes.joined(boxes.children(inner, kind)), added)


def _unpadded(content: bytes, title: boxes.Kind) -> bytes:
    """Strip the padding from the `title` box in `content`, and drop that box if nothing is left."""
    stripped = (
        (kind, inner.rstrip(b" ") if kind == title else inner)
        for kind, inner in boxes.children(content, title)
    )
    return boxes.joined((kind, inner) for kind, inner in stripped if inner or kind != title)


def _spare_bytes(box: Box, content: bytes) -> int:
    return box.end - box.start - len(content)


def _overwrite(file: BinaryIO, box: Box, content: bytes) -> None:
    file.seek(box.start)
    file.write(content)
