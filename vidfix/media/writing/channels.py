"""Finds a layout in which every channel of converted audio keeps its place."""

import logging
from typing import Any

import av

log = logging.getLogger(__name__)

# The usual layout of each number of channels.
LAYOUTS = ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1")
# Those that come through AAC and Opus alike. FFmpeg's libopus shuffles 5.0 and 6.1.
SAFE = ("mono", "stereo", "3.0", "quad", "5.1", "7.1")
_ANY_LAYOUT = ("pcm", "flac")
# Rear channels that the resampler moves to the rear of a layout that lacks them.
_STAND_INS: tuple[dict[str, str], ...] = ({}, {"SL": "BL", "SR": "BR"}, {"BC": "BL"})


def named(layout: Any) -> str:
    """A layout that only counts its channels is taken as the usual one, so that none is mixed."""
    is_count = layout.name.endswith(" channels") and layout.nb_channels <= len(LAYOUTS)
    return LAYOUTS[layout.nb_channels - 1] if is_count else str(layout.name)


def layout_for(layout: Any, encoder: str) -> str:
    name = named(layout)
    if encoder.startswith(_ANY_LAYOUT) and (encoder != "flac" or layout.nb_channels <= 8):
        return name
    channels = _channels(name)
    for candidate in SAFE:
        for moves in _STAND_INS:
            moved = {moves.get(each, each) for each in channels}
            if len(moved) == layout.nb_channels and moved <= _channels(candidate):
                return candidate
    fitting = SAFE[-1]
    if layout.nb_channels > len(LAYOUTS):
        log.warning("%d channels of audio are mixed down to %s", layout.nb_channels, fitting)
    else:
        log.warning("%s audio has no like layout; its channels are stored as %s", name, fitting)
    return fitting


def mixer(source: Any, wanted: str) -> str | None:
    """`pan`'s arguments, where the resampler would lose channels that it has no place for."""
    count, places = source.nb_channels, av.AudioLayout(wanted).nb_channels
    name = named(source)
    if name == wanted or any(
        {m.get(c, c) for c in _channels(name)} <= _channels(wanted) for m in _STAND_INS
    ):
        return None
    sums = (
        "+".join(f"c{n}" for n in range(place, count, places))
        for place in range(min(count, places))
    )
    return "|".join([wanted, *(f"c{place}<{terms}" for place, terms in enumerate(sums))])


def _channels(name: str) -> set[str]:
    return {channel.name for channel in av.AudioLayout(name).channels}
