"""Writes a run's frames: to one output or to a series of segments, in a thread of its own."""

import contextlib
import logging
import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Protocol

from vidfix.engine.destination import Destination
from vidfix.engine.frame_loop import Cleaned
from vidfix.engine.output_files import Origin, OutputFiles
from vidfix.engine.segment_names import SegmentNames
from vidfix.engine.threads import QUEUE_DEPTH, write_behind
from vidfix.errors import VidfixError
from vidfix.media.network import BackOff
from vidfix.media.writing.clock import TrimRange
from vidfix.media.writing.publisher import CONNECT_SECONDS
from vidfix.media.writing.staging import writing
from vidfix.notices import Notice

log = logging.getLogger(__name__)

LIVE_BACKLOG = 30  # frames that may wait for the encoder before a live source's viewers have to
MAX_AUDIO_DELAY = Fraction(2)  # seconds by which a live source's audio may come after its video
# A reopened output counts as working after this long, when a silent receiver would have timed out.
RECOVERY_SECONDS = CONNECT_SECONDS + 2


class Ledger(Protocol):
    def note(self, paths: Iterable[Path], *, is_finished: bool) -> None:
        """Note a segment's files when it begins, and again when they have their final names."""


class Recording:
    """Writes frames to an output. Each segment gets its final name as the next one begins."""

    def __init__(
        self,
        destination: Destination,
        origin: Origin,
        start: Fraction = Fraction(0),
        *,
        notices: Sequence[Notice] = (),
        persistent: bool = False,
        ledger: Ledger | None = None,
    ) -> None:
        """Start the writer thread. The frame timestamp `start`, in seconds, becomes time zero.

        `notices` are listed in a report. A `persistent` recording replaces no file and raises no
        error: after a failure it waits, and begins a new file.
        """
        self.frames = self.damaged_packets = self.dropped = 0
        self.seconds = 0.0
        self._destination, self._origin, self._notices = destination, origin, notices
        self._is_persistent, self._ledger = persistent, ledger
        self._start = start  # of the current segment, in seconds
        self._next_boundary = start  # where the next segment starts, in seconds
        self._files: OutputFiles | None = None
        self._finished: list[Path] = []
        self._failure: str | None = None
        self._back_off = BackOff()
        self._opened_at = self._retry_at = -math.inf
        self._began = time.time()
        if destination.segment or (persistent and not destination.target.overwrite):
            self._names: SegmentNames | None = SegmentNames(destination.target.name)
        else:
            self._names = None
        if not (destination.segment or persistent):
            self._open(start)
        self._writer = contextlib.ExitStack()
        backlog = LIVE_BACKLOG if origin.source.live else QUEUE_DEPTH
        self.write = self._writer.enter_context(write_behind(self._write, backlog))

    @property
    def paths(self) -> list[Path]:
        """Return the files' current paths, whether partial or final."""
        return self._finished + (self._files.paths if self._files else [])

    @property
    def problem(self) -> str | None:
        """Return why frames are not being written while the output is retried, or None."""
        files = self._files
        return self._failure or (files.sink.problem if files else None)

    def finish(self, *, whole: bool = False) -> None:
        """Publish the files. If the source was read `whole`, the audio may outlast the video."""
        try:
            self._writer.close()
            self._finish_files(whole=whole)
        except BaseException as error:
            if self._origin.source.live:
                self.abandon(keep=True)
            if not (self._is_persistent and isinstance(error, VidfixError)):
                raise
            self._note_failure(error)

    def abandon(self, *, keep: bool) -> None:
        """End after a failure or an interruption. Files that are kept have their partial names."""
        with contextlib.suppress(Exception):  # The first failure is the one to report.
            self._writer.close()
        if self._files:
            self._files.abandon(keep=keep)

    def _write(self, cleaned: Cleaned) -> None:
        if time.monotonic() < self._retry_at:
            return
        try:
            self._write_to_segment(cleaned)
        except VidfixError as error:
            if not self._is_persistent:
                raise
            if files := self._files:
                self._files = None
                files.abandon(keep=True)
            self._note_failure(error)
            self._retry_at = time.monotonic() + self._back_off.next_wait()
        else:
            if self._failure and time.monotonic() - self._opened_at > RECOVERY_SECONDS:
                log.warning("%s: is being written again", self._destination.target.shown)
                self._failure = None
                self._back_off.reset()

    def _write_to_segment(self, cleaned: Cleaned) -> None:
        frame, length = cleaned.after, self._destination.segment
        middle = frame.time + frame.duration / 2
        files = self._files
        if files is None:
            files = self._open(frame.time if self._is_persistent else self._start, frame.time)
        elif length and middle > self._next_boundary:
            # Audio that runs on after a segment's last frame stays with that segment.
            resumes = files.sink.write_trailing_audio(frame.time - self._start)
            start = frame.time if resumes is None else min(frame.time, self._start + resumes)
            self._finish_files(whole=False)
            files = self._open(start, frame.time, MAX_AUDIO_DELAY)
        if length and middle > self._next_boundary:
            self._next_boundary = (middle // length + 1) * length
        files.write(cleaned.starting_at(self._start))
        self.frames += 1
        self.seconds = float(frame.time + frame.duration) if length else files.seconds

    def _open(
        self, start: Fraction, first: Fraction = Fraction(0), lead: Fraction = Fraction(0)
    ) -> OutputFiles:
        """Open an output that starts at `start` seconds, and whose first frame is at `first`."""
        destination, source = self._destination, self._origin.source
        if self._is_persistent and destination.segment:
            # Without this check, `mkdir` would recreate the folder of a disk that has gone missing.
            destination.check(self._origin.config, [])
        if self._names:
            path = self._names.unused(time.time() if source.live else self._began + float(first))
            if destination.segment:
                with writing(path):
                    path.parent.mkdir(parents=True, exist_ok=True)
            target = replace(destination.target, name=str(path), overwrite=False, durable=True)
            destination = replace(destination, target=target)
        span = source.span
        is_single_file = not destination.segment
        is_untrimmed = is_single_file and span.is_whole and not start
        trim = TrimRange(span.start + start, span.end, is_untrimmed, lead, is_single_file)
        self._start, self._opened_at = start, time.monotonic()
        self._files = OutputFiles(destination, self._origin, trim, self._notices)
        if self._ledger:
            self._ledger.note(self._files.paths, is_finished=False)
        return self._files

    def _finish_files(self, *, whole: bool) -> None:
        if not (files := self._files):
            return
        files.close(whole=whole)
        self.damaged_packets += files.sink.damaged_packets
        self.dropped += files.sink.dropped
        self._files = None  # The files are complete, so they are kept even if renaming fails.
        try:
            files.publish()
        finally:
            if self._ledger:
                self._ledger.note(files.paths, is_finished=True)
            if not self._is_persistent:  # A service runs for months, and never reads this list.
                self._finished += files.paths

    def _note_failure(self, error: VidfixError) -> None:
        log.log(logging.DEBUG if self._failure else logging.ERROR, "%s; trying again", error)
        self._failure = str(error)
