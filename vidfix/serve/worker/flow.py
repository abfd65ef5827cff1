"""Runs one camera's process, which reads, cleans and records, and sends frames and reports."""

import contextlib
import logging
import math
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from vidfix.engine.chain import Chain
from vidfix.engine.frame_loop import FrameLoop, beside
from vidfix.engine.output_files import Origin
from vidfix.engine.precompile import precompile
from vidfix.engine.recording import Recording
from vidfix.errors import UsageError, VidfixError, one_line
from vidfix.frame import Frame
from vidfix.media import reading
from vidfix.media.network import BackOff
from vidfix.media.reading.live import Live
from vidfix.pages.strengths import RecentStrengths
from vidfix.serve import messages
from vidfix.serve.messages import Assignment, CleanedFrame, Demand, Failed, Report, Started
from vidfix.serve.worker import governor
from vidfix.serve.worker.gauges import Conditions, SlidingWindow, Workload, stage_statuses
from vidfix.serve.worker.governor import Effort
from vidfix.serve.worker.retention import Ledger
from vidfix.serve.worker.uplink import LogForwarder, Uplink

log = logging.getLogger(__name__)

REPORT_SECONDS = 0.5  # between status reports
PRUNE_SECONDS = 2.0  # between checks of `keep`
SNAPSHOT_SECONDS = 1.0  # between frames sent while nobody watches
GRACE_SECONDS = 2.0  # A frame may be this late before the feed stops counting as live.
MAX_FRAME_SECONDS = 20.0  # A worker that spends longer on one frame counts as hung.
MAX_READ_SECONDS = 120.0  # This is longer than every network timeout.
FINISH_SECONDS = 12.0  # The output has this long to close.
BACKLOG = reading.RECORDING_BACKLOG  # frames
MIN_BURST_SPACING = 0.9  # The frames of a burst are at least this many frame durations apart.
EFFORT_MESSAGES = {
    Effort.FULL: (logging.INFO, "cleaning again as configured"),
    Effort.STEPPED_DOWN: (
        logging.WARNING,
        "the machine is short of time, so rain and snow are cleaned at quality fast for now",
    ),
    Effort.PASSED_THROUGH: (
        logging.WARNING,
        "the machine cannot keep up, so it is passed through uncleaned for now; "
        "lower its size or rate",
    ),
}


def work(connection: socket.socket, assignment: Assignment) -> None:
    """Run a camera until the service or SIGTERM stops it, or something fails.

    The caller ends the process.
    """
    with contextlib.suppress(OSError):  # This sets the name that `top` shows on Linux.
        Path("/proc/self/comm").write_bytes(f"vidfix:{assignment.camera.name}".encode())
    uplink = Uplink(connection)
    uplink.send(Started(os.getpid()))
    LogForwarder.install(uplink.send, assignment.log_level)
    worker = Worker(assignment, uplink)
    # Another thread sets the event, since the handler may interrupt this thread while it holds the
    # event's lock.
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=worker.stop.set).start())

    def listen() -> None:
        while isinstance(message := messages.receive(connection), Demand):
            worker.is_watched = message.is_watched
        worker.stop.set()

    # Frames are processed in a daemon thread, which can be abandoned wherever it hangs.
    flow = threading.Thread(target=worker.run, name="vidfix-flow", daemon=True)
    flow.start()
    threading.Thread(target=listen, name="vidfix-downlink", daemon=True).start()
    threading.Thread(target=worker.prune, name="vidfix-pruner", daemon=True).start()
    while not worker.stop.wait(REPORT_SECONDS):
        if cause := worker.hang_cause():
            uplink.send(Failed(cause, worker.is_stuck))
            worker.stop.set()
        else:
            uplink.send(worker.report())
    # A stuck worker is not waited for. Its recording still plays, as it does after a crash.
    if worker.recording and not worker.is_stuck:
        flow.join(FINISH_SECONDS)
    uplink.flush(1)


