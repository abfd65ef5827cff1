"""Defines a stage: its parameters, the frames that it sees, and the frame that it returns."""

from abc import abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

from vidfix.frame import Frame

Pixels = Annotated[int, Field(ge=0, le=1_000_000)]
Rectangles = tuple[tuple[Pixels, Pixels, Pixels, Pixels], ...]
Area = Rectangles | Path
Quality = Literal["fast", "balanced", "best"]  # `--quality` sets a `quality` of this type


def param(default: Any, help: str, low: float | None = None, high: float | None = None) -> Any:
    """Declare a parameter. Validation, the reference and the preview's controls follow from it."""
    # The limits are stated twice, since pydantic's schema loses the range of a type that has a
    # validator.
    limits: dict[str, Any] = {"minimum": low, "maximum": high}
    stated = {key: limit for key, limit in limits.items() if limit is not None}
    return Field(default, description=help, ge=low, le=high, json_schema_extra=stated)


@dataclass(frozen=True)
class Window:
    """Holds the frame to process and its neighbours, all of one scene and size.

    `past` and `future` run outwards from `current` and hold the stage's input, never its output.
    They are shorter than the stage asked for at the ends of a scene, and on live sources.
    """

    current: Frame
    past: tuple[Frame, ...] = ()
    future: tuple[Frame, ...] = ()
    measurements: dict[str, float] = field(default_factory=dict)

    def __getitem__(self, offset: int) -> Frame:
        """Return frame k + offset.

        If it is missing, return frame k − offset, or else the farthest one.
        """
        near, far = (self.future, self.past) if offset > 0 else (self.past, self.future)
        side = max(near, far, key=lambda frames: min(len(frames), abs(offset)))
        return (self.current, *side)[min(abs(offset), len(side))]

    def record(self, **values: float) -> None:
        """Put values that the stage lists in `measures` into this frame's row of metrics."""
        self.measurements.update(values)


class Stage(BaseModel):
    """Defines one step of a chain. Fields are parameters; state has a leading underscore."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    behind: ClassVar[int] = 0  # frames wanted in `Window.past`
    ahead: ClassVar[int] = 0  # frames wanted in `Window.future`; live sources give one at most
    measures: ClassVar[tuple[str, ...]] = ()  # the metrics columns that `Window.record` fills
    needs_video: ClassVar[bool] = False  # whether it has no effect on a still image
    any_neighbours: ClassVar[bool] = False  # whether frames that `--rate` drops may be neighbours

    region: Area | None = param(
        None, "Where to act: [x, y, width, height] rectangles, or the white of a mask image."
    )
    exclude: Area | None = param(None, "What to leave untouched, written like region.")

    def reset(self) -> None:
        """Set up the state carried between frames. Called before the first frame of each scene."""

    @abstractmethod
    def process(self, window: Window) -> Frame:
        """Return `window.current`, or a frame of the same size made from it."""
