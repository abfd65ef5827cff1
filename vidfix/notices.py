"""Collects what a run says, for a report or for the process that started it."""

import contextlib
import logging
import time
from collections import Counter
from collections.abc import Iterator

Notice = tuple[int, str]  # with its level

MOST = 100
MAX_REPEATS = 10  # of one warning or error, in a period
THROTTLE_PERIOD = 600.0  # seconds


class Throttle(logging.Filter):
    """Keeps a warning or an error that comes again and again from flooding the log."""

    def __init__(self) -> None:
        super().__init__()
        self._counts, self._since = Counter[str](), time.monotonic()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        if time.monotonic() - self._since > THROTTLE_PERIOD:
            self._counts, self._since = Counter[str](), time.monotonic()
        self._counts[text := record.getMessage()] += 1
        if self._counts[text] == MAX_REPEATS:
            record.msg, record.args = f"{text} (further repeats are left out for a while)", ()
        return self._counts[text] <= MAX_REPEATS


@contextlib.contextmanager
def listening() -> Iterator[list[Notice]]:
    """The list grows meanwhile. It holds each thing once."""
    notices: list[Notice] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            notice = record.levelno, record.getMessage()
            is_news = notice not in notices and not record.name.startswith("vidfix.kernel")
            if is_news and len(notices) < MOST:
                notices.append(notice)

    logger, listener = logging.getLogger("vidfix"), Listener(logging.INFO)
    logger.addHandler(listener)
    try:
        yield notices
    finally:
        logger.removeHandler(listener)
