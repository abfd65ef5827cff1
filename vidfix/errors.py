"""Expected failures. Each message names the cause and, where there is one, the remedy."""

import difflib
from collections.abc import Iterable


class VidfixError(Exception):
    """The root of every error that vidfix raises on purpose."""

    exit_code = 1


class UsageError(VidfixError):
    """Wrong options or config, found before any frame is processed."""

    exit_code = 2


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Say that a name is unknown, and offer the nearest valid one or else all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    advice = f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {kind} '{name}'; {advice}"
