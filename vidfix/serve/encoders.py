"""The forms in which a camera is streamed."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from vidfix.config import OutputSettings
from vidfix.media.formats import PUBLISHED_CRF, Encoding
from vidfix.media.writing.sink import jpeg
from vidfix.media.writing.transport import Piece, TransportStream
from vidfix.serve.messages import Shot


class StreamEncoder(ABC):
    """Its methods are called one at a time, from any thread."""

    content_type: str

    @abstractmethod
    def encode(self, shot: Shot, *, key: bool) -> Piece: ...

    def close(self) -> None:  # noqa: B027 (not every encoder holds something)
        """Free what it holds. The next shot starts a new stream."""


class MpegTs(StreamEncoder):
    content_type = "video/mp2t"

    def __init__(self, settings: Callable[[], OutputSettings]) -> None:
        self._settings = settings
        self._stream: TransportStream | None = None
        self._format: object = None

    def encode(self, shot: Shot, *, key: bool) -> Piece:
        frame, encoding = shot.frame, _encoding(self._settings())
        with_sound = shot.sound is not None
        # Players follow a change of size, so a camera that comes back different starts anew.
        format = frame.y.shape, frame.colour, shot.info.rate, with_sound, encoding
        if self._stream is None or format != self._format:
            self.close()
            self._stream = TransportStream(encoding, shot.info, frame, with_sound=with_sound)
            self._format = format
        return self._stream.encode(frame, shot.sound or (), key=key)

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()


class MotionJpeg(StreamEncoder):
    content_type = "multipart/x-mixed-replace; boundary=frame"

    def encode(self, shot: Shot, *, key: bool) -> Piece:
        picture = jpeg(shot.frame, shot.info)
        head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(picture)
        return Piece(head + picture + b"\r\n", entry=0)


def _encoding(settings: OutputSettings) -> Encoding:
    """Always H.264, which every recorder takes. Another codec's crf is on another scale."""
    crf = settings.crf if settings.codec in (None, "h264") else None
    return Encoding(crf=PUBLISHED_CRF if crf is None else crf, preset=settings.preset)
