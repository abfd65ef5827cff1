"""Times, rates and sizes as users write them."""

import os
import re
from fractions import Fraction
from numbers import Integral, Real
from pathlib import Path

from vidfix.errors import UsageError
from vidfix.media.network import Tls
from vidfix.media.source import InputOptions, Size, Span

Time = str | float | Fraction | None

MAX_RATE = 1000
MAX_TIMEOUT = 86_400  # seconds
_CLOCK = re.compile(r"(?:(?:(\d{1,6}):)?(\d{1,6}):)?(\d{1,9}\.?\d*|\.\d+)")
_SIZE = re.compile(r"(?i)(?:(\d{1,5})[x×](\d{1,5})|(\d{1,5})p)")
MIN_SIDE, MIN_SEGMENT = 16, Fraction(1, 10)
_RATE = re.compile(r"\d{1,9}(\.\d*|/[1-9]\d{0,8})?|\.\d+")


def parse_span(start: Time, end: Time, duration: Time, frames: int | None) -> Span:
    if end is not None and duration is not None:
        raise UsageError("give --end or --duration, not both")
    if frames is not None and not (isinstance(frames, Integral) and 0 < frames < 2**62):
        raise UsageError("--frames must be a whole number, 1 or more")
    first = Fraction(0) if start is None else _seconds(start, "--start")
    last = None if end is None else _seconds(end, "--end")
    if duration is not None:
        last = first + _seconds(duration, "--duration")
    if last is not None and last <= first:
        raise UsageError("the end must come after the start")
    return Span(first, last, frames and int(frames))


def parse_input_options(
    *,
    fps: Time = None,
    track: int | None = None,
    size: str | None = None,
    rate: Time = None,
    verify_tls: bool = True,
    timeout: Time = None,
    ca_file: str | os.PathLike[str] | None = None,
    transport: str | None = None,
) -> InputOptions:
    if transport not in (None, "tcp", "udp"):
        raise UsageError(f"--transport must be tcp or udp, not '{transport}'")
    if track is not None and not (isinstance(track, Integral) and track > 0):
        raise UsageError("--track must be a whole number, 1 or more")
    tls = Tls(verify_tls, Path(ca_file) if ca_file else None)
    return InputOptions(
        parse_rate(fps), track, parse_size(size), parse_rate(rate, "--rate"), tls, transport,
        parse_timeout(timeout),
    )  # fmt: skip


def parse_timeout(timeout: Time) -> float | None:
    seconds = parse_segment(timeout, "--timeout")
    if seconds and seconds > MAX_TIMEOUT:
        raise UsageError(f"--timeout must be {MAX_TIMEOUT} seconds or less")
    return None if seconds is None else float(seconds)


def parse_rate(rate: Time, option: str = "--fps") -> Fraction | None:
    if rate is None:
        return None
    if not _RATE.fullmatch(str(rate)) or not 1e-4 <= Fraction(str(rate)) <= MAX_RATE:
        raise UsageError(
            f"{option} must be like 25, 29.97 or 30000/1001, up to {MAX_RATE}; not '{rate}'"
        )
    return Fraction(str(rate)).limit_denominator(10_000)


def parse_size(size: str | None) -> Size | None:
    if size is None:
        return None
    found = _SIZE.fullmatch(str(size))
    sides = [int(side) for side in found.groups() if side] if found else [0]
    if min(sides) < MIN_SIDE:
        raise UsageError(f"--size must be like 1280x720 or 720p, from {MIN_SIDE} up; not '{size}'")
    return Size(sides[0] if len(sides) == 2 else None, sides[-1])


def parse_segment(length: Time, option: str = "--segment") -> Fraction | None:
    seconds = None if length is None else _seconds(length, option)
    if seconds is not None and seconds < MIN_SEGMENT:
        raise UsageError(f"{option} must be {float(MIN_SEGMENT)} seconds or more")
    return seconds


def _seconds(time: Time, option: str) -> Fraction:
    found = _CLOCK.fullmatch(f"{float(time):f}" if isinstance(time, Real) else str(time).strip())
    if not found:
        raise UsageError(f"{option} must be seconds or HH:MM:SS.f, not '{time}'")
    hours, minutes, seconds = (Fraction(part or 0) for part in found.groups())
    return 3600 * hours + 60 * minutes + seconds
