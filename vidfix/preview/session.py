"""A chain running on a live source, which a window or a page can look at and change."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from vidfix.config import Config
from vidfix.engine.chain import Chain
from vidfix.engine.destination import Destination
from vidfix.engine.frame_loop import Cleaned, FrameLoop
from vidfix.engine.output_files import Origin
from vidfix.engine.precompile import precompile
from vidfix.engine.recording import Recording
from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media.reading.live import Live
from vidfix.media.writing import OutputTarget, staging
from vidfix.preview import snapshots
from vidfix.quality import catalogue

log = logging.getLogger(__name__)

HISTORY = 300  # frames of measurements kept for plots
RECENT = 30  # frames behind the figures on screen
REDRAWN = 12  # frames from which a paused picture is made again
WATCH_SECONDS = 0.2


class Session:
    """Frames flow in a thread of their own. Viewers take the latest, so none can hold it up."""

    def __init__(
        self,
        source: Live,
        loop: FrameLoop,
        reload: Callable[[], Config],
        stop: threading.Event,
        record: Destination | None = None,
    ) -> None:
        self.source, self._loop, self.stop = source, loop, stop
        self.revision = 0  # counts changes of config
        self.view: Cleaned | None = None
        self.history: deque[tuple[float, dict[str, float]]] = deque(maxlen=HISTORY)
        self.message, self.message_is_error = "", False
        self.paused = False
        self.recording = record is not None
        self._reload, self._named_recording = reload, record
        self.files: list[Path] = []  # the snapshots and recordings that have been saved
        self._recording: Recording | None = None
        self._recording_name = ""
        self._recording_lock = threading.Lock()
        self._around_view: deque[Frame] = deque(maxlen=REDRAWN)
        self._finished: deque[tuple[float, float]] = deque(maxlen=RECENT)  # when, and how late
        self._changed, self._applying = threading.Condition(), threading.RLock()
        self._error: BaseException | None = None

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        threads = [
            threading.Thread(target=self._guard, args=[job]) for job in (self._flow, self._watch)
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self.stop.set()
            for thread in threads:
                thread.join()
        if self._error:
            raise self._error

    @property
    def config(self) -> Config:
        return self._loop.config

    @property
    def chain(self) -> Chain:
        return self._loop.chain

    @property
    def columns(self) -> list[str]:
        return [*self.chain.columns, *self.config.metrics]

    def next_view(self, seen: Cleaned | None, timeout: float) -> Cleaned | None:
        """The latest view, once it is not `seen` or the time is up."""
        with self._changed:
            self._changed.wait_for(lambda: self.view is not seen, timeout)
        return self.view

    def pace(self) -> tuple[float, float]:
        """Frames a second, and the seconds from a frame's arrival to the end of the chain."""
        finished = list(self._finished)
        if len(finished) < 2:
            return 0.0, 0.0
        fps = (len(finished) - 1) / (max(finished[-1][0], time.monotonic() - 0.5) - finished[0][0])
        return fps, sum(delay for _, delay in finished) / len(finished)

    def stage_times(self) -> list[float]:
        rows = [row for _, row in list(self.history)[-RECENT:]] or [{}]
        columns = (step.columns[f"{step.name}_ms"] for step in self.chain.steps)
        return [sum(row.get(column, 0) for row in rows) / len(rows) for column in columns]

    def apply(self, config: Config) -> None:
        """Switch chains between two frames. The old one runs on while kernels compile."""
        with self._applying:
            precompile(config.stages)
            chain = self._loop.new_chain(config)
            for new, old in zip(chain.steps, self.chain.steps, strict=False):
                new.enabled = old.enabled or new.name != old.name
            self._loop.switch(config, chain)
            self.revision += 1
            self._redraw()

    def switch_stage(self, number: int) -> None:
        with self._applying:
            for step in self.chain.steps[number : number + 1]:
                step.enabled = not step.enabled
            self._redraw()

    def idle_stages(self) -> list[bool]:
        """Whether each is waiting for its condition, and so leaves the picture as it is."""
        steps, strengths = self.chain.steps, self.view.after.strengths if self.view else ()
        return [
            step.fades and step.enabled and strengths[number : number + 1] == (0,)
            for number, step in enumerate(steps)
        ]

    def switch_recording(self) -> None:
        """It starts with the next frame, and stops at once, even if no more come."""
        with self._recording_lock, self._failure_shown():
            self.recording = not self.recording
            if not self.recording:
                self._end_recording()

    def snapshot(self) -> None:
        if self.view:
            with self._failure_shown():
                path = snapshots.save_snapshot(self.view.after, self.source.info)
                self._saved([path], path)

    def _redraw(self) -> None:
        """A paused picture, from the frames around it, by a chain that starts afresh."""
        if not (self.paused and (view := self.view)):
            return
        chain = self._loop.new_chain(self.config)
        for new, running in zip(chain.steps, self.chain.steps, strict=True):
            new.enabled = running.enabled
        with contextlib.closing(chain.pool):
            for before, after in chain.pairs(list(self._around_view)):
                if before.time == view.before.time and self.paused:
                    self._publish(Cleaned(before, after, time.monotonic()))

    def _publish(self, view: Cleaned) -> None:
        with self._changed:
            self.view = view
            self._changed.notify_all()

    def _flow(self) -> None:
        try:
            for cleaned in self._loop.run():
                self._show(cleaned)
        finally:
            with self._recording_lock:
                self._end_recording()

    def _show(self, cleaned: Cleaned) -> None:
        (before, after, arrival), now = cleaned, time.monotonic()
        self._finished.append((now, now - arrival))
        scores = catalogue.measure(self.config.metrics, after.bgr) if self.config.metrics else {}
        self.history.append((float(after.time), {**after.measurements, **scores}))
        if not self.paused or self.view is None:
            self._around_view.append(before)
            self._publish(cleaned)
        elif self._around_view[-1].time == self.view.before.time:  # stages look one frame ahead
            self._around_view.append(before)
        with self._recording_lock:
            # This one was asked for on the command line, so a failure to start ends the run.
            if self._named_recording and self.recording:
                self._start_recording(self._named_recording, after)
            with self._failure_shown():
                self._record(cleaned)

    def _record(self, cleaned: Cleaned) -> None:
        try:
            if self.recording and not self._recording:
                target = OutputTarget(str(snapshots.dated_path(".mp4")))
                self._start_recording(Destination(target), cleaned.after)
            if self.recording and self._recording:
                self._recording.write(cleaned)
        except VidfixError:
            self.recording = False
            raise
        finally:
            if not self.recording:
                self._end_recording()

    def _start_recording(self, destination: Destination, first: Frame) -> None:
        self._named_recording, self._recording_name = None, destination.target.shown
        origin = Origin.of(self._loop, destination)
        origin = origin._replace(info=snapshots.made_now(origin.info))
        self._recording = Recording(destination, origin, first.time)
        self._say(f"recording {self._recording_name}")

    def _end_recording(self) -> None:
        recording, self._recording = self._recording, None
        if recording:
            recording.finish()
            self._saved(recording.paths[:1], self._recording_name)

    def _saved(self, paths: list[Path], name: object) -> None:
        self.files += [path.absolute() for path in paths if path.is_file()]
        self._say(f"saved {name}")

    def _watch(self) -> None:
        file = self.config.file
        if file is None:
            return
        applied = seen = staging.stamp(file)
        while not self.stop.wait(WATCH_SECONDS):
            previous, seen = seen, staging.stamp(file)
            if seen == previous != applied and seen:  # the same twice: the editor has finished
                applied = seen
                with self._failure_shown("; the old chain keeps running"):
                    self.apply(self._reload())
                    self._say(f"applied {file.name}")

    def _guard(self, job: Callable[[], None]) -> None:
        try:
            job()
        except BaseException as error:
            self._error = error
            self.stop.set()

    @contextlib.contextmanager
    def _failure_shown(self, consequence: str = "") -> Iterator[None]:
        try:
            yield
        except VidfixError as error:
            self._say(f"{error}{consequence}", error=True)

    def _say(self, message: str, *, error: bool = False) -> None:
        self.message, self.message_is_error = message, error
        log.log(logging.WARNING if error else logging.INFO, "%s", message)
