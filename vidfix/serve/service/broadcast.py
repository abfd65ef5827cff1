"""Encodes a camera's stream once for all its viewers, and only while there are any."""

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

# A viewer that is further behind than either of these skips to the next keyframe.
MAX_BEHIND_SECONDS = 4.0
MAX_BEHIND_BYTES = 16 << 20


class StreamEncoder(ABC):
    """Encodes frames for viewers. Its methods are called one at a time, from any thread."""

    content_type: str

    @abstractmethod
    def encode(self, cleaned: CleanedFrame, *, key: bool) -> Fragment: ...

    def close(self) -> None:  # noqa: B027 (not every encoder holds something)
        """Free the encoder's resources. The next frame starts a new stream."""


class MpegTs(StreamEncoder):
    content_type = "video/mp2t"

    def __init__(self, settings: Callable[[], OutputSettings]) -> None:
        self._settings = settings
        self._stream: TransportStream | None = None
        self._format: object = None

    def encode(self, cleaned: CleanedFrame, *, key: bool) -> Fragment:
        frame, encoding = cleaned.frame, _encoding(self._settings())
        with_audio = cleaned.audio is not None
        # Players follow a change of size, so a change of format simply starts a new stream.
        format = frame.y.shape, frame.colour, cleaned.info.rate, with_audio, encoding
        if self._stream is None or format != self._format:
            self.close()
            self._stream = TransportStream(encoding, cleaned.info, frame, with_audio=with_audio)
            self._format = format
        return self._stream.encode(frame, cleaned.audio or (), key=key)

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            stream.close()


class MotionJpeg(StreamEncoder):
    content_type = "multipart/x-mixed-replace; boundary=frame"

    def encode(self, cleaned: CleanedFrame, *, key: bool) -> Fragment:
        image = jpeg(cleaned.frame, cleaned.info)
        header = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(image)
        return Fragment(header + image + b"\r\n", entry=0)


def _encoding(settings: OutputSettings) -> Encoding:
    """Return the stream's encoding, which is always H.264 because every recorder accepts it.

    A crf that was set for another codec is on another scale, so it is ignored.
    """
    crf = settings.crf if settings.codec in (None, "h264") else None
    return Encoding(crf=PUBLISHED_CRF if crf is None else crf, preset=settings.preset)


class Viewer:
    """Queues the fragments for one connection. A viewer that falls behind skips to a keyframe."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._is_synced = self._has_ended = False
        self._changed = asyncio.Event()

    def put(self, fragment: Fragment) -> None:
        now, waiting = time.monotonic(), self._waiting
        if waiting and (
            now - waiting[0][0] > MAX_BEHIND_SECONDS
            or sum(len(data) for _, data in waiting) > MAX_BEHIND_BYTES
        ):
            waiting.clear()
            self._is_synced = False
        if self._is_synced or fragment.entry is not None:
            start = 0 if self._is_synced else fragment.entry
            waiting.append((now, fragment.data[start:]))
            self._is_synced = True
            self._changed.set()

    def end(self) -> None:
        self._has_ended = True
        self._changed.set()

    async def get(self) -> bytes | None:
        """Wait for the next bytes to send and return them, or return None once the stream ends."""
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
        self._has_new_viewer = False

    @contextlib.contextmanager
    def joined(self) -> Iterator[Viewer]:
        viewer = Viewer()
        self.viewers.add(viewer)
        self._has_new_viewer = True  # A new viewer gets a keyframe at once.
        self._task = self._task or asyncio.create_task(self._run())
        try:
            yield viewer
        finally:
            self.viewers.discard(viewer)

    def end(self) -> None:
        """End the streams of the current viewers. New viewers may still join."""
        while self.viewers:
            self.viewers.pop().end()

    async def _run(self) -> None:
        while self.viewers:  # A viewer may have joined while the encoder was closing.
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
                cleaned = await playout.next()
                key, self._has_new_viewer = self._has_new_viewer, False
                fragment = await asyncio.to_thread(self._encoder.encode, cleaned, key=key)
                for viewer in self.viewers:
                    viewer.put(fragment)

    def _release(self) -> None:
        # Closing may fail after an error that has already been logged.
        with contextlib.suppress(Exception):
            self._encoder.close()
        process.release_memory()
