"""Supervises one camera's worker, restarts it when it fails, and holds the camera's viewers."""

import asyncio
import contextlib
import logging
import os
import signal
import time
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

from vidfix.errors import one_line
from vidfix.media.network import BackOff
from vidfix.serve import messages
from vidfix.serve.messages import (
    Assignment,
    CleanedFrame,
    Demand,
    Failed,
    Logged,
    Report,
    StageStatus,
    Started,
)
from vidfix.serve.service.broadcast import Broadcast, MotionJpeg, MpegTs
from vidfix.serve.service.feed import Feed
from vidfix.serve.service.launcher import Launcher
from vidfix.serve.settings import CameraSettings
from vidfix.serve.variables import redacted

log = logging.getLogger(__name__)

HEARTBEAT_TIMEOUT = 15.0  # seconds without a message, after which a worker counts as hung
START_TIMEOUT = 600.0  # seconds; a small machine compiles for minutes before a worker starts
STABLE_SECONDS = 60.0  # A worker that has lasted this long resets the back-off.
MAX_CRASHES = 3  # After this many in a row, a camera is started without its stages.
UNCLEANED_SECONDS = 1800.0  # The stages are tried again after this long.
READ_AHEAD = 4 << 20  # bytes, enough for a whole frame
State: TypeAlias = Literal["connecting", "streaming", "failed"]
STATES: tuple[State, ...] = get_args(State)


@dataclass(frozen=True)
class Status:
    """Holds a camera's status. Its fields are the keys of /api/cameras, so they are public."""

    state: State
    problem: str | None  # This says why the camera is not streaming.
    width: int | None
    height: int | None
    fps: float
    load: float
    delay: float
    stepped_down: bool
    overloaded: bool
    cleaning_problem: str | None  # This says why a stage is bypassed.
    conditions: dict[str, bool]
    viewers: int
    frames: int
    dropped: int
    restarts: int
    output: str | None
    output_problem: str | None
    stages: list[StageStatus] | None  # This is None while the camera is not streaming.
    down_since: int | None  # This is the Unix time of its last frame, or else of its start.


