"""A recording in parts, each a whole output with its own metrics."""

import itertools
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from vidfix.config import Config
from vidfix.engine import metrics
from vidfix.engine.outputs import Destination, Outputs
from vidfix.frame import Frame
from vidfix.media.source import Source, VideoInfo
from vidfix.media.writing.staging import writing
from vidfix.media.writing.tracks import Cut

LATE_SOUND = Fraction(2)  # seconds by which a live source's sound may come after its picture
MAX_BRIDGED = 1  # seconds between two parts; a longer gap is an outage, with no sound to carry


class Parts:
    """Offers what `Outputs` does. Each part is finished, and named, as the next one begins."""

    def __init__(
        self,
        destination: Destination,
        length: Fraction,
        source: Source,
        info: VideoInfo,
        config: Config,
        columns: list[str],
    ) -> None:
        self.frames = self.damaged_packets = self.dropped = 0
        self.seconds = 0.0
        self._destination, self._length, self._source = destination, length, source
        self._settings = source, info, config, columns
        self._finished: list[Path] = []
        self._part: Outputs | None = None
        self._start = self._end = self._due = Fraction(0)
        self._began, self._numbers = time.time(), itertools.count(1)

    @property
    def paths(self) -> list[Path]:
        return self._finished + (self._part.paths if self._part else [])

    def write(self, pair: tuple[Frame, Frame]) -> None:
        before, after = pair
        middle = after.time + after.duration / 2
        if self._part is None or middle > self._due:
            self._part = self._next_part(after)
            self._due = (middle // self._length + 1) * self._length
        self._part.write((before, replace(after, time=after.time - self._start)))
        self.frames, self._end = self.frames + 1, after.time + after.duration
        self.seconds = float(self._end)

    def close(self, *, whole: bool) -> None:
        if self._part:
            self._part.close(whole=whole)
            self.damaged_packets += self._part.damaged_packets

    def publish(self) -> None:
        if self._part:
            self._part.publish()

    def abandon(self, *, keep: bool) -> None:
        if self._part:
            self._part.abandon(keep=keep)

    def _next_part(self, first: Frame) -> Outputs:
        span, lead = self._source.span, Fraction(0)
        if self._part:
            self.close(whole=False)
            self.publish()
            self._finished, self._part, lead = self.paths, None, LATE_SOUND
            bridged = 0 < first.time - self._end < MAX_BRIDGED
            self._start = self._end if bridged else first.time
        path = next(filter(_is_unused, self._names(first)))
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        outlet = replace(self._destination.outlet, name=str(path), overwrite=False)
        cut = Cut(span.start + self._start, span.end, is_whole=False, lead=lead)
        return Outputs(replace(self._destination, outlet=outlet), *self._settings, cut)

    def _names(self, first: Frame) -> Iterator[Path]:
        """Names to try. The clock may repeat itself, and an earlier run may have left parts."""
        now = time.time() if self._source.live else self._began + float(first.time)
        pattern = self._destination.outlet.name
        # Beside the clock's other codes, a plain %d is the day.
        if counter := re.search(r"%0\d{1,2}d" + "|%d" * (pattern.count("%") == 1), pattern):
            halves = pattern[: counter.start()], pattern[counter.end() :]
            head, tail = (_stamped(half, now) for half in halves)
            yield from (Path(head + counter[0] % number + tail) for number in self._numbers)
        path = Path(_stamped(pattern, now))
        yield path
        yield from (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))


def _stamped(pattern: str, seconds: float) -> str:
    """Code by code, since strftime may refuse the other characters of a name."""
    return re.sub("%.", lambda code: time.strftime(code[0], time.localtime(seconds)), pattern)


def _is_unused(path: Path) -> bool:
    partials = (path.with_stem(f"{path.stem}.partial"), metrics.default_path(path))
    return not any(each.exists() for each in (path, *partials))
