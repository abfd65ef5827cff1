"""Turns a stream of frames into one window a frame."""

from collections import deque
from collections.abc import Iterator

from vidfix.frame import Frame
from vidfix.stage import Window


class Ring:
    def __init__(self, behind: int, ahead: int) -> None:
        self._past: deque[Frame] = deque(maxlen=behind)
        self._waiting: deque[Frame] = deque()
        self._ahead = ahead

    @property
    def newest(self) -> Frame | None:
        """The latest frame that still waits for its turn."""
        return self._waiting[-1] if self._waiting else None

    def push(self, frame: Frame) -> Iterator[Window]:
        if frame.starts_scene:
            yield from self.drain()
        self._waiting.append(frame)
        if len(self._waiting) > self._ahead:
            yield self._advance()

    def drain(self) -> Iterator[Window]:
        while self._waiting:
            yield self._advance()
        self._past.clear()

    def _advance(self) -> Window:
        window = Window(self._waiting.popleft(), tuple(self._past), tuple(self._waiting))
        self._past.appendleft(window.current)
        return window
