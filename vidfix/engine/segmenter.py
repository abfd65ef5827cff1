"""A recording in parts, each a whole output with its own metrics."""

import time
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Protocol

from vidfix.engine.outputs import Destination, Origin, Outputs
from vidfix.engine.part_names import PartNames
from vidfix.frame import Frame
from vidfix.media.writing.carrier import Cut
from vidfix.media.writing.staging import writing

LATE_SOUND = Fraction(2)  # seconds by which a live source's sound may come after its picture


class Note(Protocol):
    """Is told of a segment's files when it begins, and again when they have their final names."""

    def __call__(self, paths: Iterable[Path], *, is_finished: bool) -> None: ...


class Segmenter:
    """Offers what `Outputs` does. Each part is finished, and named, as the next one begins."""

    def __init__(
        self,
        destination: Destination,
        length: Fraction,
        origin: Origin,
        start: Fraction = Fraction(0),
        note: Note | None = None,
    ) -> None:
        """The first part begins at the source's time `start`."""
        self.frames = self.damaged_packets = self.dropped = 0
        self.seconds, self._note = 0.0, note
        self._destination, self._length, self._origin = destination, length, origin
        self._finished: list[Path] = []
        self._part: Outputs | None = None
        self._start = self._due = start
        self._began, self._names = time.time(), PartNames(destination.target.name)

    @property
    def paths(self) -> list[Path]:
        return self._finished + (self._part.paths if self._part else [])

    def write(self, pair: tuple[Frame, Frame]) -> None:
        before, after = pair
        middle = after.time + after.duration / 2
        if self._part is None or middle > self._due:
            self._part = self._next_part(after)
            if self._note:
                self._note(self._part.paths, is_finished=False)
            self._due = (middle // self._length + 1) * self._length
        self._part.write((before, replace(after, time=after.time - self._start)))
        self.frames, self.seconds = self.frames + 1, float(after.time + after.duration)

    def close(self, *, whole: bool) -> None:
        if self._part:
            self._part.close(whole=whole)
            self.damaged_packets += self._part.damaged_packets
            self.dropped += self._part.dropped

    def publish(self) -> None:
        if self._part:
            self._part.publish()
            if self._note:
                self._note(self._part.paths, is_finished=True)

    def abandon(self, *, keep: bool) -> None:
        if self._part:
            self._part.abandon(keep=keep)

    def _next_part(self, first: Frame) -> Outputs:
        span, lead = self._origin.source.span, Fraction(0)
        if self._part:
            # Sound that runs on after a part's last picture stays with that part.
            resumes = self._part.sink.carry_sound(first.time - self._start)
            self.close(whole=False)
            self.publish()
            self._finished, self._part, lead = self.paths, None, LATE_SOUND
            self._start = first.time if resumes is None else min(first.time, self._start + resumes)
        path = self._names.unused(
            time.time() if self._origin.source.live else self._began + float(first.time)
        )
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        target = replace(self._destination.target, name=str(path), overwrite=False, durable=True)
        cut = Cut(span.start + self._start, span.end, is_whole=False, lead=lead)
        return Outputs(replace(self._destination, target=target), self._origin, cut)
