"""One camera, as the service holds it: a worker that is kept alive, and the viewers of its feed."""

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
from vidfix.serve.messages import Assignment, CleanedFrame, Demand, Failed, Logged, Report, Started
from vidfix.serve.service.broadcast import Broadcast, MotionJpeg, MpegTs
from vidfix.serve.service.feed import Feed
from vidfix.serve.service.launcher import Launcher
from vidfix.serve.settings import CameraSettings
from vidfix.serve.variables import redacted

log = logging.getLogger(__name__)

SILENT_SECONDS = 15.0  # without a message, after which a worker counts as hung
STARTING_SECONDS = 600.0  # the same before it has started: a small machine compiles for minutes
SETTLED_SECONDS = 60.0  # a worker that lasted this long is replaced without a growing wait
MAX_CRASHES = 3  # in a row, after which a camera is started without its stages
UNCLEANED_SECONDS = 1800.0  # until they are tried again
READ_AHEAD = 4 << 20  # bytes; a whole frame
State: TypeAlias = Literal["connecting", "streaming", "failed"]
STATES: tuple[State, ...] = get_args(State)


@dataclass(frozen=True)
class Status:
    """Its fields are the keys of /api/cameras, and so are public."""

    state: State
    problem: str | None  # why it is not streaming
    width: int | None
    height: int | None
    fps: float
    load: float
    delay: float
    stepped_down: bool
    overloaded: bool
    cleaning_problem: str | None  # why a stage is passed by
    conditions: dict[str, bool]
    viewers: int
    frames: int
    dropped: int
    restarts: int
    output: str | None
    output_problem: str | None


