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
AUDIO_JITTER = Fraction(1, 10)  # seconds by which audio may be out of place before it is moved
AUDIO_WAIT = 2  # seconds behind the picture, after which missing audio becomes silence
_MUXING = PIPED_MUXING | {
    # The tables that a viewer starts from; and a sign to one that has watched an earlier stream.
    "mpegts_flags": "pat_pmt_at_frames+initial_discontinuity",
    "mpegts_start_pid": str(VIDEO_PID),
    "omit_video_pes_length": "0",  # or a demuxer holds each frame until the next begins
}


class Fragment(NamedTuple):
    """What a stream has grown by with one frame."""

    data: bytes
    entry: int | None  # the offset at which a viewer can start, if it holds a keyframe


class TransportStream:
    """H.264 at the size of the first frame and, `with_audio`, AAC that never has a gap."""

    def __init__(
        self, encoding: Encoding, info: VideoInfo, first: Frame, *, with_audio: bool
    ) -> None:
        self._buffer = _Buffer()
        self._output = av.open(self._buffer, "w", "mpegts", container_options=_MUXING)
        info = replace(info, time_base=TICK)
        self._video = Encoder(self._output, "h264", encoding, info, first, live=True, quiet=True)
        self._audio: Any = None
        self._audio_end = round(first.time * SAMPLE_RATE)  # in samples
        if with_audio:
            self._audio = self._output.add_stream("aac", SAMPLE_RATE, layout="mono")
            self._audio.bit_rate = BITS_A_CHANNEL

    def encode(self, frame: Frame, audio: Iterable[Samples], *, key: bool) -> Fragment:
        if key:
            self._video.request_keyframe()
        self._video.write(frame)
        if self._audio:
            for block in audio:
                self._place(block)
            self._fill_until(frame.time - AUDIO_WAIT)
        data = self._buffer.take()
        return Fragment(data, _entry(data))

    def close(self) -> None:
        self._output.close()

    def _place(self, block: Samples) -> None:
        early_by = Fraction(self._audio_end, SAMPLE_RATE) - block.time
        if early_by < -AUDIO_JITTER:
            self._fill_until(block.time)
        if early_by <= AUDIO_JITTER:
            self._write_audio(block.levels)

    def _fill_until(self, time: Fraction) -> None:
        while (missing := round(time * SAMPLE_RATE) - self._audio_end) > 0:
            self._write_audio(np.zeros(min(missing, SAMPLE_RATE), np.int16))

    def _write_audio(self, levels: Array) -> None:
        block = av.AudioFrame.from_ndarray(levels[None], "s16", "mono")
        block.rate, block.time_base = SAMPLE_RATE, Fraction(1, SAMPLE_RATE)
        block.pts, self._audio_end = self._audio_end, self._audio_end + len(levels)
        self._output.mux(self._audio.encode(block))


def _entry(data: bytes) -> int | None:
    """Where the tables before a keyframe begin (ISO/IEC 13818-1, 2.4.3).

    The encoder cannot tell, since the muxer holds a frame back while its audio is late.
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
