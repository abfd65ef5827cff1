"""Demuxes packets from a file despite read errors, or from a live source until it stalls."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

import av

from vidfix.media.reading.connection import StallTimer
from vidfix.media.reading.damage import Damage

SEGMENTED = ("hls", "dash")
CAMERAS = ("v4l2", "dshow", "avfoundation")
MAX_READ_ERRORS = 100  # A file counts as ended after this many errors in a row.
MAX_WAITING_PACKETS = 2000  # This many live audio packets are kept if nothing takes them.


def file_packets(container: Any, damage: Damage) -> Iterator[Any]:
    errors = 0
    while errors < MAX_READ_ERRORS:
        try:
            for packet in container.demux():
                if packet.size:
                    if errors:
                        damage.note_read_error()
                    errors = 0
                    yield packet
            return
        except IndexError:  # This is how `av` ends a file in which new streams have appeared.
            return
        except av.FFmpegError:
            errors += 1
    damage.read_failed = True


class LivePackets:
    """Yields packets until the connection drops or the video stalls, even if audio continues."""

    def __init__(self, container: Any, video_index: int, stall_timer: StallTimer) -> None:
        self._container, self._video_index, self._stall_timer = container, video_index, stall_timer
        self.waited = 0.0  # seconds

    def __iter__(self) -> Iterator[Any]:
        kind, stall_timer = self._container.format.name, self._stall_timer
        stall_timer.await_frame()
        while not stall_timer.has_expired:
            requested_at = time.monotonic()
            try:
                packet = self._read_one(copy=kind.endswith(CAMERAS))
            except BlockingIOError:  # The camera has no frame ready yet.
                time.sleep(0.002)
                continue
            except av.error.ExitError:  # One read has timed out, but a slow source gets more time.
                if time.monotonic() - requested_at < stall_timer.min_timeout:
                    return
                continue
            except (av.FFmpegError, IndexError):
                return
            finally:
                self.waited += time.monotonic() - requested_at
            if packet is None:
                return
            is_video = packet.stream.index == self._video_index
            if is_video:
                stall_timer.count_frame()
            if packet.size:
                yield packet
            if is_video:
                stall_timer.await_frame()

    def _read_one(self, *, copy: bool) -> Any:
        """Return the next packet, or None at the end of the stream.

        A camera's packet needs `copy`: it is a view of the driver's buffer, which is unmapped when
        the device closes.
        """
        # The generator leaks memory unless it is closed.
        with contextlib.closing(self._container.demux()) as packets:
            packet = next(packets)
        if not packet.size and packet.dts is None:
            return None
        if not copy:
            return packet
        copied = av.Packet(packet.size)
        copied.update(packet)
        for name in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe"):
            setattr(copied, name, getattr(packet, name))
        return copied
