"""One encoding of a camera, shared by all its viewers, and made only while there are any."""

import asyncio
import contextlib
import logging
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator

from vidfix import process
from vidfix.config import OutputSettings
from vidfix.errors import one_line
from vidfix.media.formats import PUBLISHED_CRF, Encoding
from vidfix.media.writing.sink import jpeg
from vidfix.media.writing.transport import Fragment, TransportStream
from vidfix.serve.messages import CleanedFrame
from vidfix.serve.service.feed import Feed

log = logging.getLogger(__name__)

MAX_BEHIND_SECONDS, MAX_BEHIND_BYTES = 4.0, 16 << 20


class StreamEncoder(ABC):
    """Its methods are called one at a time, from any thread."""

    content_type: str

    @abstractmethod
    def encode(self, shot: CleanedFrame, *, key: bool) -> Fragment: ...

    def close(self) -> None:  # noqa: B027 (not every encoder holds something)
        """Free what it holds. The next shot starts a new stream."""


class MpegTs(StreamEncoder):
    content_type = "video/mp2t"

    def __init__(self, settings: Callable[[], OutputSettings]) -> None:
        self._settings = settings
        self._stream: TransportStream | None = None
        self._format: object = None

    def encode(self, shot: CleanedFrame, *, key: bool) -> Fragment:
        frame, encoding = shot.frame, _encoding(self._settings())
        with_audio = shot.audio is not None
        # Players follow a change of size, so a camera that comes back different starts anew.
        format = frame.y.shape, frame.colour, shot.info.rate, with_audio, encoding
        if self._stream is None or format != self._format:
            self.close()
            self._stream = TransportStream(encoding, shot.info, frame, with_audio=with_audio)
            self._format = format
        return self._stream.encode(frame, shot.audio or (), key=key)

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()


class MotionJpeg(StreamEncoder):
    content_type = "multipart/x-mixed-replace; boundary=frame"

    def encode(self, shot: CleanedFrame, *, key: bool) -> Fragment:
        picture = jpeg(shot.frame, shot.info)
        head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(picture)
        return Fragment(head + picture + b"\r\n", entry=0)


def _encoding(settings: OutputSettings) -> Encoding:
    """Always H.264, which every recorder takes. Another codec's crf is on another scale."""
    crf = settings.crf if settings.codec in (None, "h264") else None
    return Encoding(crf=PUBLISHED_CRF if crf is None else crf, preset=settings.preset)


class Viewer:
    """The pieces that wait for one connection. One that falls behind skips to a keyframe."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._is_in_step = self._has_ended = False
        self._changed = asyncio.Event()

    def put(self, piece: Fragment) -> None:
        now, waiting = time.monotonic(), self._waiting
        if waiting and (
            now - waiting[0][0] > MAX_BEHIND_SECONDS
            or sum(len(data) for _, data in waiting) > MAX_BEHIND_BYTES
        ):
            waiting.clear()
            self._is_in_step = False
        if self._is_in_step or piece.entry is not None:
            waiting.append((now, piece.data[0 if self._is_in_step else piece.entry :]))
            self._is_in_step = True
            self._changed.set()

    def end(self) -> None:
        self._has_ended = True
        self._changed.set()

    async def get(self) -> bytes | None:
        """None at the end."""
        while not (self._waiting or self._has_ended):
            self._changed.clear()
            await self._changed.wait()
        return None if self._has_ended else self._waiting.popleft()[1]


class Broadcast:
    def __init__(self, name: str, feed: Feed, encoder: StreamEncoder) -> None:
        self.viewers: set[Viewer] = set()
        self.content_type = encoder.content_type
        self._name, self._feed, self._encoder = name, feed, encoder
        self._task: asyncio.Task[None] | None = None
        self._has_newcomer = False

    @contextlib.contextmanager
    def joined(self) -> Iterator[Viewer]:
        viewer = Viewer()
        self.viewers.add(viewer)
        self._has_newcomer = True  # it gets a keyframe at once
        self._task = self._task or asyncio.create_task(self._run())
        try:
            yield viewer
        finally:
            self.viewers.discard(viewer)

    def end(self) -> None:
        """For the viewers that there are now."""
        while self.viewers:
            self.viewers.pop().end()

    async def _run(self) -> None:
        while self.viewers:  # one may have come while the encoder was closing
            try:
                await self._encode_while_watched()
            except Exception as error:
                log.error("%s: its stream cannot be encoded: %s", self._name, one_line(error))
                self.end()
            await asyncio.to_thread(self._release)
        self._task = None

    async def _encode_while_watched(self) -> None:
        with self._feed.watching() as playout:
            while self.viewers:
                shot = await playout.next()
                key, self._has_newcomer = self._has_newcomer, False
                piece = await asyncio.to_thread(self._encoder.encode, shot, key=key)
                for viewer in self.viewers:
                    viewer.put(piece)

    def _release(self) -> None:
        with contextlib.suppress(Exception):  # after a failure, which has been reported
            self._encoder.close()
        process.release_memory()
