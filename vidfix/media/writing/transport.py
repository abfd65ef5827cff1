"""Muxes a live MPEG transport stream in memory, in fragments that many viewers can share."""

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
from vidfix.media.writing.audio import BIT_RATE_PER_CHANNEL
from vidfix.media.writing.encoder import Encoder
from vidfix.media.writing.muxer import PIPED_MUXING

TICK = Fraction(1, 90_000)  # seconds
PACKET_BYTES = 188
PAT_PID = 0
VIDEO_PID = 0x100
RANDOM_ACCESS = 0x40  # the random access indicator, among the adaptation field's flags
MAX_AUDIO_JITTER = Fraction(1, 10)  # seconds by which audio may be out of place before it is moved
MAX_AUDIO_LAG = 2  # seconds that audio may lag the video before silence is inserted
_MUXING = PIPED_MUXING | {
    # Repeat the tables that a viewer starts from, and flag a discontinuity for any viewer that
    # has watched an earlier stream.
    "mpegts_flags": "pat_pmt_at_frames+initial_discontinuity",
    "mpegts_start_pid": str(VIDEO_PID),
    "omit_video_pes_length": "0",  # otherwise a demuxer holds each frame until the next begins
}


class Fragment(NamedTuple):
    """Holds the bytes that one frame has added to the stream."""

    data: bytes
    entry: int | None  # the byte offset at which a viewer can start, if there is a keyframe


class TransportStream:
    """Encodes H.264 at the first frame's size and, if `with_audio` is set, gapless AAC."""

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
            self._audio.bit_rate = BIT_RATE_PER_CHANNEL

    def encode(self, frame: Frame, audio: Iterable[Samples], *, key: bool) -> Fragment:
        if key:
            self._video.request_keyframe()
        self._video.write(frame)
        if self._audio:
            for block in audio:
                self._place(block)
            self._fill_until(frame.time - MAX_AUDIO_LAG)
        data = self._buffer.take()
        return Fragment(data, _entry_offset(data))

    def close(self) -> None:
        self._output.close()

    def _place(self, block: Samples) -> None:
        early_by = Fraction(self._audio_end, SAMPLE_RATE) - block.time
        if early_by < -MAX_AUDIO_JITTER:
            self._fill_until(block.time)
        if early_by <= MAX_AUDIO_JITTER:
            self._write_audio(block.levels)

    def _fill_until(self, time: Fraction) -> None:
        while (missing := round(time * SAMPLE_RATE) - self._audio_end) > 0:
            self._write_audio(np.zeros(min(missing, SAMPLE_RATE), np.int16))

    def _write_audio(self, samples: Array) -> None:
        block = av.AudioFrame.from_ndarray(samples[None], "s16", "mono")
        block.rate, block.time_base = SAMPLE_RATE, Fraction(1, SAMPLE_RATE)
        block.pts = self._audio_end
        self._audio_end += len(samples)
        self._output.mux(self._audio.encode(block))


def _entry_offset(data: bytes) -> int | None:
    """Return the byte offset of the tables before a keyframe (ISO/IEC 13818-1, 2.4.3), or None.

    The encoder cannot tell, because the muxer holds a frame back while its audio is late.
    """
    packets = np.frombuffer(data, np.uint8).reshape(-1, PACKET_BYTES)
    pids = (packets[:, 1].astype(int) & 0x1F) << 8 | packets[:, 2]
    has_flags = (packets[:, 3] & 0x20 > 0) & (packets[:, 4] > 0)
    is_random_access = has_flags & (packets[:, 5] & RANDOM_ACCESS > 0)
    keyframes = np.flatnonzero((pids == VIDEO_PID) & is_random_access)
    if not keyframes.size:
        return None
    return PACKET_BYTES * int(np.flatnonzero(pids[: keyframes[0]] == PAT_PID)[-1])


class _Buffer(io.BytesIO):
    def seekable(self) -> bool:
        return False

    def take(self) -> bytes:
        data = self.getvalue()
        self.seek(0)
        self.truncate()
        return data
