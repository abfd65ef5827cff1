"""Encoded pictures without a container, so that a run's chunks join with every time as it was."""

import contextlib
import io
import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import IO, Any

import av

from vidfix.frame import Frame
from vidfix.media.formats import Container, Encoding
from vidfix.media.source import VideoInfo
from vidfix.media.writing.encoder import Encoder, Stored

_HEAD = struct.Struct("<qqq?I")  # a `Stored` packet's fields, then the length of its data


class PacketWriter:
    """Encodes frames just as the `container` will want them."""

    def __init__(
        self, file: IO[bytes], container: Container, encoding: Encoding, info: VideoInfo
    ) -> None:
        self._file, self._container, self._encoding, self._info = file, container, encoding, info
        self._encoder: Encoder | None = None
        self._stack = contextlib.ExitStack()

    def write(self, frame: Frame) -> None:
        if self._encoder is None:
            muxer = self._container.muxer
            codec = self._encoding.codec_for(self._container, muxer)
            unwritten = self._stack.enter_context(av.open(io.BytesIO(), "w", muxer))
            self._encoder = Encoder(
                unwritten, codec, self._encoding, self._info, frame, live=False, quiet=True
            )
        self._store(self._encoder.encode(frame))

    def close(self) -> None:
        with self._stack:
            if self._encoder:
                self._store(self._encoder.encode(None))

    @property
    def header(self) -> bytes:
        """What a decoder is told before the first picture. All chunks must agree on it."""
        return self._encoder.header if self._encoder else b""

    @property
    def end(self) -> Fraction:
        return self._encoder.end if self._encoder else Fraction(0)

    def _store(self, packets: list[Any]) -> None:
        for each in packets:
            self._file.write(
                _HEAD.pack(each.pts, each.dts, each.duration, each.is_keyframe, each.size)
            )
            self._file.write(each)


def read(file: IO[bytes]) -> Iterator[Stored]:
    while head := file.read(_HEAD.size):
        pts, dts, duration, is_key, size = _HEAD.unpack(head)
        yield Stored(pts, dts, duration, is_key, file.read(size))
