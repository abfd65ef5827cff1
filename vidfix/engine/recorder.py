"""Records a stretch of a live source that is already running."""

import contextlib
from dataclasses import replace
from fractions import Fraction

from vidfix.engine.outputs import Destination, Origin, Outputs
from vidfix.engine.segmenter import Note, Segmenter
from vidfix.engine.threads import write_behind
from vidfix.frame import Frame
from vidfix.media.source import Span
from vidfix.media.writing.carrier import Cut

BACKLOG = 30  # frames that may wait for the encoder before the picture has to


class Recorder:
    def __init__(
        self, destination: Destination, origin: Origin, first: Frame, note: Note | None = None
    ) -> None:
        self._name = destination.target.shown
        self._outputs: Outputs | Segmenter
        if length := destination.segment:  # it starts each part at zero by itself
            self._outputs = Segmenter(destination, length, origin, first.time, note)
            self._start = Fraction(0)
        else:
            self._outputs = Outputs(destination, origin, Cut.of(Span(first.time)))
            self._start = first.time
        self._writer = contextlib.ExitStack()
        self._submit = self._writer.enter_context(write_behind(self._outputs.write, BACKLOG))

    @property
    def trouble(self) -> str | None:
        """Why a receiver is not getting the frames, while it is tried again."""
        return self._outputs.sink.trouble if isinstance(self._outputs, Outputs) else None

    def write(self, before: Frame, after: Frame) -> None:
        self._submit((before, replace(after, time=after.time - self._start)))

    def finish(self) -> str:
        """Give the recording its name. After a failure it stays, under its partial name."""
        try:
            self._writer.close()
            self._outputs.close(whole=False)
        except BaseException:
            self._outputs.abandon(keep=True)
            raise
        self._outputs.publish()
        return self._name
