"""What the page, the JSON, the metrics and the broker are told of a camera."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

State: TypeAlias = Literal["connecting", "streaming", "failed"]
STATES: tuple[State, ...] = get_args(State)

# The conditions that the built-in stages look out for, as people say them.
_IN_WORDS = {"precipitation": "rain or snow", "haze": "fog"}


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
    overloaded: bool
    conditions: dict[str, bool]
    viewers: int
    frames: int
    dropped: int
    restarts: int
    output: str | None
    output_problem: str | None


def in_words(condition: str) -> str:
    return _IN_WORDS.get(condition, condition)
