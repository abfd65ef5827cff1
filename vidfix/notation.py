"""Reads values as users write them: times, rates, sizes, counts and switches.

Each function raises a `ValueError` whose text follows the name of the option.
"""

import re
from collections.abc import Callable
from fractions import Fraction
from numbers import Real
from typing import NamedTuple

MAX_RATE = 1000  # frames a second
MIN_SIDE = 16  # pixels
MIN_LENGTH = Fraction(1, 10)  # seconds
MAX_TIMEOUT = 86_400  # seconds

_TIME = re.compile(r"(?:(?:(\d{1,6}):)?(\d{1,6}):)?(\d{1,9}\.?\d*|\.\d+)")
_SIZE = re.compile(r"(?i)(?:(\d{1,5})[x×](\d{1,5})|(\d{1,5})p)")
_RATE = re.compile(r"\d{1,9}(\.\d*|/[1-9]\d{0,8})?|\.\d+")
_AMOUNT = re.compile(r"(\d{1,9}(?:\.\d+)?) ?([a-z]+)")
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_SECONDS |= {"hour": 3600, "hours": 3600, "day": 86_400, "days": 86_400}
_BYTES = {f"{prefix}b": 1000**power for power, prefix in enumerate("kmgt", 1)}
_BYTES |= {f"{prefix}ib": 1024**power for power, prefix in enumerate("kmgt", 1)}


class Size(NamedTuple):
    """Describes a box to shrink frames into. With no width, `height` limits the shorter side."""

    width: int | None
    height: int

    def shape_for(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """Return rows and columns, which are both even if they shrink. Nothing is enlarged."""
        rows, columns = shape
        scale = self.height / min(shape)
        if self.width:
            scale = min(self.height / rows, self.width / columns)
        if scale >= 1:
            return rows, columns
        rows, columns = (2 * max(1, round(side * scale / 2 - 0.01)) for side in shape)
        return rows, columns


class Keep(NamedTuple):
    """Limits a camera's recordings by age or by size. Exactly one of the two is given."""

    seconds: float | None = None
    size: int | None = None  # in bytes


def time(value: object) -> Fraction:
    """Return the seconds of a number, or of HH:MM:SS.f."""
    text = f"{float(value):f}" if isinstance(value, Real) else str(value).strip()
    found = _TIME.fullmatch(text)
    if not found:
        raise ValueError(f"must be seconds or HH:MM:SS.f, not '{value}'")
    hours, minutes, seconds = (Fraction(part or 0) for part in found.groups())
    return 3600 * hours + 60 * minutes + seconds


def length(value: object) -> Fraction:
    if (seconds := time(value)) < MIN_LENGTH:
        raise ValueError(f"must be {float(MIN_LENGTH)} seconds or more")
    return seconds


def timeout(value: object) -> float:
    if (seconds := length(value)) > MAX_TIMEOUT:
        raise ValueError(f"must be {MAX_TIMEOUT} seconds or less")
    return float(seconds)


def rate(value: object) -> Fraction:
    if not _RATE.fullmatch(text := str(value)) or not 1e-4 <= Fraction(text) <= MAX_RATE:
        raise ValueError(f"must be like 25, 29.97 or 30000/1001, up to {MAX_RATE}; not '{value}'")
    return Fraction(text).limit_denominator(10_000)


def size(value: object) -> Size:
    found = _SIZE.fullmatch(str(value))
    sides = [int(side) for side in found.groups() if side] if found else [0]
    if min(sides) < MIN_SIDE:
        raise ValueError(f"must be like 1280x720 or 720p, from {MIN_SIDE} up; not '{value}'")
    return Size(sides[0] if len(sides) == 2 else None, sides[-1])


def keep(value: object) -> Keep:
    """Read a time or a size. A bare m is refused: it could mean minutes, months or megabytes."""
    amount = _AMOUNT.fullmatch(str(value).lower())
    number, unit = (float(amount[1]), amount[2]) if amount else (0, "")
    if number and unit in _BYTES:
        return Keep(size=round(number * _BYTES[unit]))
    if number and unit in _SECONDS:
        return Keep(seconds=number * _SECONDS[unit])
    if _TIME.fullmatch(str(value)) and time(value):
        return Keep(seconds=float(time(value)))
    raise ValueError(f"must be a time like 7d, 12h or 30min, or a size like 50GB; not '{value}'")


def count(maximum: int | None = None) -> Callable[[object], int]:
    """Return a parser for whole numbers from 1 to `maximum`."""

    def read(value: object) -> int:
        digits = re.fullmatch(r"\+?(\d{1,18})(\.0*)?", str(value))
        number = int(digits[1]) if digits else 0
        if number < 1 or (maximum and number > maximum):
            limits = f" from 1 to {maximum}" if maximum else ", 1 or more"
            raise ValueError(f"must be a whole number{limits}")
        return number

    return read


def choice(*words: str) -> Callable[[object], str]:
    """Return a parser for one of these words, in any case."""

    def read(value: object) -> str:
        if str(value).lower() not in words:
            raise ValueError(f"must be {', '.join(words[:-1])} or {words[-1]}, not '{value}'")
        return str(value).lower()

    return read


def switch(value: object) -> bool:
    from pydantic import TypeAdapter

    try:
        return TypeAdapter(bool).validate_python(str(value))
    except ValueError:
        raise ValueError("must be true or false") from None
