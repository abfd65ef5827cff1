"""Detects damage that FFmpeg does not report: a truncated file, or data that it skipped.

Frame counts and durations in headers are often wrong in healthy files. Missing time alone therefore
never counts as damage: the byte counts must confirm it.
"""

import re
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from vidfix.media.reading import structure

MAX_OVERHEAD = 256  # A container puts at most this many bytes between two packets.
INDEX_BYTES_PER_PACKET = 64
MAX_OVERSTATED = 3  # A healthy file may overstate its duration by this many frames.
MAX_LOST_SECONDS = 2  # A longer gap that ends on a keyframe is a pause between clips.
# A gap in time counts only within this many video packets of skipped or corrupt bytes.
SUSPICION_PACKETS = 4
_SEQUENTIAL = ("matroska", "avi", "flv")  # The packets of these formats are read in file order.
_RAW = ("h264", "hevc")  # These formats have no container that could reveal a loss.
# Within a coded frame, only a start code may follow a run of zeros.
_ZEROED = re.compile(rb"\x00{8}[^\x00\x01]")


class Findings(NamedTuple):
    flaw: str | None  # This describes what is wrong with the file as a whole.
    frames: int  # This many frames are damaged or missing.

    def describe(self) -> str | None:
        flaw, frames = self
        parts = [flaw] if flaw else []
        if frames:
            subject = "frame is" if frames == 1 else "frames are"
            parts.append(f"at least {frames} {subject} damaged or missing")
        return "; ".join(parts) or None


class Damage:
    def __init__(self, container: Any, frame_duration: Fraction) -> None:
        self.bad_frames = 0
        self.read_failed = False
        self._flaw: str | None = None
        self._container = container
        # This holds the packet count at which each other video track started.
        self._other_video_from: dict[int, int] = {}
        self._video_until = self._last_position = 0
        self._format = container.format.name.split(",")[0]
        self._frame_duration = frame_duration
        self._skipped_frames = 0
        self._suspicion = 0
        self._video_packets = self._video_bytes = self._packets = self._skipped_bytes = 0
        # This is the byte offset after the latest packet, or 0 if it is unknown.
        self._position = 0
        self._last_video: Fraction | None = None
        self._end = Fraction(0)

    def watch(self, packet: Any, *, is_video: bool) -> None:
        """Inspect a packet. Call this for every packet of every stream, in the order read."""
        self._packets += 1
        # A transport stream also flags the packet before a join, although it is intact.
        if packet.is_corrupt and self._format != "mpegts":
            self._flaw = structure.CUT_SHORT
        if self._format in _RAW and _ZEROED.search(memoryview(packet)):
            self._flaw = structure.UNREADABLE
        if packet.stream.type == "video":
            self._last_position = max(self._last_position, packet.pos or 0)
        if is_video:
            self._video_until = self._packets
        elif packet.stream.type == "video":
            self._other_video_from.setdefault(packet.stream.index, self._packets)
        if self._follows_a_gap(packet) or packet.is_corrupt:
            self._suspicion = SUSPICION_PACKETS
        if packet.pts is None and packet.dts is None:
            return
        time = (packet.pts if packet.dts is None else packet.dts) * packet.time_base
        if is_video or self._format != "avi":  # An AVI declares only the length of its video.
            self._end = max(self._end, time + (packet.duration or 0) * packet.time_base)
        if is_video:
            if self._suspicion and self._last_video is not None:
                self._count_gap(time - self._last_video, packet)
            self._last_video = time
            self._suspicion = max(0, self._suspicion - 1)
            self._video_packets += 1
            self._video_bytes += packet.size

    def check_end(
        self, declared: Fraction | None, size: int | None, path: Path | None = None
    ) -> None:
        """Check for a missing end, once the demuxer has returned its last packet.

        `declared` is the header's duration in seconds, and `size` is in bytes.
        """
        padded_size = size
        if path:
            size = structure.without_padding(path)
        unread = size - self._position if size and self._position else 0
        missing = max(0, round(((declared or 0) - self._end) / self._frame_duration))
        if self._format == "yuv4mpegpipe" and size != padded_size and unread <= 0:
            return  # A Y4M file's duration is computed from its size, including any padding.
        # A download of unknown length also ends in an error, with nothing missing.
        interrupted = self.read_failed and (not declared or missing > MAX_OVERSTATED)
        if interrupted or (self._format == "yuv4mpegpipe" and unread > 0):
            self._flaw = structure.CUT_SHORT
        flaw = structure.flaw(path, self._format) if path else None
        if path and flaw == structure.CUT_SHORT and self._is_complete(path.stat().st_size):
            flaw = None
        if path and self._format == "mpegts" and self._has_unread_video(path):
            flaw = structure.JOINED
        self._flaw = flaw or self._flaw
        index_bytes = MAX_OVERHEAD + INDEX_BYTES_PER_PACKET * self._packets
        unexplained = self._skipped_bytes + max(0, unread - index_bytes)
        could_hold = unexplained * self._video_packets >= missing * self._video_bytes / 4
        if self._flaw or (self._format in _SEQUENTIAL and could_hold):
            self._skipped_frames += missing

    @property
    def findings(self) -> Findings:
        return Findings(self._flaw, self.bad_frames + self._skipped_frames)

    def describe(self) -> str | None:
        return self.findings.describe()

    def _is_complete(self, size: int) -> bool:
        """Return whether the index shows a complete file, though a header overstates its size."""
        streams = [each for each in self._container.streams if each.index_entries]
        counted = any(each.frames == self._video_packets for each in self._container.streams.video)
        ends = (each.index_entries[-1].pos + each.index_entries[-1].size for each in streams)
        return self._format in ("mov", "avi") and counted and max(ends, default=size + 1) <= size

    def _has_unread_video(self, path: Path) -> bool:
        """Return whether a transport stream continues with another video that was not read."""
        if any(start > self._video_until for start in self._other_video_from.values()):
            return True
        return structure.video_starts_after(path, self._last_position)

    def _count_gap(self, step: Fraction, packet: Any) -> None:
        if step < 0 or (
            self._format == "mpegts" and packet.is_keyframe and step > MAX_LOST_SECONDS
        ):
            self._suspicion = 0  # Another recording starts here.
        else:
            self._skipped_frames += max(0, round(step / self._frame_duration) - 1)

    def _follows_a_gap(self, packet: Any) -> bool:
        if packet.pos is None or packet.pos < 0:
            return False
        gap = packet.pos - self._position if self._position else 0
        # Packets laced into one block all carry the block's position.
        laced = gap < 0 and self._format == "matroska"
        self._position = (self._position if laced else packet.pos) + packet.size
        if packet.has_sidedata("matroska_block_additional"):  # Alpha is stored after the frame.
            self._position = 0
        if self._format not in _SEQUENTIAL or gap <= MAX_OVERHEAD:
            return False
        self._skipped_bytes += gap
        return True
