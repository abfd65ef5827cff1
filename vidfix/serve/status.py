"""What the page, the JSON, the metrics and the broker are told of a camera."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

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
