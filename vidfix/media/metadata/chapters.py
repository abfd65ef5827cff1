"""Fits a clip's chapters to a trim range."""

from fractions import Fraction
from typing import Any

MUXERS = ("mp4", "mov", "matroska", "webm")  # these muxers can hold chapters


def within(chapters: list[Any], start: Fraction, end: Fraction | None) -> list[Any]:
    """Return the chapters in a range of seconds, clipped to it and timed from its start."""
    kept = []
    for chapter in chapters:
        tick = Fraction(chapter["time_base"])
        new_tick = min(tick, Fraction(1, 1000))
        first, last = chapter["start"] * tick, chapter["end"] * tick
        if first < start and last <= start:
            continue
        first = max(first, start)
        if end is not None:
            if first >= end:
                continue
            last = min(last, end)
        first_tick, last_tick = (round((time - start) / new_tick) for time in (first, last))
        kept.append({**chapter, "start": first_tick, "end": last_tick, "time_base": new_tick})
    return kept