class Worker:
    def __init__(self, assignment: Assignment, uplink: Uplink) -> None:
        self.stop = threading.Event()
        self.is_watched = False
        self.recording: Recording | None = None
        self._camera = assignment.camera
        self._threads = assignment.threads
        self._uplink = uplink
        self._source: Live | None = None
        self._connect_problem: str | None = (
            None  # This says why the first connection has not been made.
        )
        self._tried_at = time.monotonic()
        self._connected_at = 0.0
        self._busy_since = math.inf
        self._frames = 0
        self._snapshot_due = 0.0
        self._loads, self._delays = SlidingWindow(), SlidingWindow()
        self._governor = governor.Governor()
        self._conditions: Conditions | None = None
        self._chain: Chain | None = None
        self._strengths = RecentStrengths()
        self._cleaning_problem: str | None = None
        self._ledger: Ledger | None = None
        if (destination := self._camera.destination) and destination.segment:
            self._ledger = Ledger(
                destination.fixed_folder, self._camera.name, self._camera.options.keep
            )

    def prune(self) -> None:
        """Apply `keep` until the worker stops, whether or not the camera sends anything."""
        while self._ledger and self._camera.options.keep and not self.stop.wait(PRUNE_SECONDS):
            self._ledger.prune()

    def run(self) -> None:
        is_prepared = False
        try:
            precompile(self._camera.config.stages)
            is_prepared = True
            if source := self._connect():
                with source:
                    self._process(source)
                if not self.stop.is_set():
                    raise VidfixError(f"{source.name}: has ended")
        except BaseException as error:
            log.debug("its traceback:", exc_info=True)
            self._uplink.send(Failed(one_line(error), may_be_from_stages=not is_prepared))
        finally:
            self.stop.set()

    def report(self) -> Report:
        source, is_overloaded = self._source, self._governor.is_overloaded
        if source is None:
            return Report(problem=self._connect_problem)
        return Report(
            frames=self._frames,
            dropped=source.dropped,
            problem=(source.problem or "the video has stopped") if source.interrupted else None,
            output_problem=self.recording.problem if self.recording else None,
            cleaning_problem=self._cleaning_problem,
            fps=self._delays.rate,
            load=self._loads.mean,
            delay=self._delays.mean,
            stepped_down=self._governor.effort == Effort.STEPPED_DOWN,
            overloaded=is_overloaded,
            conditions=self._conditions.found() if self._conditions and not is_overloaded else {},
            stages=stage_statuses(self._chain, self._strengths) if self._chain else None,
        )

    @property
    def is_stuck(self) -> bool:
        return time.monotonic() - self._busy_since > MAX_FRAME_SECONDS

    def hang_cause(self) -> str | None:
        """Return a message if the cleaning thread or the reading thread has hung, or else None."""
        if self.is_stuck:
            return f"one frame has taken over {MAX_FRAME_SECONDS:.0f} s to clean or to write"
        active_at = self._source.active_at if self._source else self._tried_at
        options = self._camera.options
        frame_interval = 1 / (options.rate or math.inf)
        limit = max(MAX_READ_SECONDS, 4 * (options.timeout or 0)) + frame_interval
        if time.monotonic() - active_at > limit:
            return f"reading has brought no frame for {limit:.0f} s"
        return None

    def _connect(self) -> Live | None:
        """Open the camera, retrying while it is off. Once open, the source reconnects by itself."""
        camera, back_off = self._camera, BackOff()
        while not self.stop.is_set():
            self._tried_at = time.monotonic()
            try:
                return reading.open_live(
                    camera.input,
                    camera.options.input_options_for(camera.config),
                    self.stop,
                    BACKLOG,
                )
            except UsageError:
                raise
            except VidfixError as error:
                if str(error) != self._connect_problem:
                    log.warning("%s; trying again", error)
                self._connect_problem = str(error)
            self.stop.wait(back_off.next_wait())
        return None

    def _process(self, source: Live) -> None:
        camera = self._camera
        loop = FrameLoop(source, camera.config, camera.options.rate, self._threads, tolerant=True)
        chain = self._chain = loop.chain
        self._info = replace(loop.info(), chapters=[], covers=())
        # The governor must step down while the source's queue still has room.
        max_lag = min(governor.MAX_LAG, BACKLOG / 2 / source.info.rate)
        can_step_down = any(step.filter.can_step_down for step in chain.steps)
        self._governor = governor.Governor(max_lag, can_step_down=can_step_down)
        self._source, self._conditions = source, Conditions(chain)
        with contextlib.ExitStack() as stack:
            if camera.destination:
                origin = Origin.of(loop, camera.destination)
                self.recording = Recording(
                    camera.destination, origin, persistent=True, ledger=self._ledger
                )
                stack.callback(self.recording.finish)
            workload = Workload(source)
            for cleaned in loop.run(self._timed(source, workload)):
                before, after, arrival = cleaned
                self._frames += 1
                self._strengths.add(after)
                self._note_failure(chain.failure)
                if not self._governor.is_overloaded:
                    self._conditions.update()
                # A frame that a stage has held back through an outage is no longer live.
                if arrival >= self._connected_at:
                    self._delays.add(time.monotonic() - arrival)
                    self._send_frame(source, before, after)
                if self.recording:
                    self.recording.write(cleaned)
                self._govern(chain, *workload.until(after))

    def _note_failure(self, failure: str | None) -> None:
        if failure and not self._cleaning_problem:
            log.error("%s; frames pass that stage by until it works again", failure)
        elif self._cleaning_problem and not failure:
            log.info("every stage works again")
        self._cleaning_problem = failure

    def _timed(self, source: Live, workload: Workload) -> Iterator[Frame]:
        """Yield the source's frames, add each one's busy time to `workload`, and pace bursts."""
        for frame in source:
            began = self._busy_since = time.monotonic()
            if frame.starts_scene:
                self._connected_at = source.arrival
            yield frame
            busy = time.monotonic() - began
            self._busy_since = math.inf
            workload.add(busy)
            # Without pacing, viewers would get a playlist's whole segment at once, and lose frames.
            if source.burst:
                self.stop.wait(MIN_BURST_SPACING * float(frame.duration) - busy)

    def _govern(self, chain: Chain, busy: float, seconds: float) -> None:
        """Step the stages down while they cannot keep up, and then switch them off."""
        self._loads.add(busy / seconds)
        if not self._governor.update(busy, seconds):
            return
        effort = self._governor.effort
        for step in chain.steps:
            step.enabled = effort != Effort.PASSED_THROUGH
            step.filter.step_down(effort != Effort.FULL)
        log.log(*EFFORT_MESSAGES[effort])

    def _send_frame(self, source: Live, before: Frame, after: Frame) -> None:
        """Send a frame to the service: every frame while it is watched, or else one a second."""
        options, tap, now = self._camera.options, source.audio_tap, time.monotonic()
        tap.is_open = self.is_watched and options.audio
        audio = tap.take(after.time + after.duration)
        is_snapshot = now >= self._snapshot_due
        if is_snapshot:
            self._snapshot_due = now + SNAPSHOT_SECONDS
        elif not self.is_watched:
            return
        if options.side_by_side:
            before, after = beside(before, before), beside(before, after)
        interval = 2 * max(float(after.duration), source.interval) + source.burst
        if not self.is_watched:
            interval += SNAPSHOT_SECONDS
        cleaned = CleanedFrame(
            _without_metadata(after),
            self._info,
            lifetime=interval + GRACE_SECONDS,
            audio=audio if options.audio and tap.index is not None else None,
            before=_without_metadata(before) if is_snapshot else None,
        )
        self._uplink.send(cleaned)


def _without_metadata(frame: Frame) -> Frame:
    """Return the frame without the data that the stages have attached to it."""
    return Frame(*frame.planes, frame.colour, frame.time, frame.duration)
