"""Stores encoded frames without a container, so that chunks join with their timestamps intact."""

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
from vidfix.media.writing.encoder import Encoder, StoredPacket

_PACKET_HEADER = struct.Struct("<qqq?I")  # a `Stored` packet's fields, then its data's length


class PacketWriter:
    """Encodes frames with exactly the settings that `container` will need."""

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
            dummy_output = self._stack.enter_context(av.open(io.BytesIO(), "w", muxer))
            self._encoder = Encoder(
                dummy_output, codec, self._encoding, self._info, frame, live=False, quiet=True
            )
        self._store(self._encoder.encode(frame))

    def close(self) -> None:
        with self._stack:
            if self._encoder:
                self._store(self._encoder.encode(None))

    @property
    def header(self) -> bytes:
        """Return the parameter sets that precede the first frame. They must match in all chunks."""
        return self._encoder.header if self._encoder else b""

    @property
    def end(self) -> Fraction:
        return self._encoder.end if self._encoder else Fraction(0)

    def _store(self, packets: list[Any]) -> None:
        for each in packets:
            self._file.write(
                _PACKET_HEADER.pack(each.pts, each.dts, each.duration, each.is_keyframe, each.size)
            )
            self._file.write(each)


def read(file: IO[bytes]) -> Iterator[StoredPacket]:
    while header := file.read(_PACKET_HEADER.size):
        pts, dts, duration, is_keyframe, size = _PACKET_HEADER.unpack(header)
        yield StoredPacket(pts, dts, duration, is_keyframe, file.read(size))
