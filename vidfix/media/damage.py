"""Notices what FFmpeg passes over in silence: a file cut short, or a stretch that it skipped.

Counts and durations in headers are often wrong in healthy files, so missing time is never enough:
the bytes must agree.
"""

import struct
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

MAX_OVERHEAD = 256  # bytes of container between two packets
INDEX_BYTES_A_PACKET = 64
SUSPICION_PACKETS = 4  # how soon after odd bytes a gap in time must follow
_BACK_TO_BACK = ("matroska", "avi", "flv")  # formats whose packets are read in file order


class Damage:
    def __init__(self, container: Any, frame_duration: Fraction) -> None:
        self.bad_frames = 0
        self.cut_short = False
        self._format = container.format.name.split(",")[0]
        self._frame_duration = frame_duration
        self._skipped_frames = 0
        self._suspicion = 0
        self._packets = 0
        self._position: int | None = None
        self._last_video: Fraction | None = None
        self._end = Fraction(0)

    def watch(self, packet: Any, *, is_video: bool) -> None:
        """See every packet, of every stream, in the order read."""
        self._packets += 1
        # A transport stream also flags the packet before a join, which is whole.
        self.cut_short |= packet.is_corrupt and self._format != "mpegts"
        if packet.is_corrupt or self._bytes_skipped_before(packet):
            self._suspicion = SUSPICION_PACKETS
        if packet.pts is None and packet.dts is None:
            return
        time = (packet.pts if packet.dts is None else packet.dts) * packet.time_base
        self._end = max(self._end, time + (packet.duration or 0) * packet.time_base)
        if is_video:
            if self._suspicion and self._last_video is not None:
                missing = round((time - self._last_video) / self._frame_duration) - 1
                self._skipped_frames += max(0, missing)
            self._last_video, self._suspicion = time, max(0, self._suspicion - 1)

    def check_end(self, declared: Fraction | None, size: int | None, path: Path | None) -> None:
        """Once the demuxer has given its last packet."""
        unread = (size or 0) - (self._position or size or 0)
        missing = round(((declared or 0) - self._end) / self._frame_duration)
        if self._format == "yuv4mpegpipe":
            self.cut_short |= unread > 0
        elif self._format in _BACK_TO_BACK and missing > 2:
            self.cut_short |= unread > 4 * MAX_OVERHEAD + INDEX_BYTES_A_PACKET * self._packets
        if path and size:
            with path.open("rb") as file:
                self.cut_short |= _promised_size(file, self._format, size) > size
        if self.cut_short:
            self._skipped_frames += max(0, missing)

    def describe(self) -> str | None:
        frames = self.bad_frames + self._skipped_frames
        findings = [
            "the file is cut short" * self.cut_short,
            f"about {frames} frame{'s are' if frames > 1 else ' is'} damaged or missing"
            * bool(frames),
        ]
        return "; ".join(filter(None, findings)) or None

    def _bytes_skipped_before(self, packet: Any) -> bool:
        if packet.pos is None or packet.pos < 0:
            return False
        before, self._position = self._position, max(self._position or 0, packet.pos + packet.size)
        if packet.has_sidedata("matroska_block_additional"):  # alpha, stored after the picture
            self._position = None
        laced = 8 * packet.size if packet.stream.type == "audio" else 0  # these share a position
        self._position = self._position and self._position + laced
        return self._format in _BACK_TO_BACK and bool(before) and packet.pos - before > MAX_OVERHEAD


def _promised_size(file: BinaryIO, format_name: str, size: int) -> int:
    """How long the file must be, going by the lengths of its outermost parts."""
    if format_name == "mpegts":
        return size + all(size % packet for packet in (188, 192, 204)) * (file.read(1) == b"G")
    if format_name == "gif":
        file.seek(max(0, size - 16))
        return size + (b"\0;" not in file.read())
    part_length = {"mov": _box, "avi": _riff, "matroska": _ebml}.get(format_name)
    position = 0
    while part_length and position < size:
        file.seek(position)
        length = part_length(file.read(16).ljust(16, b"\0"))
        if length <= 0:
            break
        position += length
    return position


def _box(header: bytes) -> int:
    length, kind, long_length = struct.unpack(">I4sQ", header)
    if kind not in (b"ftyp", b"moov", b"mdat", b"moof", b"free", b"wide", b"uuid", b"sidx"):
        return 0  # phones append data of their own
    return int(long_length if length == 1 else length)


def _riff(header: bytes) -> int:
    kind, length = struct.unpack_from("<4sI", header)
    return int(length) + 8 if kind == b"RIFF" and length < 0x7FFF_FFF0 else 0


def _ebml(header: bytes) -> int:
    if header[:4] not in (b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67") or not header[4]:
        return 0
    width = 9 - header[4].bit_length()
    unknown = (1 << 7 * width) - 1  # what a recorder writes while it is running
    length = int.from_bytes(header[4 : 4 + width]) & unknown
    return 0 if length == unknown else 4 + width + length