class Camera:
    def __init__(self, settings: CameraSettings, launcher: Launcher) -> None:
        self.settings = settings
        self.feed = Feed(self._send_demand)
        formats = {
            "ts": MpegTs(lambda: self.settings.config.output),
            "mjpeg": MotionJpeg(),
        }
        self.broadcasts = {
            suffix: Broadcast(settings.name, self.feed, each) for suffix, each in formats.items()
        }
        self._launcher = launcher
        self._task: asyncio.Task[None] | None = None
        self._stopping = asyncio.Event()
        self._writer: asyncio.StreamWriter | None = None
        self._pid: int | None = None
        self._report = Report()  # This is the current worker's latest report.
        self._has_streamed = False  # This says whether the current worker has sent a frame.
        # This says why the last worker failed, until another one makes progress.
        self._failure: str | None = None
        self._crash: str | None = None  # This says why the current worker runs without stages.
        self._frames = self._dropped = self._restarts = 0

    def start(self, threads: int) -> None:
        self._stopping.clear()
        self._failure = None
        assignment = Assignment(self.settings, threads, log.getEffectiveLevel())
        self._task = asyncio.create_task(self._supervise(assignment))

    async def stop(self) -> None:
        """Stop the worker, and let it finish its recording. Viewers stay for the next `start`."""
        self._stopping.set()
        if self._task is None:
            return
        if self._pid is None:
            self._task.cancel()  # A worker that has not started yet finds its socket closed.
        else:
            self._ask_worker_to_stop()
        await asyncio.wait([self._task])

    @property
    def viewers(self) -> int:
        return sum(len(each.viewers) for each in self.broadcasts.values())

    def disconnect_viewers(self) -> None:
        for each in self.broadcasts.values():
            each.end()

    def status(self) -> Status:
        latest, report, destination = self.feed.latest, self._report, self.settings.destination
        state: State = "streaming"
        problem = None
        if not self.feed.live_seconds_left:
            state = "failed" if self._failure else "connecting"
            problem = self._failure or report.problem
            # The report's measurements are out of date.
            report = Report(output_problem=report.output_problem)
        cleaning_problem = self._crash or report.cleaning_problem
        return Status(
            state,
            problem and self._redacted(problem),
            width=latest.frame.width if latest else None,
            height=latest.frame.height if latest else None,
            fps=round(report.fps, 2),
            load=round(report.load, 3),
            delay=round(report.delay, 3),
            stepped_down=report.stepped_down,
            overloaded=report.overloaded,
            cleaning_problem=cleaning_problem and self._redacted(cleaning_problem),
            conditions=report.conditions,
            viewers=self.viewers,
            frames=self._frames,
            dropped=self._dropped,
            restarts=self._restarts,
            output=self._redacted(destination.target.shown) if destination else None,
            output_problem=report.output_problem and self._redacted(report.output_problem),
            stages=report.stages,
            down_since=None if state == "streaming" else int(self.feed.seen_at),
        )

    async def _supervise(self, assignment: Assignment) -> None:
        back_off, crashes = BackOff(), 0
        while not self._stopping.is_set():
            began = time.monotonic()
            if crashes >= MAX_CRASHES:
                await self._pass_through(assignment)
                crashes -= 1
                continue
            cause, may_be_from_stages = await self._outcome(assignment)
            if self._stopping.is_set():
                return
            if time.monotonic() - began > STABLE_SECONDS:
                back_off.reset()
                crashes = 0
            crashes = crashes + 1 if may_be_from_stages and self.settings.config.entries else 0
            level = logging.DEBUG if cause == self._failure else logging.ERROR
            self._log(level, f"{cause}; starting it again")
            self._failure, self._restarts = cause, self._restarts + 1
            await asyncio.sleep(back_off.next_wait())

    async def _pass_through(self, assignment: Assignment) -> None:
        """Run a worker without stages for a while, since the stages may be causing the crashes."""
        self._crash = self._failure
        self._log(logging.ERROR, "it keeps failing, so it is passed through uncleaned for now")
        camera = replace(assignment.camera, config=replace(assignment.camera.config, entries=()))
        timer = asyncio.get_running_loop().call_later(UNCLEANED_SECONDS, self._ask_worker_to_stop)
        try:
            await self._outcome(assignment._replace(camera=camera))
        finally:
            timer.cancel()
            self._crash = None

    def _ask_worker_to_stop(self) -> None:
        if self._writer:
            with contextlib.suppress(OSError):
                self._writer.write_eof()

    async def _outcome(self, assignment: Assignment) -> Failed:
        """Run one worker and return why it ended, even if that was an exception here."""
        try:
            return await self._run_worker(assignment)
        except OSError as error:
            return Failed(f"its process cannot be started: {error.strerror}")
        except Exception as error:  # No error may end the supervision.
            return Failed(one_line(error))

    async def _run_worker(self, assignment: Assignment) -> Failed:
        """Launch a worker, handle its messages until it ends, and return why it ended."""
        connection = self._launcher.launch()
        reader, writer = await asyncio.open_unix_connection(sock=connection, limit=READ_AHEAD)
        self._writer, self._has_streamed = writer, False
        try:
            writer.write(messages.packed(assignment))
            self._send_demand(self.feed.is_watched)
            return await self._handle_messages(reader)
        except TimeoutError:
            self._kill()
            with contextlib.suppress(TimeoutError, OSError):
                await asyncio.wait_for(reader.read(), 1)  # Its socket closes when it has exited.
            return Failed("its process stopped answering", may_be_from_stages=True)
        finally:
            writer.close()
            self._writer, self._pid, self._report = None, None, Report()
            self.feed.interrupt()

    async def _handle_messages(self, reader: asyncio.StreamReader) -> Failed:
        cause = Failed(
            "its process ended, by a crash, a signal or for want of memory", may_be_from_stages=True
        )
        while True:
            async with asyncio.timeout(HEARTBEAT_TIMEOUT if self._pid else START_TIMEOUT):
                message = await messages.read(reader)
            match message:
                case None:
                    return cause
                case Started(pid):
                    self._pid = pid
                    self._log(logging.DEBUG, f"its process is {pid}")
                case Failed():
                    cause = message
                case Logged(level, text):
                    self._log(level, text)
                case Report():
                    self._on_report(message)
                case CleanedFrame():
                    self._on_frame(message)

    def _on_report(self, report: Report) -> None:
        self._frames += report.frames - self._report.frames
        self._dropped += report.dropped - self._report.dropped
        self._report = report
        if report.problem:
            self._failure = None  # The worker is healthy, and it is the camera that is down.
            self.feed.interrupt()

    def _on_frame(self, cleaned: CleanedFrame) -> None:
        if not self._has_streamed:  # After an outage, the source logs its own message.
            size = f"{cleaned.frame.width}×{cleaned.frame.height}"
            self._log(logging.INFO, f"streaming {size} at {float(cleaned.info.rate):.3g} fps")
        self._has_streamed, self._failure = True, None
        self._report = replace(self._report, problem=None)
        self.feed.put(cleaned)

    def _send_demand(self, is_watched: bool) -> None:
        if self._writer and not (self._writer.is_closing() or self._stopping.is_set()):
            with contextlib.suppress(RuntimeError):  # The worker has already been told to stop.
                self._writer.write(messages.packed(Demand(is_watched)))

    def _kill(self) -> None:
        if self._pid is None:
            self._launcher.close()  # No worker has started, so it is the fork server that hangs.
        else:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def _redacted(self, text: str) -> str:
        return redacted(text, self.settings.secrets)

    def _log(self, level: int, text: str) -> None:
        log.log(level, "%s: %s", self.settings.name, self._redacted(text))
