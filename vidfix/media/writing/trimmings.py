"""A clip's chapters and its cover picture."""

from fractions import Fraction
from typing import Any

import av
from av.stream import Disposition

from vidfix.media.source import Cover

WITH_CHAPTERS = ("mp4", "mov", "matroska", "webm")
_IMAGE_TYPES = {"mjpeg": ("jpg", "image/jpeg"), "png": ("png", "image/png")}


def chapters_within(chapters: list[Any], start: Fraction, end: Fraction | None) -> list[Any]:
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


def add_covers(output: Any, covers: tuple[Cover, ...], *, fragmented: bool) -> list[Any]:
    """Before the header is written. Returns the packets to write after it."""
    packets = []
    for number, cover in enumerate(each for each in covers if each.codec in _IMAGE_TYPES):
        suffix, kind = _IMAGE_TYPES[cover.codec]
        if output.format.name == "matroska":
            name = cover.name or f"cover{f'-{number}' * bool(number)}.{suffix}"
            output.add_attachment(name, kind, cover.data)
        elif output.format.name == "mp4" and not fragmented:
            packet: Any = av.Packet(cover.data)
            packet.stream = output.add_mux_stream(
                cover.codec, width=cover.width, height=cover.height
            )
            packet.stream.disposition = Disposition.attached_pic.value
            packet.pts = packet.dts = 0
            packets.append(packet)
    return packets
