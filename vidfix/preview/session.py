"""Runs a chain on a live source, for a window or a web page to display and change."""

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
from vidfix.pages.strengths import RecentStrengths
from vidfix.preview import snapshots
from vidfix.quality import catalogue

log = logging.getLogger(__name__)

HISTORY_FRAMES = 300  # The plots keep the measurements of this many frames.
AVERAGED_FRAMES = 30  # The fps, delay and stage times on screen are means over this many.
REDRAW_FRAMES = 12  # A paused frame is processed again from this many source frames.
CONFIG_POLL_SECONDS = 0.2


class Session:
    """Processes frames in its own thread. Viewers take the latest one, so none can stall it."""

    def __init__(
        self,
        source: Live,
        loop: FrameLoop,
        reload: Callable[[], Config],
        stop: threading.Event,
        record: Destination | None = None,
    ) -> None:
        self.source = source
        self.stop = stop
        self._loop = loop
        self.revision = 0  # This counts changes of config.
        self.view: Cleaned | None = None
        self.history: deque[tuple[float, dict[str, float]]] = deque(maxlen=HISTORY_FRAMES)
        self.message = ""
        self.message_is_error = False
        self.paused = False
        self.recording = record is not None
        self._reload = reload
        self._requested_recording = record
        self.files: list[Path] = []  # These are the snapshots and recordings that have been saved.
        self._recording: Recording | None = None
        self._recording_name = ""
        self._recording_lock = threading.Lock()
        self._around_view: deque[Frame] = deque(maxlen=REDRAW_FRAMES)
        # Each entry holds the time at which a frame left the chain and its delay, in seconds.
        self._finished: deque[tuple[float, float]] = deque(maxlen=AVERAGED_FRAMES)
        self._strengths = RecentStrengths()
        self._changed = threading.Condition()
        self._applying = threading.RLock()
        self._error: BaseException | None = None

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        threads = [
            threading.Thread(target=self._guard, args=[job])
            for job in (self._process, self._watch_config)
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
        """Return the latest view, once it differs from `seen` or `timeout` seconds have passed."""
        with self._changed:
            self._changed.wait_for(lambda: self.view is not seen, timeout)
        return self.view

    def fps_and_delay(self) -> tuple[float, float]:
        """Return the fps, and the seconds from a frame's arrival to the end of the chain."""
        finished = list(self._finished)
        if len(finished) < 2:
            return 0.0, 0.0
        start = finished[0][0]
        end = max(finished[-1][0], time.monotonic() - 0.5)
        fps = (len(finished) - 1) / (end - start)
        return fps, sum(delay for _, delay in finished) / len(finished)

    def stage_times(self) -> list[float]:
        """Return each stage's mean time per frame, in milliseconds."""
        rows = [row for _, row in list(self.history)[-AVERAGED_FRAMES:]] or [{}]
        columns = (step.columns[f"{step.name}_ms"] for step in self.chain.steps)
        return [sum(row.get(column, 0) for row in rows) / len(rows) for column in columns]

    def apply(self, config: Config) -> None:
        """Switch chains between two frames. The old chain keeps running while kernels compile."""
        with self._applying:
            precompile(config.stages)
            chain = self._loop.new_chain(config)
            for new, old in zip(chain.steps, self.chain.steps, strict=False):
                new.enabled = old.enabled or new.name != old.name
            self._loop.switch(config, chain)
            self._strengths = RecentStrengths()
            self.revision += 1
            self._redraw()

    def toggle_stage(self, number: int) -> None:
        with self._applying:
            for step in self.chain.steps[number : number + 1]:
                step.enabled = not step.enabled
            self._strengths = RecentStrengths()
            self._redraw()

    def strength(self, stage: int) -> float | None:
        """Return how strongly a stage acts on the image, from 0 to 1, or None while it starts."""
        if self.paused and self.view:
            return next(iter(self.view.after.strengths[stage:]), None)
        return self._strengths.peak(stage)

    def toggle_recording(self) -> None:
        """Toggle recording. It starts with the next frame, but stops without waiting for one."""
        with self._recording_lock, self._showing_errors():
            self.recording = not self.recording
            if not self.recording:
                self._end_recording()

    def snapshot(self) -> None:
        if self.view:
            with self._showing_errors():
                path = snapshots.save_snapshot(self.view.after, self.source.info)
                self._saved([path], path)

    def _redraw(self) -> None:
        """Process a paused frame again, by running a new chain over the frames around it."""
        view = self.view
        if not (self.paused and view):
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

    def _process(self) -> None:
        try:
            for cleaned in self._loop.run():
                self._on_frame(cleaned)
        finally:
            with self._recording_lock:
                self._end_recording()

    def _on_frame(self, cleaned: Cleaned) -> None:
        before, after, arrival = cleaned
        now = time.monotonic()
        self._finished.append((now, now - arrival))
        self._strengths.add(after)
        scores = catalogue.measure(self.config.metrics, after.bgr) if self.config.metrics else {}
        self.history.append((float(after.time), {**after.measurements, **scores}))
        if not self.paused or self.view is None:
            self._around_view.append(before)
            self._publish(cleaned)
        # Stages look one frame ahead, so the frame after the paused one is kept too.
        elif self._around_view[-1].time == self.view.before.time:
            self._around_view.append(before)
        with self._recording_lock:
            # This recording comes from the command line, so a failure to start it ends the run.
            if self._requested_recording and self.recording:
                self._start_recording(self._requested_recording, after)
            with self._showing_errors():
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
        self._requested_recording, self._recording_name = None, destination.target.shown
        origin = Origin.of(self._loop, destination)
        origin = origin._replace(info=snapshots.dated_now(origin.info))
        self._recording = Recording(destination, origin, first.time)
        self._set_message(f"recording {self._recording_name}")

    def _end_recording(self) -> None:
        recording, self._recording = self._recording, None
        if recording:
            recording.finish()
            self._saved(recording.paths[:1], self._recording_name)

    def _saved(self, paths: list[Path], name: object) -> None:
        self.files += [path.absolute() for path in paths if path.is_file()]
        self._set_message(f"saved {name}")

    def _watch_config(self) -> None:
        """Poll the config file, and apply it whenever it has been saved."""
        file = self.config.file
        if file is None:
            return
        applied = seen = staging.file_signature(file)
        while not self.stop.wait(CONFIG_POLL_SECONDS):
            previous, seen = seen, staging.file_signature(file)
            # A signature that is the same twice in a row means that the editor has finished.
            if seen == previous != applied and seen:
                applied = seen
                with self._showing_errors("; the old chain keeps running"):
                    self.apply(self._reload())
                    self._set_message(f"applied {file.name}")

    def _guard(self, job: Callable[[], None]) -> None:
        """Run a thread's job. If it fails, stop the session and keep the error for `running`."""
        try:
            job()
        except BaseException as error:
            self._error = error
            self.stop.set()

    @contextlib.contextmanager
    def _showing_errors(self, consequence: str = "") -> Iterator[None]:
        try:
            yield
        except VidfixError as error:
            self._set_message(f"{error}{consequence}", error=True)

    def _set_message(self, message: str, *, error: bool = False) -> None:
        self.message, self.message_is_error = message, error
        log.log(logging.WARNING if error else logging.INFO, "%s", message)
