"""Finds a layout in which every channel of re-encoded audio keeps its position."""

import logging
from typing import Any

import av

log = logging.getLogger(__name__)

# These are the usual layouts for one to eight channels.
LAYOUTS = ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1")
# These layouts survive both AAC and Opus. FFmpeg's libopus reorders the channels of 5.0 and 6.1.
SAFE_LAYOUTS = ("mono", "stereo", "3.0", "quad", "5.1", "7.1")
_ANY_LAYOUT_ENCODERS = ("pcm", "flac")
# If a layout lacks these surround channels, the resampler moves them to its back channels.
_REMAPS: tuple[dict[str, str], ...] = ({}, {"SL": "BL", "SR": "BR"}, {"BC": "BL"})


def layout_name(layout: Any) -> str:
    """Return a layout's name. A bare channel count gets its usual layout, so nothing is mixed."""
    is_count = layout.name.endswith(" channels") and layout.nb_channels <= len(LAYOUTS)
    return LAYOUTS[layout.nb_channels - 1] if is_count else str(layout.name)


def layout_for(layout: Any, encoder: str) -> str:
    """Return the name of the layout in which `encoder` should store this audio."""
    name = layout_name(layout)
    if encoder.startswith(_ANY_LAYOUT_ENCODERS) and (encoder != "flac" or layout.nb_channels <= 8):
        return name
    for candidate in SAFE_LAYOUTS:
        for remap in _REMAPS:
            moved = _remapped(name, remap)
            if len(moved) == layout.nb_channels and moved <= _channels(candidate):
                return candidate
    largest = SAFE_LAYOUTS[-1]
    if layout.nb_channels > len(LAYOUTS):
        log.warning("%d channels of audio are mixed down to %s", layout.nb_channels, largest)
    else:
        log.warning("%s audio has no matching layout; its channels are stored as %s", name, largest)
    return largest


def pan_arguments(source: Any, wanted: str) -> str | None:
    """Return arguments for the `pan` filter if the resampler would drop channels, or else None."""
    inputs, outputs = source.nb_channels, av.AudioLayout(wanted).nb_channels
    name = layout_name(source)
    if name == wanted:
        return None
    if any(_remapped(name, remap) <= _channels(wanted) for remap in _REMAPS):
        return None
    arguments = [wanted]
    for output in range(min(inputs, outputs)):
        terms = "+".join(f"c{number}" for number in range(output, inputs, outputs))
        arguments.append(f"c{output}<{terms}")
    return "|".join(arguments)


def _remapped(name: str, remap: dict[str, str]) -> set[str]:
    return {remap.get(channel, channel) for channel in _channels(name)}


def _channels(name: str) -> set[str]:
    return {channel.name for channel in av.AudioLayout(name).channels}
