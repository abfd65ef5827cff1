"""Places a video's damage in time, and words it.

Frames are predicted from one another, so a damaged or missing frame can spoil all those up to the
next keyframe. A period of damage therefore lasts until then.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Self

from vidfix import vocabulary

MAX_PERIODS = 1000  # Any later damage extends the last period, so that memory stays bounded.
MAX_LISTED_PERIODS = 4  # More periods than this are counted instead of listed.
MAX_GAP_SECONDS = 0.001  # Periods that are closer than this are one.

Period = tuple[float, float]  # These are the start and the end, in seconds of the source.


class Findings(NamedTuple):
    """Describes all the damage that was found in a video."""

    flaw: str | None = None  # This describes what is wrong with the file as a whole.
    frames: int = 0  # This many frames are missing without leaving a gap in the timestamps.
    periods: Sequence[Period] = ()

    @classmethod
    def from_json(cls, saved: Sequence[Any]) -> Self:
        findings = cls(*saved)
        return findings._replace(periods=[(start, end) for start, end in findings.periods])

    def describe(self, rate: Fraction) -> str | None:
        """Return the findings in words, for a video of `rate` fps, or None if there are none."""
        parts = [self.flaw] if self.flaw else []
        periods = _merged(self.periods)
        if self.frames or periods:
            count = max(1, self.frames + round(sum(end - start for start, end in periods) * rate))
            estimate = "about" if self.frames else "up to"
            subject = "1 frame is" if count == 1 else f"{estimate} {count} frames are"
            parts.append(f"{subject} damaged or missing{_when(periods)}")
        return "; ".join(parts) or None


def combined(findings: Sequence[Findings]) -> Findings:
    """Join the findings of several readings of one video, which may overlap."""
    return Findings(
        next((each.flaw for each in findings if each.flaw), None),
        sum(each.frames for each in findings),
        _merged(period for each in findings for period in each.periods),
    )


class DamagedPeriods:
    """Collects periods of damage, in the order of time. All times are in seconds."""

    def __init__(self) -> None:
        self.periods: list[Period] = []
        self.is_open = False  # This is true until a keyframe ends the latest period.

    def open(self, start: Fraction, end: Fraction) -> None:
        """Begin a period, or extend the one that is open."""
        if not self.is_open and len(self.periods) < MAX_PERIODS:
            self.periods.append((max(0.0, float(start)), max(0.0, float(end))))
        self.is_open = True
        self.extend(end)

    def extend(self, end: Fraction) -> None:
        """Make the open period, if there is one, last at least until `end`."""
        if self.is_open:
            start, earlier_end = self.periods[-1]
            self.periods[-1] = start, max(earlier_end, float(end))

    def close(self, keyframe_time: Fraction) -> None:
        self.extend(keyframe_time)
        self.is_open = False

    def mark(self, time: Fraction) -> None:
        """Add a place of damage that has no length."""
        if len(self.periods) < MAX_PERIODS:
            self.periods.append((float(time), float(time)))


def _merged(periods: Iterable[Period]) -> list[Period]:
    merged: list[Period] = []
    for start, end in sorted(periods):
        if merged and start - merged[-1][1] < MAX_GAP_SECONDS:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        else:
            merged.append((start, end))
    return merged


def _when(periods: Sequence[Period]) -> str:
    phrases = [vocabulary.period(*each) for each in periods[:MAX_LISTED_PERIODS]]
    if len(periods) > MAX_LISTED_PERIODS:
        phrases[-1] = f"in more places up to {vocabulary.clock(periods[-1][1])}"
    return f", {vocabulary.listed(phrases)}" if phrases else ""
