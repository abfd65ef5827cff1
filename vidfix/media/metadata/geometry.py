"""Reads how a video track is to be shown: its crop, its chroma siting, its 360° and stereo tags."""

import contextlib
import io
import struct
from pathlib import Path
from typing import Any, NamedTuple

import av

from vidfix.media.metadata import boxes
from vidfix.media.metadata.boxes import SEGMENT, TRACK_ENTRY, TRACKS, VIDEO, Box, Reader, build

SAMPLE_ENTRY_BYTES = 78  # of a video's fields, before its own boxes
_PIXEL_CROPS = 0x54BB, 0x54AA, 0x54CC, 0x54DD  # Matroska's, in the order of `Margins`
_COLOUR = 0x55B0
_CHROMA_SITINGS = 0x55B7, 0x55B8  # across and down
_CO_SITED = b"\1"
# These follow FFmpeg's AVSphericalMapping and AVStereo3D.
_MAPPING = struct.Struct("4i5I")
_EQUIRECTANGULAR, _CUBEMAP, _TILE, _HALF = range(4)
_STEREO_MODES = {
    (1, 0): "left_right",
    (1, 1): "right_left",
    (2, 0): "top_bottom",
    (2, 1): "bottom_top",
}
MP4_STEREO_MODES = {"top_bottom": 1, "left_right": 2, "right_left": 4}
_MATROSKA_PROJECTIONS = {b"equi": 1, b"cbmp": 2, b"mshp": 3}
_MISREAD = (OSError, LookupError, struct.error, ZeroDivisionError)


class Margins(NamedTuple):
    """The border of a stored frame that is not to be shown, in pixels."""

    top: int = 0
    bottom: int = 0
    left: int = 0
    right: int = 0


class Projection(NamedTuple):
    """How a 360° frame is laid on the sphere, as Google's Spherical Video V2 describes it."""

    kind: bytes  # MP4's box
    content: bytes  # of that box
    pose: tuple[int, ...]  # yaw, pitch and roll, in 65,536ths of a degree

    def as_mp4(self) -> bytes:
        pose = build(b"prhd", struct.pack(">4i", 0, *self.pose))
        projection = build(b"proj", pose, build(self.kind, self.content))
        return build(b"sv3d", build(b"svhd", bytes(4), b"vidfix\0"), projection)

    def as_matroska(self) -> bytes:
        kind = build(0x7671, bytes([_MATROSKA_PROJECTIONS[self.kind]]))
        angles = (build(0x7673 + n, struct.pack(">d", a / 2**16)) for n, a in enumerate(self.pose))
        return build(0x7670, kind, build(0x7672, self.content), *angles)


def mp4_track(reader: Reader, track_id: int) -> Box:
    tracks = reader.find(b"moov", b"trak")
    headers = (reader.content(reader.find(b"tkhd", within=each)[0], 24) for each in tracks)
    return dict(zip(map(boxes.mp4_track_id, headers), tracks, strict=True))[track_id]


def margins(path: Path, stream: Any) -> Margins:
    """Return a track's clean aperture in MP4, or its pixel crop in Matroska."""
    format_name = stream.container.format.name
    with contextlib.suppress(*_MISREAD), path.open("rb") as file:
        reader = Reader(file)
        if format_name.startswith("mov"):
            return _clean_aperture(reader, _sample_entry(reader, stream.id))
        if format_name.startswith("matroska"):
            track = reader.find(SEGMENT, TRACKS, TRACK_ENTRY)[stream.index]
            found = (reader.find(VIDEO, each, within=track) for each in _PIXEL_CROPS)
            return Margins(*(int.from_bytes(reader.content(f[0], 8)) if f else 0 for f in found))
    return Margins()


def is_chroma_top_left(stream: Any) -> bool:
    """Return whether chroma is sited as in HDR10. `av` hides that, but a muxer writes it down."""
    header = io.BytesIO()
    with contextlib.suppress(av.FFmpegError, ValueError), av.open(header, "w", "matroska") as probe:
        probe.add_stream_from_template(stream, opaque=True)
        probe.start_encoding()
    reader, path = Reader(header), (SEGMENT, TRACKS, TRACK_ENTRY, VIDEO, _COLOUR)
    found = [reader.content(box) for each in _CHROMA_SITINGS for box in reader.find(*path, each)]
    return found == [_CO_SITED, _CO_SITED]


def projection(decoded: Any) -> Projection | None:
    """Return the projection that FFmpeg has found for a decoded frame, if it can be written."""
    if (side_data := decoded.side_data.get("SPHERICAL")) is None:
        return None
    kind, *pose, left, top, right, bottom, padding = _MAPPING.unpack_from(bytes(side_data))
    if kind == _CUBEMAP:
        return Projection(b"cbmp", struct.pack(">3I", 0, 0, padding), tuple(pose))
    if kind == _HALF:
        left = right = 1 << 30
    if kind not in (_EQUIRECTANGULAR, _TILE, _HALF):
        return None
    return Projection(b"equi", struct.pack(">5I", 0, top, bottom, left, right), tuple(pose))


def mesh_projection(path: Path, stream: Any) -> Projection | None:
    """Return the mesh that VR180 cameras put in an MP4, which FFmpeg does not read."""
    if not stream.container.format.name.startswith("mov"):
        return None
    with contextlib.suppress(*_MISREAD), path.open("rb") as file:
        entry = _sample_entry(reader := Reader(file), stream.id).skipping(SAMPLE_ENTRY_BYTES)
        content = reader.content(reader.find(b"sv3d", b"proj", within=entry)[0])
        parts = dict(boxes.children(content, b"proj"))
        return Projection(b"mshp", parts[b"mshp"], struct.unpack(">4x3i", parts[b"prhd"]))
    return None


def stereo_mode(decoded: Any) -> str | None:
    """Return how two eyes' views share a decoded frame, by Matroska's name for that."""
    if (side_data := decoded.side_data.get("STEREO3D")) is None:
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
    width, height, across, down = (a / b for a, b in zip(numbers[::2], numbers[1::2], strict=True))
    spare_across, spare_down = (sides[0] - width) / 2, (sides[1] - height) / 2
    found = spare_down + down, spare_down - down, spare_across + across, spare_across - across
    return Margins(*(max(0, int(each)) for each in found))