class Camera:
    def __init__(self, settings: CameraSettings, launcher: Launcher) -> None:
        self.settings, self.feed = settings, Feed(self._tell_demand)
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
        self._report = Report()  # the present worker's latest
        self._has_streamed = False  # whether that worker has sent a picture
        self._failure: str | None = None  # of the last worker, until another gets somewhere
        self._crash: str | None = None  # why the present worker runs without stages
        self._frames = self._dropped = self._restarts = 0

    def start(self, threads: int) -> None:
        self._stopping.clear()
        self._failure = None
        assignment = Assignment(self.settings, threads, log.getEffectiveLevel())
        self._task = asyncio.create_task(self._supervise(assignment))

    async def stop(self) -> None:
        """Let the worker finish its recording. Viewers stay, in case of another `start`."""
        self._stopping.set()
        if self._task is None:
            return
        if self._pid is None:
            self._task.cancel()  # a worker that is yet to come finds its socket closed
        else:
            self._dismiss_worker()
        await asyncio.wait([self._task])

    @property
    def viewers(self) -> int:
        return sum(len(each.viewers) for each in self.broadcasts.values())

    def dismiss_viewers(self) -> None:
        for each in self.broadcasts.values():
            each.end()

    def status(self) -> Status:
        latest, report, destination = self.feed.latest, self._report, self.settings.destination
        state: State = "streaming"
        problem = None
        if not self.feed.life_left:
            state = "failed" if self._failure else "connecting"
            problem = self._failure or report.trouble
            report = Report(output_trouble=report.output_trouble)  # its figures are out of date
        cleaning_trouble = self._crash or report.cleaning_trouble
        return Status(
            state,
            problem and self._shown(problem),
            width=latest.frame.width if latest else None,
            height=latest.frame.height if latest else None,
            fps=round(report.fps, 2),
            load=round(report.load, 3),
            delay=round(report.delay, 3),
            stepped_down=report.stepped_down,
            overloaded=report.overloaded,
            cleaning_problem=cleaning_trouble and self._shown(cleaning_trouble),
            conditions=report.conditions,
            viewers=self.viewers,
            frames=self._frames,
            dropped=self._dropped,
            restarts=self._restarts,
            output=self._shown(destination.target.shown) if destination else None,
            output_problem=report.output_trouble and self._shown(report.output_trouble),
        )

    async def _supervise(self, assignment: Assignment) -> None:
        back_off, crashes = BackOff(), 0
        while not self._stopping.is_set():
            began = time.monotonic()
            if crashes >= MAX_CRASHES:
                await self._pass_through(assignment)
                crashes -= 1
                continue
            cause, is_of_cleaning = await self._outcome(assignment)
            if self._stopping.is_set():
                return
            if time.monotonic() - began > SETTLED_SECONDS:
                back_off.reset()
                crashes = 0
            crashes = crashes + 1 if is_of_cleaning and self.settings.config.entries else 0
            level = logging.DEBUG if cause == self._failure else logging.ERROR
            self._log(level, f"{cause}; starting it again")
            self._failure, self._restarts = cause, self._restarts + 1
            await asyncio.sleep(back_off.next_wait())

    async def _pass_through(self, assignment: Assignment) -> None:
        """Run a worker without stages for a while, since they may be what ends the others."""
        self._crash = self._failure
        self._log(logging.ERROR, "it keeps failing, so it is passed through uncleaned for now")
        camera = replace(assignment.camera, config=replace(assignment.camera.config, entries=()))
        timer = asyncio.get_running_loop().call_later(UNCLEANED_SECONDS, self._dismiss_worker)
        try:
            await self._outcome(assignment._replace(camera=camera))
        finally:
            timer.cancel()
            self._crash = None

    def _dismiss_worker(self) -> None:
        if self._writer:
            with contextlib.suppress(OSError):
                self._writer.write_eof()

    async def _outcome(self, assignment: Assignment) -> Failed:
        try:
            return await self._run_worker(assignment)
        except OSError as error:
            return Failed(f"its process cannot be started: {error.strerror}")
        except Exception as error:  # nothing may end the supervision
            return Failed(one_line(error))

    async def _run_worker(self, assignment: Assignment) -> Failed:
        """Return why it ended."""
        connection = self._launcher.launch()
        reader, writer = await asyncio.open_unix_connection(sock=connection, limit=READ_AHEAD)
        self._writer, self._has_streamed = writer, False
        try:
            writer.write(messages.packed(assignment))
            self._tell_demand(self.feed.is_watched)
            return await self._follow(reader)
        except TimeoutError:
            self._kill()
            with contextlib.suppress(TimeoutError, OSError):
                await asyncio.wait_for(reader.read(), 1)  # its socket ends when it has gone
            return Failed("its process stopped answering", is_of_cleaning=True)
        finally:
            writer.close()
            self._writer, self._pid, self._report = None, None, Report()
            self.feed.interrupt()

    async def _follow(self, reader: asyncio.StreamReader) -> Failed:
        cause = Failed("its process ended, by a crash, a signal or for want of memory", True)
        while True:
            async with asyncio.timeout(SILENT_SECONDS if self._pid else STARTING_SECONDS):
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
                    self._take_report(message)
                case CleanedFrame():
                    self._take_shot(message)

    def _take_report(self, report: Report) -> None:
        self._frames += report.frames - self._report.frames
        self._dropped += report.dropped - self._report.dropped
        self._report = report
        if report.trouble:
            self._failure = None  # the worker is well; it is the camera that is away
            self.feed.interrupt()

    def _take_shot(self, shot: CleanedFrame) -> None:
        if not self._has_streamed:  # after an outage the source says so itself
            size = f"{shot.frame.width}×{shot.frame.height}"
            self._log(logging.INFO, f"streaming {size} at {float(shot.info.rate):.3g} fps")
        self._has_streamed, self._failure = True, None
        self._report = replace(self._report, trouble=None)
        self.feed.put(shot)

    def _tell_demand(self, is_watched: bool) -> None:
        if self._writer and not (self._writer.is_closing() or self._stopping.is_set()):
            with contextlib.suppress(RuntimeError):  # the worker has been dismissed
                self._writer.write(messages.packed(Demand(is_watched)))

    def _kill(self) -> None:
        if self._pid is None:
            self._launcher.close()  # it is the fork server that hangs
        else:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def _shown(self, text: str) -> str:
        return redacted(text, self.settings.secrets)

    def _log(self, level: int, text: str) -> None:
        log.log(level, "%s: %s", self.settings.name, self._shown(text))
