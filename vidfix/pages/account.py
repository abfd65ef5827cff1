"""Summarises in a few sentences what a run found, when, and what it did about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from vidfix import vocabulary

MAX_GAP_SECONDS = 1.0  # A longer gap ends a period of activity.
MAX_LISTED_PERIODS = 3  # More periods than this are counted instead of listed.


class StagePurpose(NamedTuple):
    """Names a stage and the condition that it treats, if any."""

    stage: str
    condition: str | None = None
    decides: bool = False  # This is true if it acts only where it detects that condition.


@dataclass
class Activity:
    """Records when one stage acted, in constant memory however often it did."""

    frames: int = 0
    strength: float = 0.0  # This is the sum over those frames.
    periods: int = 0
    # These are the start and end times of the first periods, in seconds.
    listed: list[list[float]] = field(default_factory=list)
    end: float = 0.0

    def add(self, start: float, end: float, strength: float) -> None:
        if not strength:
            return
        if not self.frames or start - self.end > MAX_GAP_SECONDS:
            self.periods += 1
            if self.periods <= MAX_LISTED_PERIODS:
                self.listed.append([start, end])
        if self.periods <= MAX_LISTED_PERIODS:
            self.listed[-1][1] = end
        self.frames += 1
        self.strength += strength
        self.end = end

    def when(self, frames: int) -> str:
        """Return a phrase that says when the stage acted, in a run of `frames` frames."""
        if self.frames == frames:
            return "throughout" if frames > 1 else "in this image"
        clock = vocabulary.clock
        share = min(max(self.frames / frames, 0.01), 0.99)
        if self.periods > MAX_LISTED_PERIODS:
            first_start = self.listed[0][0]
            periods = f"in {self.periods} spells from {clock(first_start)} to {clock(self.end)}"
        else:
            times = ((clock(start), clock(end)) for start, end in self.listed)
            periods = vocabulary.listed(
                f"at {start}" if start == end else f"from {start} to {end}" for start, end in times
            )
        return f"{periods} ({share:.0%} of the frames)"


def sentences(
    duties: Sequence[StagePurpose], activities: Sequence[Activity], frames: int
) -> Iterator[str]:
    pairs = list(zip(duties, activities, strict=True))
    for duty, activity in pairs:
        if activity.frames:
            yield _describe_activity(duty, activity, frames)
    idle = [duty for duty, activity in pairs if not activity.frames]
    if absent := [f"no {vocabulary.condition(d.condition)}" for d in idle if d.condition]:
        yield f"It found {vocabulary.listed(dict.fromkeys(absent))} to treat."
    if others := [duty.stage for duty in idle if not duty.condition]:
        yield f"It changed nothing with {vocabulary.listed(others)}."
    if len(idle) == len(duties):
        yield "The image was left as it is."


def _describe_activity(duty: StagePurpose, activity: Activity, frames: int) -> str:
    when = activity.when(frames)
    strength = activity.strength / activity.frames
    if not duty.condition:
        return f"It applied {duty.stage} {when}."
    what = vocabulary.condition(duty.condition)
    if not duty.decides:
        return f"As asked, it treated {what} {when}, with {duty.stage}."
    strength_note = f", at {strength:.0%} of its strength on average" if strength < 0.95 else ""
    return f"It found {what} {when}, and treated it with {duty.stage}{strength_note}."
