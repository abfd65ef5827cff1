"""One step's frames that are being painted. They leave in the order in which they came."""

from collections import deque
from concurrent.futures import Future

from vidfix import workers
from vidfix.engine.step import Work
from vidfix.frame import Frame


class Easel:
    def __init__(self) -> None:
        self._waiting: deque[Frame | Future[Frame]] = deque()

    def take(self, work: list[Work], keep: int) -> list[Frame]:
        """Start new work, and return what is done, waiting until `keep` frames at most are left.

        With none to keep, painting happens in this thread, where its rows can be split instead.
        """
        for each in work:
            if not isinstance(each, Frame):
                self._waiting.append(workers.aside(each) if keep else each())
            else:
                self._waiting.append(each)
        done = []
        while self._waiting:
            first = self._waiting[0]
            if isinstance(first, Future) and len(self._waiting) <= keep and not first.done():
                break
            self._waiting.popleft()
            done.append(first.result() if isinstance(first, Future) else first)
        return done
