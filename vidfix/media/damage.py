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
_CLUSTER_PARTS = b"\xa0\xa3\xe7\xec\xbf"  # Matroska's blocks, timestamp, void and checksum


class Damage:
    def __init__(self, container: Any, frame_duration: Fraction) -> None:
        self.bad_frames = 0
        self.cut_short = False
        self._format = container.format.name.split(",")[0]
        self._frame_duration = frame_duration
        self._skipped_frames = 0
        self._suspicion = 0
        self._video_packets = self._video_bytes = self._packets = self._skipped_bytes = 0
        self._position = 0  # just past the latest packet; 0 where that is not known
        self._last_video: Fraction | None = None
        self._end = Fraction(0)

    def watch(self, packet: Any, *, is_video: bool) -> None:
        """See every packet, of every stream, in the order read."""
        self._packets += 1
        # A transport stream also flags the packet before a join, which is whole.
        self.cut_short |= packet.is_corrupt and self._format != "mpegts"
        if self._follows_a_gap(packet) or packet.is_corrupt:
            self._suspicion = SUSPICION_PACKETS
        if packet.pts is None and packet.dts is None:
            return
        time = (packet.pts if packet.dts is None else packet.dts) * packet.time_base
        if is_video or self._format != "avi":  # an AVI declares the length of its video alone
            self._end = max(self._end, time + (packet.duration or 0) * packet.time_base)
        if is_video:
            if self._suspicion and self._last_video is not None:
                missing = round((time - self._last_video) / self._frame_duration) - 1
                self._skipped_frames += max(0, missing)
            self._last_video, self._suspicion = time, max(0, self._suspicion - 1)
            self._video_packets += 1
            self._video_bytes += packet.size

    def check_end(
        self, declared: Fraction | None, size: int | None, path: Path | None = None
    ) -> None:
        """Once the demuxer has given its last packet."""
        unread = size - self._position if size and self._position else 0
        self.cut_short |= self._format == "yuv4mpegpipe" and unread > 0
        if path and size:
            with path.open("rb") as file:
                self.cut_short |= _promised_size(file, self._format, size) > size
        missing = max(0, round(((declared or 0) - self._end) / self._frame_duration))
        index = MAX_OVERHEAD + INDEX_BYTES_A_PACKET * self._packets
        unexplained = self._skipped_bytes + max(0, unread - index)
        could_hold = unexplained * self._video_packets >= missing * self._video_bytes / 4
        if self.cut_short or (self._format in _BACK_TO_BACK and could_hold):
            self._skipped_frames += missing

    def describe(self) -> str | None:
        frames = self.bad_frames + self._skipped_frames
        count = "1 frame is" if frames == 1 else f"about {frames} frames are"
        findings = {"the file is cut short": self.cut_short, f"{count} damaged or missing": frames}
        return "; ".join(finding for finding, found in findings.items() if found) or None

    def _follows_a_gap(self, packet: Any) -> bool:
        if packet.pos is None or packet.pos < 0:
            return False
        gap = packet.pos - self._position if self._position else 0
        # Packets laced into one block all carry the block's position.
        laced = gap < 0 and self._format == "matroska"
        self._position = (self._position if laced else packet.pos) + packet.size
        if packet.has_sidedata("matroska_block_additional"):  # alpha, stored after the picture
            self._position = 0
        if self._format not in _BACK_TO_BACK or gap <= MAX_OVERHEAD:
            return False
        self._skipped_bytes += gap
        return True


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
    name = 9 - header[0].bit_length()
    if not (name == 4 or header[0] in _CLUSTER_PARTS) or not header[name]:
        return 0
    width = 9 - header[name].bit_length()
    unknown = (1 << 7 * width) - 1  # what a running recorder writes: step inside instead
    length = int.from_bytes(header[name : name + width]) & unknown
    return name + width + (0 if length == unknown else length)
