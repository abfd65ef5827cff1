"""A live MPEG transport stream in memory, in pieces that many viewers can share."""

import io
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import av
import numpy as np

from vidfix.frame import Array, Frame
from vidfix.media.formats import Encoding
from vidfix.media.source import VideoInfo
from vidfix.media.track import SAMPLE_RATE, Samples
from vidfix.media.writing.audio import BITS_A_CHANNEL
from vidfix.media.writing.encoder import Encoder
from vidfix.media.writing.muxer import PIPED_MUXING

TICK = Fraction(1, 90_000)
PACKET_BYTES, PAT_PID, VIDEO_PID, RANDOM_ACCESS = 188, 0, 0x100, 0x40
SOUND_JITTER = Fraction(1, 10)  # seconds by which sound may be out of place before it is moved
SOUND_WAIT = 2  # seconds behind the picture, after which missing sound becomes silence
_MUXING = PIPED_MUXING | {
    # The tables that a viewer starts from; and a sign to one that has watched an earlier stream.
    "mpegts_flags": "pat_pmt_at_frames+initial_discontinuity",
    "mpegts_start_pid": str(VIDEO_PID),
    "omit_video_pes_length": "0",  # or a demuxer holds each frame until the next begins
}


class Piece(NamedTuple):
    """What a stream has grown by with one frame."""

    data: bytes
    entry: int | None  # the offset at which a viewer can start, if it holds a key frame


class TransportStream:
    """H.264 at the size of the first frame and, `with_sound`, AAC that never has a gap."""

    def __init__(
        self, encoding: Encoding, info: VideoInfo, first: Frame, *, with_sound: bool
    ) -> None:
        self._buffer = _Buffer()
        self._output = av.open(self._buffer, "w", "mpegts", container_options=_MUXING)
        info = replace(info, time_base=TICK)
        self._video = Encoder(self._output, "h264", encoding, info, first, live=True, quiet=True)
        self._sound: Any = None
        self._sound_end = round(first.time * SAMPLE_RATE)  # in samples
        if with_sound:
            self._sound = self._output.add_stream("aac", SAMPLE_RATE, layout="mono")
            self._sound.bit_rate = BITS_A_CHANNEL

    def encode(self, frame: Frame, sound: Iterable[Samples], *, key: bool) -> Piece:
        if key:
            self._video.request_key_frame()
        self._video.write(frame)
        if self._sound:
            for block in sound:
                self._place(block)
            self._fill_until(frame.time - SOUND_WAIT)
        data = self._buffer.take()
        return Piece(data, _entry(data))

    def close(self) -> None:
        self._output.close()

    def _place(self, block: Samples) -> None:
        early_by = Fraction(self._sound_end, SAMPLE_RATE) - block.time
        if early_by < -SOUND_JITTER:
            self._fill_until(block.time)
        if early_by <= SOUND_JITTER:
            self._write_sound(block.levels)

    def _fill_until(self, time: Fraction) -> None:
        while (missing := round(time * SAMPLE_RATE) - self._sound_end) > 0:
            self._write_sound(np.zeros(min(missing, SAMPLE_RATE), np.int16))

    def _write_sound(self, levels: Array) -> None:
        block = av.AudioFrame.from_ndarray(levels[None], "s16", "mono")
        block.rate, block.time_base = SAMPLE_RATE, Fraction(1, SAMPLE_RATE)
        block.pts, self._sound_end = self._sound_end, self._sound_end + len(levels)
        self._output.mux(self._sound.encode(block))


def _entry(data: bytes) -> int | None:
    """Where the tables before a key frame begin (ISO/IEC 13818-1, 2.4.3).

    The encoder cannot tell, since the muxer holds a frame back while its sound is late.
    """
    packets = np.frombuffer(data, np.uint8).reshape(-1, PACKET_BYTES)
    pids = (packets[:, 1].astype(int) & 0x1F) << 8 | packets[:, 2]
    has_flags = (packets[:, 3] & 0x20 > 0) & (packets[:, 4] > 0)
    keys = np.flatnonzero((pids == VIDEO_PID) & has_flags & (packets[:, 5] & RANDOM_ACCESS > 0))
    if not keys.size:
        return None
    return PACKET_BYTES * int(np.flatnonzero(pids[: keys[0]] == PAT_PID)[-1])


class _Buffer(io.BytesIO):
    def seekable(self) -> bool:
        return False

    def take(self) -> bytes:
        data = self.getvalue()
        self.seek(0)
        self.truncate()
        return data
