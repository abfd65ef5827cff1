"""Says in a few sentences what a run found, when, and what it did about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from vidfix import vocabulary

BRIEF_PAUSE, MOST_PERIODS = 1.0, 3  # seconds that do not end a period; periods that are named


class Duty(NamedTuple):
    """What a stage is there for."""

    stage: str
    condition: str | None = None
    decides: bool = False  # whether it acts only where it finds that condition


@dataclass
class Activity:
    """When one stage acted. It takes the same room however often that was."""

    frames: int = 0
    strength: float = 0.0  # summed over those frames
    periods: int = 0
    named: list[list[float]] = field(default_factory=list)  # the first periods' starts and ends
    end: float = 0.0

    def add(self, start: float, end: float, strength: float) -> None:
        if not strength:
            return
        if not self.frames or start - self.end > BRIEF_PAUSE:
            self.periods += 1
            self.named += [[start, end]] * (self.periods <= MOST_PERIODS)
        if self.periods <= MOST_PERIODS:
            self.named[-1][1] = end
        self.frames, self.strength, self.end = self.frames + 1, self.strength + strength, end

    def when(self, frames: int) -> str:
        if self.frames == frames:
            return "throughout" if frames > 1 else "in this picture"
        clock, share = vocabulary.clock, min(max(self.frames / frames, 0.01), 0.99)
        ends = ((clock(start), clock(end)) for start, end in self.named)
        periods = vocabulary.listed(f"at {a}" if a == b else f"from {a} to {b}" for a, b in ends)
        if self.periods > MOST_PERIODS:
            periods = (
                f"in {self.periods} spells from {clock(self.named[0][0])} to {clock(self.end)}"
            )
        return f"{periods} ({share:.0%} of the frames)"


def sentences(duties: Sequence[Duty], activities: Sequence[Activity], frames: int) -> Iterator[str]:
    pairs = list(zip(duties, activities, strict=True))
    for duty, activity in pairs:
        if activity.frames:
            yield _of_work(duty, activity, frames)
    idle = [duty for duty, activity in pairs if not activity.frames]
    if absent := [f"no {vocabulary.condition(d.condition)}" for d in idle if d.condition]:
        yield f"It found {vocabulary.listed(dict.fromkeys(absent))} to treat."
    if others := [duty.stage for duty in idle if not duty.condition]:
        yield f"It changed nothing with {vocabulary.listed(others)}."
    if len(idle) == len(duties):
        yield "The picture was left as it is."


def _of_work(duty: Duty, activity: Activity, frames: int) -> str:
    when, strength = activity.when(frames), activity.strength / activity.frames
    if not duty.condition:
        return f"It applied {duty.stage} {when}."
    what = vocabulary.condition(duty.condition)
    if not duty.decides:
        return f"As asked, it treated {what} {when}, with {duty.stage}."
    gently = f", at {strength:.0%} of its strength on average" if strength < 0.95 else ""
    return f"It found {what} {when}, and treated it with {duty.stage}{gently}."
