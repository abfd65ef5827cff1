"""Moves a clip's chapters with a cut."""

from fractions import Fraction
from typing import Any

MUXERS = ("mp4", "mov", "matroska", "webm")  # those that can hold chapters


def within(chapters: list[Any], start: Fraction, end: Fraction | None) -> list[Any]:
    """Those that a cut holds, trimmed to it, with its start as time zero."""
    kept = []
    for chapter in chapters:
        tick = Fraction(chapter["time_base"])
        finer = min(tick, Fraction(1, 1000))
        first, last = max(chapter["start"] * tick, start), chapter["end"] * tick
        if (end is None or first < end) and (last > start or chapter["start"] * tick >= start):
            times = first, last if end is None else min(last, end)
            first_tick, last_tick = (round((time - start) / finer) for time in times)
            kept.append({**chapter, "start": first_tick, "end": last_tick, "time_base": finer})
    return kept
