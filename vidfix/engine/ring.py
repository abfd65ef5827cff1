"""Buffers a stream of frames, and gives each wanted frame a window of its neighbours."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from vidfix.frame import Frame
from vidfix.stage import Window


class Ring:
    """Holds `behind` past frames and `ahead` future ones. No window spans a scene cut."""

    def __init__(self, behind: int, ahead: int) -> None:
        self._past: deque[Frame] = deque(maxlen=behind)
        self._waiting: deque[tuple[Frame, bool]] = deque()
        self._ahead = ahead
        self._cut_pending = False  # whether a scene began on a frame that was not wanted

    def push(self, frame: Frame, *, wanted: bool) -> Iterator[Window]:
        """Add a frame, and yield the windows that it completes.

        An unwanted frame gets no window.
        """
        if frame.starts_scene:
            yield from self.drain()
        self._waiting.append((frame, wanted))
        if len(self._waiting) > self._ahead:
            yield from self._advance()

    def drain(self) -> Iterator[Window]:
        """Yield the windows of all waiting frames, at the end of a scene or of the stream."""
        while self._waiting:
            yield from self._advance()
        self._past.clear()

    def _advance(self) -> Iterator[Window]:
        frame, wanted = self._waiting.popleft()
        if wanted:
            current = replace(frame, starts_scene=True) if self._cut_pending else frame
            yield Window(current, tuple(self._past), tuple(each for each, _ in self._waiting))
        self._cut_pending = not wanted and (self._cut_pending or frame.starts_scene)
        self._past.appendleft(frame)
