"""Times and rates as users write them."""

import re
from fractions import Fraction

from vidfix.errors import UsageError
from vidfix.media.source import Span

Time = str | float | Fraction | None

MAX_RATE = 1000
_CLOCK = re.compile(r"(?:(?:(\d{1,6}):)?(\d{1,6}):)?(\d{1,9}\.?\d*|\.\d+)")
_RATE = re.compile(r"\d{1,9}(\.\d*|/[1-9]\d{0,8})?|\.\d+")


def parse_span(start: Time, end: Time, duration: Time, frames: int | None) -> Span:
    if end is not None and duration is not None:
        raise UsageError("give --end or --duration, not both")
    if frames is not None and not (isinstance(frames, int) and 0 < frames < 2**62):
        raise UsageError("--frames must be a whole number, 1 or more")
    first = Fraction(0) if start is None else _seconds(start, "--start")
    last = None if end is None else _seconds(end, "--end")
    if duration is not None:
        last = first + _seconds(duration, "--duration")
    if last is not None and last <= first:
        raise UsageError("the end must come after the start")
    return Span(first, last, frames)


def parse_rate(rate: Time) -> Fraction | None:
    if rate is None:
        return None
    if not _RATE.fullmatch(str(rate)) or not 1e-4 <= Fraction(rate) <= MAX_RATE:
        raise UsageError(
            f"--fps must be like 25, 29.97 or 30000/1001, up to {MAX_RATE}; not '{rate}'"
        )
    return Fraction(rate).limit_denominator(10_000)


def _seconds(time: Time, option: str) -> Fraction:
    found = _CLOCK.fullmatch(time.strip() if isinstance(time, str) else f"{float(time or 0):f}")
    if not found:
        raise UsageError(f"{option} must be seconds or HH:MM:SS.f, not '{time}'")
    hours, minutes, seconds = (Fraction(part or 0) for part in found.groups())
    return 3600 * hours + 60 * minutes + seconds
