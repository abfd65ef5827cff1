"""Draws packets from a container: from a file past its errors, from a live one until it stalls."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

import av

from vidfix.media.reading.connection import Patience
from vidfix.media.reading.damage import Damage

SEGMENTED = ("hls", "dash")
CAMERAS = ("v4l2", "dshow", "avfoundation")
MAX_READ_ERRORS = 100  # in a row, before a file counts as ended
MAX_WAITING_PACKETS = 2000  # of a live source's audio, when nothing takes them


def file_packets(container: Any, damage: Damage) -> Iterator[Any]:
    errors = 0
    while errors < MAX_READ_ERRORS:
        try:
            for packet in container.demux():
                if packet.size:
                    damage.bad_frames += errors > 0
                    errors = 0
                    yield packet
            return
        except IndexError:  # how `av` ends a file in which new streams have appeared
            return
        except av.FFmpegError:
            errors += 1
    damage.read_failed = True


class LivePackets:
    """Until the connection drops, or the picture stalls even though the audio goes on."""

    def __init__(self, container: Any, video_index: int, patience: Patience) -> None:
        self._container, self._video_index, self._patience = container, video_index, patience
        self.waited = 0.0  # seconds

    def __iter__(self) -> Iterator[Any]:
        kind, patience = self._container.format.name, self._patience
        patience.await_frame()
        while not patience.is_over:
            asked = time.monotonic()
            try:
                packet = self._read_one(copy=kind.endswith(CAMERAS))
            except BlockingIOError:  # a camera has no frame ready yet
                time.sleep(0.002)
                continue
            except av.error.ExitError:  # one read has timed out, but a slow source gets longer
                if time.monotonic() - asked < patience.least:
                    return
                continue
            except (av.FFmpegError, IndexError):
                return
            finally:
                self.waited += time.monotonic() - asked
            if packet is None:
                return
            is_video = packet.stream.index == self._video_index
            if is_video:
                patience.count_frame()
            if packet.size:
                yield packet
            if is_video:
                patience.await_frame()

    def _read_one(self, *, copy: bool) -> Any:
        """A camera's packet is a view of its driver's buffer, which closing the device unmaps."""
        with contextlib.closing(self._container.demux()) as packets:  # it leaks if only dropped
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
