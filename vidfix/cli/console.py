"""Messages, progress, signals and exit codes: what every command does alike."""

import contextlib
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

from vidfix import kernel
from vidfix.errors import VidfixError

if TYPE_CHECKING:
    from vidfix.engine.runner import Result

log = logging.getLogger("vidfix")

DAMAGED = 3
SIGNALLED = 128  # plus the signal's number


class Group(click.Group):
    def main(self, *args: Any, **options: Any) -> Any:
        # A quoted wildcard names one run of pictures, which click would split up on Windows.
        return super().main(*args, **{"windows_expand_args": False, **options})

    def invoke(self, ctx: click.Context) -> Any:
        log.handlers = [_Handler()]
        log.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            sys.exit(SIGNALLED + signal.SIGINT)
        except VidfixError as error:
            log.error("%s", error, exc_info=log.level == logging.DEBUG)
            sys.exit(error.exit_code)
        except Exception as error:
            if log.level == logging.DEBUG:
                raise
            log.error("unexpected %s: %s (-v shows where)", type(error).__name__, error)
            sys.exit(1)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        # A file's name must not be able to steer the terminal.
        text = "".join(
            c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in self.format(record)
        )
        tqdm.write(prefix + text, sys.stderr)


class Stop(threading.Event):
    """Set by Ctrl-C or SIGTERM. A second signal ends the process at once."""

    exit_code = 0

    def __init__(self) -> None:
        super().__init__()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._receive)

    def _receive(self, number: int, _: object) -> None:
        if self.exit_code:
            os._exit(self.exit_code)
        self.exit_code = SIGNALLED + number
        self.set()


@contextlib.contextmanager
def progress_bar(unit: str = "frame") -> Iterator[Callable[[float, float | None], None]]:
    from tqdm import tqdm

    hidden = None if log.isEnabledFor(logging.INFO) else True  # None: shown on a terminal only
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
    """Say what a run found and wrote, and exit with the code for it."""
    if result.found:
        found = [
            f"{what} in {share:.0%} of frames" for what, share in result.found.items() if share
        ]
        log.info("found %s", ", ".join(found) or f"no {', '.join(result.found)}")
    if result.damage:
        log.warning("%s: %s; all that could be read was written", name, result.damage)
    paths = list(map(str, result.files))
    files = ", ".join(paths if len(paths) <= 6 else [*paths[:2], "…", *paths[-2:]])
    if result.interrupted:
        log.warning("stopped after %d frames%s", result.frames, files and f"; kept {files}")
        sys.exit(stop.exit_code)
    log.info(
        "%d frame%s%s in %.1f s, %.2f× real time: %s",
        result.frames,
        "s" * (result.frames != 1),
        f" ({result.dropped} dropped)" if result.dropped else "",
        result.elapsed,
        result.duration / result.elapsed,
        files or output,
    )
    if result.damage:
        sys.exit(DAMAGED)
