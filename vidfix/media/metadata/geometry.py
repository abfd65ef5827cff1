"""Reads how a video track is to be shown: its crop, chroma siting, and 360° and stereo tags."""

import contextlib
import io
import struct
from pathlib import Path
from typing import Any, NamedTuple

import av

from vidfix.media.metadata import boxes
from vidfix.media.metadata.boxes import SEGMENT, TRACK_ENTRY, TRACKS, VIDEO, Box, Reader, build

SAMPLE_ENTRY_BYTES = 78  # the fixed fields of a video sample entry, before its child boxes
_PIXEL_CROPS = 0x54BB, 0x54AA, 0x54CC, 0x54DD  # Matroska's IDs, in the order of `Margins`
_COLOUR = 0x55B0
_CHROMA_SITINGS = 0x55B7, 0x55B8  # horizontal and vertical
_CO_SITED = b"\1"
# These follow FFmpeg's AVSphericalMapping and AVStereo3D.
_MAPPING = struct.Struct("4i5I")
_EQUIRECTANGULAR = 0
_CUBEMAP = 1
_TILE = 2
_HALF_EQUIRECTANGULAR = 3
_STEREO_MODES = {
    (1, 0): "left_right",
    (1, 1): "right_left",
    (2, 0): "top_bottom",
    (2, 1): "bottom_top",
}
MP4_STEREO_MODES = {"top_bottom": 1, "left_right": 2, "right_left": 4}
_MATROSKA_PROJECTIONS = {b"equi": 1, b"cbmp": 2, b"mshp": 3}
_PARSE_ERRORS = (OSError, LookupError, struct.error, ZeroDivisionError)


class Margins(NamedTuple):
    """Gives the border to crop from a stored frame, in pixels."""

    top: int = 0
    bottom: int = 0
    left: int = 0
    right: int = 0


class Projection(NamedTuple):
    """Describes how a 360° frame maps to the sphere, as in Google's Spherical Video V2."""

    kind: bytes  # the type of the MP4 box
    content: bytes  # the content of that box
    pose: tuple[int, ...]  # yaw, pitch and roll, in 65,536ths of a degree

    def as_mp4(self) -> bytes:
        pose = build(b"prhd", struct.pack(">4i", 0, *self.pose))
        projection = build(b"proj", pose, build(self.kind, self.content))
        return build(b"sv3d", build(b"svhd", bytes(4), b"vidfix\0"), projection)

    def as_matroska(self) -> bytes:
        kind = build(0x7671, bytes([_MATROSKA_PROJECTIONS[self.kind]]))
        angles = (
            build(0x7673 + axis, struct.pack(">d", angle / 2**16))
            for axis, angle in enumerate(self.pose)
        )
        return build(0x7670, kind, build(0x7672, self.content), *angles)


def mp4_track(reader: Reader, track_id: int) -> Box:
    tracks = reader.find(b"moov", b"trak")
    headers = (reader.content(reader.find(b"tkhd", within=each)[0], 24) for each in tracks)
    return dict(zip(map(boxes.mp4_track_id, headers), tracks, strict=True))[track_id]


def margins(path: Path, stream: Any) -> Margins:
    """Return a track's clean aperture in MP4, or its pixel crop in Matroska."""
    format_name = stream.container.format.name
    with contextlib.suppress(*_PARSE_ERRORS), path.open("rb") as file:
        reader = Reader(file)
        if format_name.startswith("mov"):
            return _clean_aperture(reader, _sample_entry(reader, stream.id))
        if format_name.startswith("matroska"):
            track = reader.find(SEGMENT, TRACKS, TRACK_ENTRY)[stream.index]
            crops = []
            for element_id in _PIXEL_CROPS:
                found = reader.find(VIDEO, element_id, within=track)
                crops.append(int.from_bytes(reader.content(found[0], 8)) if found else 0)
            return Margins(*crops)
    return Margins()


def is_chroma_top_left(stream: Any) -> bool:
    """Return whether chroma is sited at the top left, as in HDR10.

    PyAV does not expose the siting, so it is read from a Matroska header muxed into memory.
    """
    header = io.BytesIO()
    with contextlib.suppress(av.FFmpegError, ValueError), av.open(header, "w", "matroska") as probe:
        probe.add_stream_from_template(stream, opaque=True)
        probe.start_encoding()
    reader, path = Reader(header), (SEGMENT, TRACKS, TRACK_ENTRY, VIDEO, _COLOUR)
    found = [reader.content(box) for each in _CHROMA_SITINGS for box in reader.find(*path, each)]
    return found == [_CO_SITED, _CO_SITED]


def projection(av_frame: Any) -> Projection | None:
    """Return the projection that FFmpeg found for a decoded frame, if it can be written."""
    if (side_data := av_frame.side_data.get("SPHERICAL")) is None:
        return None
    kind, *pose, left, top, right, bottom, padding = _MAPPING.unpack_from(bytes(side_data))
    if kind == _CUBEMAP:
        return Projection(b"cbmp", struct.pack(">3I", 0, 0, padding), tuple(pose))
    if kind == _HALF_EQUIRECTANGULAR:
        left = right = 1 << 30
    if kind not in (_EQUIRECTANGULAR, _TILE, _HALF_EQUIRECTANGULAR):
        return None
    return Projection(b"equi", struct.pack(">5I", 0, top, bottom, left, right), tuple(pose))


def mesh_projection(path: Path, stream: Any) -> Projection | None:
    """Return the mesh that VR180 cameras put in an MP4, which FFmpeg does not read."""
    if not stream.container.format.name.startswith("mov"):
        return None
    with contextlib.suppress(*_PARSE_ERRORS), path.open("rb") as file:
        reader = Reader(file)
        entry = _sample_entry(reader, stream.id).skipping(SAMPLE_ENTRY_BYTES)
        content = reader.content(reader.find(b"sv3d", b"proj", within=entry)[0])
        children = dict(boxes.children(content, b"proj"))
        return Projection(b"mshp", children[b"mshp"], struct.unpack(">4x3i", children[b"prhd"]))
    return None


def stereo_mode(av_frame: Any) -> str | None:
    """Return Matroska's name for how the two eyes' views are packed into a decoded frame."""
    if (side_data := av_frame.side_data.get("STEREO3D")) is None:
        return None
    packing, flags = struct.unpack_from("2i", bytes(side_data))
    return _STEREO_MODES.get((packing, flags & 1))


def _sample_entry(reader: Reader, track_id: int) -> Box:
    descriptions = reader.find(*boxes.SAMPLE_DESCRIPTIONS, within=mp4_track(reader, track_id))[0]
    return next(reader.boxes(descriptions.skipping(8)), descriptions)


def _clean_aperture(reader: Reader, entry: Box) -> Margins:
    sides = struct.unpack_from(">HH", reader.content(entry, 28), 24)
    aperture = reader.find(b"clap", within=entry.skipping(SAMPLE_ENTRY_BYTES))[0]
    numbers = struct.unpack(">8i", reader.content(aperture, 32))
    width, height, dx, dy = (a / b for a, b in zip(numbers[::2], numbers[1::2], strict=True))
    margin_x, margin_y = (sides[0] - width) / 2, (sides[1] - height) / 2
    found = margin_y + dy, margin_y - dy, margin_x + dx, margin_x - dx
    return Margins(*(max(0, int(each)) for each in found))
