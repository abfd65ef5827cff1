"""Decodes a live source's audio on the side, leaving its packets to the output that takes them."""

import contextlib
import io
from collections import deque
from fractions import Fraction
from typing import Any

import av

from vidfix.media.reading.packets import MAX_WAITING_PACKETS
from vidfix.media.track import SAMPLE_RATE, Samples


class AudioTap:
    """Decodes one track in the source's own thread, and only while `is_open` is set."""

    def __init__(self) -> None:
        self.is_open = False
        self.index: int | None = None  # This is the index of the tapped stream.
        self._blocks: deque[Samples] = deque(maxlen=MAX_WAITING_PACKETS)

    def listen_to(self, streams: list[Any]) -> None:
        """Tap the first audio stream of a new connection."""
        stream = next((s for s in streams if s.type == "audio" and s.codec_context), None)
        self.index = stream.index if stream else None
        if stream:
            # A decoder has state, so the tap needs its own. Only a muxer can copy a decoder.
            muxer = av.open(io.BytesIO(), "w", "null")
            self._copy: Any = muxer.add_stream_from_template(stream, opaque=True)
            self._resampler = _resampler()

    def put(self, time: Fraction, packet: Any) -> None:
        if not self.is_open:
            return
        with contextlib.suppress(av.FFmpegError):  # A damaged packet becomes silence.
            for decoded in self._copy.codec_context.decode(packet):
                for block in self._resampled(decoded):
                    self._blocks.append(Samples(time, block.to_ndarray()[0]))
                    time += Fraction(block.samples, SAMPLE_RATE)

    def take(self, until: Fraction) -> list[Samples]:
        taken = []
        while self._blocks and self._blocks[0].time < until:
            taken.append(self._blocks.popleft())
        return taken

    def _resampled(self, decoded: Any) -> list[Any]:
        decoded.pts = None
        try:
            return list(self._resampler.resample(decoded))
        except ValueError:  # The sample rate or the channel layout has changed.
            self._resampler = _resampler()
            return list(self._resampler.resample(decoded))


def _resampler() -> av.AudioResampler:
    return av.AudioResampler("s16", "mono", SAMPLE_RATE)
