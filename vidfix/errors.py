"""Defines the expected failures. Each message names the cause and any remedy."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class VidfixError(Exception):
    """Is the base class of every error that vidfix raises on purpose."""

    exit_code = 1


class UsageError(VidfixError):
    """Reports wrong options or a wrong config, found before any frame is processed."""

    exit_code = 2


class Unsplittable(VidfixError):
    """Says why a run cannot be split into chunks. The file is then processed in one piece."""

    @property
    def notice(self) -> str:
        return f"is run whole, not in chunks: {self}"


@contextlib.contextmanager
def stage_failures(name: str) -> Iterator[None]:
    """Name the stage in whatever it raises. An error keeps its type, for callers that catch it."""
    try:
        yield
    except SystemExit as error:  # It would end the run in silence, perhaps with exit code 0.
        raise VidfixError(f"the stage {name} called exit({error.code!r})") from error
    except Exception as error:
        if (note := f"in the stage {name}") not in getattr(error, "__notes__", ()):
            error.add_note(note)
        raise


def one_line(error: BaseException) -> str:
    """Return an error's message on one line, with the notes that were added on its way up."""
    cause = str(error)
    if not isinstance(error, VidfixError):
        cause = f"unexpected {type(error).__name__}: {error}"
    return "; ".join([cause, *getattr(error, "__notes__", ())])


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Return a message that a name is unknown, with the nearest valid one or else all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    advice = f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {kind} '{name}'; {advice}"
