"""Feeds a source's additional video tracks, such as a dashcam's rear camera, to the muxer."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from vidfix.frame import Frame
from vidfix.media.formats import Encoding
from vidfix.media.source import VideoInfo
from vidfix.media.writing.clock import OutputClock
from vidfix.media.writing.encoder import Encoder


class VideoTrack:
    """Supplies cleaned frames on the source's timeline, made as an output asks for them."""

    def __init__(self, frames: Iterator[Frame], info: VideoInfo, encoding: Encoding) -> None:
        self.info, self.encoding, self._frames = info, encoding, frames
        self.first_frame = next(frames)  # it gives each output its frame size and colours
        self.next_frame: Frame | None = self.first_frame

    def take(self, until: Fraction | None) -> Iterator[Frame]:
        while (frame := self.next_frame) and (until is None or frame.time < until):
            self.next_frame = next(self._frames, None)
            yield frame


class VideoWriter:
    """Encodes one `VideoTrack`, and has the same interface as a `StreamCopier`."""

    damaged = 0  # the track's own source reports its damage

    def __init__(self, track: VideoTrack, encoder: Encoder, clock: OutputClock) -> None:
        self._track, self._encoder, self._clock = track, encoder, clock

    def next_time(self) -> Fraction | None:
        frame = self._track.next_frame
        return frame.time - self._clock.start if frame else None

    def write(self, until: Fraction | None) -> None:
        for frame in self._track.take(None if until is None else until + self._clock.start):
            self._encoder.write(replace(frame, time=frame.time - self._clock.start))

    def finish(self) -> None:
        self._encoder.finish()
