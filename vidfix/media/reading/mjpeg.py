"""Reads simple HTTP cameras, which send either a stream of JPEG images or single snapshots.

Many bend the rules of multipart HTTP, so the parser searches only for the images themselves.
"""

import contextlib
import re
import time
from collections.abc import Generator, Iterator
from fractions import Fraction

import numpy as np

from vidfix.lazy import cv2
from vidfix.media.reading.http import Body, Client, FetchError

START = b"\xff\xd8\xff"
MAX_IMAGE_BYTES = 64 << 20
_START_OF_SCAN = 0xDA
_START_OR_END = re.compile(rb"\xff[\xd8\xd9]")


class Multipart:
    """Offers images as a file of well-formed multipart MJPEG, for FFmpeg to read."""

    def __init__(self, images: Iterator[bytes]) -> None:
        self._images, self._unread = images, memoryview(b"")

    def read(self, count: int) -> bytes:
        if not self._unread and (image := next(self._images, None)):
            head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(image)
            self._unread = memoryview(head + image)
        data, self._unread = self._unread[:count], self._unread[count:]
        return bytes(data)


def images(body: Body) -> Iterator[bytes]:
    """Yield each JPEG image as soon as its last byte has arrived."""
    buffer = bytearray()
    while len(buffer) < MAX_IMAGE_BYTES and (data := body.read()):
        buffer += data
        while (start := buffer.find(START)) >= 0 and (end := _end_of_image(buffer, start)):
            yield bytes(buffer[start:end])
            del buffer[:end]


def snapshots(client: Client, body: Body, rate: Fraction) -> Generator[bytes, None, None]:
    """Yield the image in `body`, and then fetch a new one at this rate until that fails."""
    due = time.monotonic()
    while True:
        with contextlib.closing(body):
            is_jpeg = body.peek(len(START)).startswith(START)
            yield from images(body) if is_jpeg else _as_jpeg(body)
        due = max(due + 1 / rate, time.monotonic())
        time.sleep(max(0.0, due - time.monotonic()))
        try:
            body = Body(client, client.url)
        except FetchError:
            return


def _as_jpeg(body: Body) -> Iterator[bytes]:
    data = np.frombuffer(body.peek(MAX_IMAGE_BYTES), np.uint8)
    if data.size and (image := cv2.imdecode(data, cv2.IMREAD_COLOR)) is not None:
        yield cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 100])[1].tobytes()


def _end_of_image(data: bytearray, start: int) -> int | None:
    """Return the offset after the image. A truncated image ends where the next one begins."""
    position = start + 2
    # Skip the headers, because they may hold a thumbnail with markers of its own.
    while position + 4 <= len(data) and data[position] == 0xFF:
        if data[position + 1] in (_START_OF_SCAN, 0xFF):
            break
        position += 2 + int.from_bytes(data[position + 2 : position + 4])
    found = _START_OR_END.search(data, position)
    if found is None:
        return None
    return found.end() if found[0] == b"\xff\xd9" else found.start()
