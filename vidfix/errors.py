"""Expected failures. Each message names the cause and, where there is one, the remedy."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class VidfixError(Exception):
    """The root of every error that vidfix raises on purpose."""

    exit_code = 1


class UsageError(VidfixError):
    """Wrong options or config, found before any frame is processed."""

    exit_code = 2


class Unsplittable(VidfixError):
    """Why a run cannot be done in chunks. It is then done whole."""

    @property
    def notice(self) -> str:
        return f"is run whole, not in chunks: {self}"


@contextlib.contextmanager
def stage_failures(name: str) -> Iterator[None]:
    """Name the stage in whatever it raises. An error keeps its type, for callers that catch it."""
    try:
        yield
    except SystemExit as error:  # it would end the run in silence, and perhaps with exit code 0
        raise VidfixError(f"the stage {name} called exit({error.code!r})") from error
    except Exception as error:
        if (note := f"in the stage {name}") not in getattr(error, "__notes__", ()):
            error.add_note(note)
        raise


def one_line(error: BaseException) -> str:
    """An error with the notes that were added on its way up."""
    cause = str(error)
    if not isinstance(error, VidfixError):
        cause = f"unexpected {type(error).__name__}: {error}"
    return "; ".join([cause, *getattr(error, "__notes__", ())])


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Say that a name is unknown, and offer the nearest valid one or else all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    advice = f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {kind} '{name}'; {advice}"
