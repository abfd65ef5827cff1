"""Collects what a run says, for a report or for the process that started it."""

import contextlib
import logging
from collections.abc import Iterator

Notice = tuple[int, str]  # with its level

MOST = 100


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
