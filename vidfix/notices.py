"""Collects a run's log messages, for a report or for the process that started the run."""

import contextlib
import logging
import time
from collections import Counter
from collections.abc import Iterator

Notice = tuple[int, str]  # a logging level and a message

MAX_NOTICES = 100
MAX_REPEATS = 10  # of one message, in a period
THROTTLE_PERIOD = 600.0  # seconds


class Throttle(logging.Filter):
    """Keeps a repeated message, such as a looped file's notice, from flooding the log."""

    def __init__(self) -> None:
        super().__init__()
        self._counts, self._since = Counter[str](), time.monotonic()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.INFO:
            return True
        if time.monotonic() - self._since > THROTTLE_PERIOD:
            self._counts, self._since = Counter[str](), time.monotonic()
        text = record.getMessage()
        self._counts[text] += 1
        if self._counts[text] == MAX_REPEATS:
            record.msg, record.args = f"{text} (further repeats are left out for a while)", ()
        return self._counts[text] <= MAX_REPEATS


@contextlib.contextmanager
def listening() -> Iterator[list[Notice]]:
    """Yield a list that collects each distinct message logged during the block."""
    notices: list[Notice] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notice = record.levelno, record.getMessage()
            is_wanted = notice not in notices and not record.name.startswith("vidfix.kernel")
            if is_wanted and len(notices) < MAX_NOTICES:
                notices.append(notice)

    logger, listener = logging.getLogger("vidfix"), Listener(logging.INFO)
    logger.addHandler(listener)
    try:
        yield notices
    finally:
        logger.removeHandler(listener)
