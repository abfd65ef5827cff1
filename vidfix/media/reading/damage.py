"""Finds a video's damage, also where FFmpeg reports none: a truncated file, or skipped data.

Frame counts and durations in headers are often wrong in healthy files. Missing time alone therefore
never counts as damage: the byte counts must confirm it.
"""

import re
from fractions import Fraction
from pathlib import Path
from typing import Any

from vidfix.media.reading import structure
from vidfix.media.reading.losses import DamagedPeriods, Findings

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


class Damage:
    def __init__(self, container: Any, frame_duration: Fraction) -> None:
        self.shift = Fraction(0)  # Adding this to a packet's timestamp gives the source's time.
        self.read_failed = False
        self._flaw: str | None = None
        self._container = container
        # This holds the packet count at which each other video track started.
        self._other_video_from: dict[int, int] = {}
        self._video_until = self._last_position = 0
        self._format = container.format.name.split(",")[0]
        self._frame_duration = frame_duration
        # Gaps between packets and failures of the decoder are seen at different points in time.
        self._unread, self._undecoded = DamagedPeriods(), DamagedPeriods()
        # An AVI has no timestamps, so skipped bytes leave no gap, and are a loss only if it ends
        # early. These are the times of such skips, and the frames that it lacks at the end.
        self._skips = DamagedPeriods()
        self._missing_frames = 0
        self._keyframe_time: Fraction | None = None  # This is the latest keyframe packet's.
        self._decoded_until = Fraction(0)
        self._held_frames = 0  # The decoder still holds this many from before its last failure.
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
            self._watch_video(time, packet)
            self._video_packets += 1
            self._video_bytes += packet.size

    def note_read_error(self) -> None:
        """Record that the demuxer failed, and so lost the packet after the latest one."""
        start = self._read_until
        self._unread.open(start, start + self._frame_duration)

    def note_decoding_error(self, reorder_depth: int) -> None:
        """Record a lost frame. The decoder holds back `reorder_depth` frames from before it."""
        self._undecoded.open(self._decoded_until, self._decoded_until + self._frame_duration)
        self._decoded_until += self._frame_duration
        self._held_frames = reorder_depth

    def watch_frame(self, av_frame: Any, time: Fraction | None, duration: Fraction) -> None:
        """Inspect a decoded frame. Its `time` is in seconds, or None if it has no timestamp."""
        time = self._decoded_until if time is None else time
        self._decoded_until = time + duration
        if av_frame.key_frame and not self._held_frames:
            self._undecoded.close(time)
        self._held_frames = max(0, self._held_frames - 1)
        if av_frame.is_corrupt:
            self._undecoded.open(time, self._decoded_until)
        self._undecoded.extend(self._decoded_until)

    def forget_decoding(self) -> None:
        """Drop the decoder's failures so far, because a seek has caused them."""
        self._undecoded = DamagedPeriods()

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
        if not (missing and (self._flaw or (self._format in _SEQUENTIAL and could_hold))):
            return
        if self._format == "avi" and self._skips.periods and self._flaw != structure.CUT_SHORT:
            self._missing_frames = missing
        elif missing > MAX_OVERSTATED or not self._unread.periods:
            start = self._read_until
            self._unread.open(start, start + missing * self._frame_duration)

    @property
    def findings(self) -> Findings:
        skips = self._skips.periods if self._missing_frames else []
        periods = [*self._unread.periods, *self._undecoded.periods, *skips]
        return Findings(self._flaw, self._missing_frames, periods)

    def describe(self) -> str | None:
        return self.findings.describe(1 / self._frame_duration)

    @property
    def _read_until(self) -> Fraction:
        """Return the source's time, in seconds, at which the latest video packet ends."""
        if self._last_video is None:
            return Fraction(0)
        return self._last_video + self._frame_duration + self.shift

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

    def _watch_video(self, time: Fraction, packet: Any) -> None:
        """Follow the periods of damage through a video packet that is decoded at `time`."""
        if packet.is_keyframe:
            self._keyframe_time = time if packet.pts is None else packet.pts * packet.time_base
        if self._suspicion and self._follows_lost_frames(time, packet):
            self._unread.open(self._read_until, time + self.shift)
        self._last_video = time
        self._suspicion = max(0, self._suspicion - 1)
        # Guessed decode timestamps show a gap late, when its closing keyframe has already passed.
        if self._keyframe_time is not None and self._keyframe_time >= time:
            self._unread.close(self._keyframe_time + self.shift)
        if packet.is_corrupt and self._format != "mpegts":
            self._unread.open(time + self.shift, self._read_until)
        self._unread.extend(self._read_until)

    def _follows_lost_frames(self, time: Fraction, packet: Any) -> bool:
        if self._last_video is None:
            return False
        step = time - self._last_video
        if step < 0 or (
            self._format == "mpegts" and packet.is_keyframe and step > MAX_LOST_SECONDS
        ):
            self._suspicion = 0  # Another recording starts here.
            return False
        return round(step / self._frame_duration) > 1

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
        if self._format == "avi" and self._video_packets:
            self._skips.mark(self._read_until)
        return True
