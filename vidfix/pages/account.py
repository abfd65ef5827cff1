"""Summarises in a few sentences what a run found, when, and what it did about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from vidfix import vocabulary
from vidfix.media.source import VideoInfo

MAX_GAP_SECONDS = 1.0  # A longer gap ends a period of activity.
MAX_LISTED_PERIODS = 3  # More periods than this are counted instead of listed.


class StagePurpose(NamedTuple):
    """Names a stage and the condition that it treats, if any."""

    stage: str
    condition: str | None = None
    decides: bool = False  # This is true if it acts only where it detects that condition.


class Run(NamedTuple):
    """Describes what a run was asked to do, and with what input."""

    config: str  # as YAML
    purposes: Sequence[StagePurpose]
    source: VideoInfo  # before any scaling or change of rate
    start: Fraction  # the input's time, in seconds, at which the output begins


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
        if self.periods > MAX_LISTED_PERIODS:
            first_start = self.listed[0][0]
            periods = f"in {self.periods} spells from {clock(first_start)} to {clock(self.end)}"
        else:
            periods = vocabulary.listed(vocabulary.period(*each) for each in self.listed)
        return f"{periods} ({vocabulary.share(self.frames / frames)} of the frames)"


def sentences(
    purposes: Sequence[StagePurpose],
    activities: Sequence[Activity],
    frames: int,
    *,
    is_visible: bool = True,
) -> Iterator[str]:
    """Yield what the stages did. `is_visible` tells whether any frame changed visibly."""
    pairs = list(zip(purposes, activities, strict=True))
    for purpose, activity in pairs:
        if activity.frames:
            yield _describe_activity(purpose, activity, frames)
    idle = [purpose for purpose, activity in pairs if not activity.frames]
    if absent := [f"no {vocabulary.condition(d.condition)}" for d in idle if d.condition]:
        yield f"It found {vocabulary.listed(dict.fromkeys(absent))} to treat."
    if others := [purpose.stage for purpose in idle if not purpose.condition]:
        yield f"It changed nothing with {vocabulary.listed(others)}."
    if len(idle) == len(purposes):
        yield "No stage changed the image."
    elif not is_visible:
        yield "The change is too small to see in any frame."


def conversions(run: Run, shape: tuple[int, ...], rate: Fraction) -> Iterator[str]:
    """Yield what else made the output, which has `shape` rows and columns and `rate` fps."""
    source = run.source
    if source.shape and source.shape != shape:
        old, new = (f"{columns}×{rows}" for rows, columns in (source.shape, shape))
        yield f"It scaled the image from {old} to {new}, before any stage."
    if rate != source.rate:
        yield f"It lowered the frame rate from {float(source.rate):.4g} to {float(rate):.4g} fps."
    if run.start:
        start = vocabulary.clock(float(run.start))
        yield f"The output begins at {start} of the input. Times on this page are the input's."


def _describe_activity(purpose: StagePurpose, activity: Activity, frames: int) -> str:
    when = activity.when(frames)
    strength = activity.strength / activity.frames
    if not purpose.condition:
        return f"It applied {purpose.stage} {when}."
    what = vocabulary.condition(purpose.condition)
    if not purpose.decides:
        return f"As asked, it treated {what} {when}, with {purpose.stage}."
    treated = f"It found {what} {when}, and treated it with {purpose.stage}"
    if strength >= vocabulary.FULL_STRENGTH:
        return f"{treated}."
    config = vocabulary.stronger_config(purpose.condition, strength)
    advice = f" The config '{config}' would do more." if config else ""
    return f"{treated}, at {vocabulary.share(strength)} of its strength on average.{advice}"
