"""Handles messages, progress, signals and exit codes, in the same way for every command."""

import atexit
import contextlib
import io
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

from vidfix import notices, process
from vidfix.errors import VidfixError, one_line
from vidfix.media import names

if TYPE_CHECKING:
    from vidfix.engine.runner import Result

log = logging.getLogger("vidfix")

DAMAGED = 3  # exit code
SIGNALLED = 128  # exit code, to which the signal's number is added
# `timeout` and shells send one signal twice: to the process, and to its group.
DUPLICATE_SIGNAL_SECONDS = 0.5
_FORCE_QUIT_SIGNALS = signal.SIGINT, signal.SIGTERM
_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3}


class Group(click.Group):
    def main(self, *args: Any, **options: Any) -> Any:
        # A quoted wildcard names one image sequence, which click would split up on Windows.
        return super().main(*args, **{"windows_expand_args": False, **options})

    def invoke(self, ctx: click.Context) -> Any:
        _prepare_streams()
        log.handlers = [_Handler()]
        log.handlers[0].addFilter(notices.Throttle())
        log.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except KeyboardInterrupt:
            sys.exit(SIGNALLED + signal.SIGINT)
        except Exception as error:
            if isinstance(error, BrokenPipeError) and not hasattr(error, "__notes__"):
                raise  # This is a case like `vidfix stages | head`, which click ends quietly.
            is_verbose = log.level == logging.DEBUG
            is_expected = isinstance(error, VidfixError)
            hint = "" if is_verbose or is_expected else " (-v shows where)"
            log.error("%s%s", one_line(error), hint, exc_info=is_verbose)
            sys.exit(getattr(error, "exit_code", 1) if is_expected else 1)


def _prepare_streams() -> None:
    # The first output file would reuse a closed standard stream's descriptor, and get its messages.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    sys.stderr = sys.stderr or os.fdopen(2, "w", closefd=False)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Redirected on Windows, it would be cp1252.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")


@atexit.register
def _discard_unwritten_messages() -> None:
    """Drop what stderr cannot take, or Python would retry at exit and change the exit code."""
    try:
        sys.stderr.flush()
    except (OSError, ValueError, AttributeError):
        sys.stderr = io.StringIO()


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        # A file's name must not be able to steer the terminal.
        text = "".join(
            c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in self.format(record)
        )
        if _is_journal():  # journald takes each line's priority from a prefix.
            mark = f"<{_SYSLOG_PRIORITIES.get(record.levelno, 3)}>"
            prefix, text = mark + prefix, text.replace("\n", f"\n{mark}")
        say(prefix + text)


def _is_journal() -> bool:
    """Return whether stderr is the stream that systemd has connected to journald."""
    try:
        status = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"


def say(line: str) -> None:
    """Print a line on stderr. A full log, or one whose reader has gone, must not end the run."""
    from tqdm import tqdm

    with contextlib.suppress(OSError, ValueError):
        tqdm.write(line, sys.stderr)


class Stop(threading.Event):
    """Is set by Ctrl-C, SIGTERM or SIGHUP. A later Ctrl-C or SIGTERM ends the process at once."""

    exit_code = 0

    def __init__(self) -> None:
        super().__init__()
        self._since, self._first = 0.0, threading.Lock()
        for number in process.STOP_SIGNALS:
            is_ignored = signal.getsignal(number) == signal.SIG_IGN  # nohup does this.
            if number in _FORCE_QUIT_SIGNALS or not is_ignored:
                signal.signal(number, self._receive)

    def set(self) -> None:
        # Only the first call goes on: a signal may come while this thread holds the event's lock.
        if self._first.acquire(blocking=False):
            super().set()

    def _receive(self, number: int, _: object) -> None:
        if not self.exit_code:
            self.exit_code, self._since = SIGNALLED + number, time.monotonic()
            self.set()
        elif (
            number in _FORCE_QUIT_SIGNALS
            and time.monotonic() - self._since > DUPLICATE_SIGNAL_SECONDS
        ):
            os._exit(self.exit_code)


@contextlib.contextmanager
def progress_bar(unit: str = "frame") -> Iterator[Callable[[float, float | None], None]]:
    from tqdm import tqdm

    from vidfix import kernel  # It loads numpy, which must wait until the process is configured.

    # With None, tqdm shows the bar only on a terminal.
    hidden = None if log.isEnabledFor(logging.INFO) else True
    with tqdm(
        unit=unit,
        unit_scale=unit == "B",
        leave=False,
        disable=hidden,
        dynamic_ncols=True,
        delay=0.2,
    ) as bar:

        def show(done: float, expected: float | None) -> None:
            bar.set_description_str("", refresh=False)
            bar.total = expected and max(expected, done)
            bar.update(done - bar.n)

        with kernel.watching(
            lambda number: bar.set_description_str(f"compiling function {number}")
        ):
            yield show


def conclude(result: "Result", name: str, output: str, stop: Stop) -> None:
    """Log what a run found and wrote, and exit with an error code if it was stopped or damaged."""
    from vidfix.engine.output_files import damage_warning
    from vidfix.engine.runner import describe_conditions

    if found := describe_conditions(result):
        log.info("%s", found)
    if result.damage:
        log.warning("%s", damage_warning(name, result.damage))
    files = names.listed(result.files)
    if result.interrupted:
        log.warning("stopped after %d frames%s", result.frames, files and f"; kept {files}")
        sys.exit(stop.exit_code)
    log.info(
        "%d frame%s%s in %.1f s, %.2f× real time: %s",
        result.frames,
        "" if result.frames == 1 else "s",
        f" ({result.dropped} dropped)" if result.dropped else "",
        result.elapsed,
        result.duration / result.elapsed,
        files or output,
    )
    if result.damage:
        sys.exit(DAMAGED)
