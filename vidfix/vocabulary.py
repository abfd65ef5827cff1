"""Gives the display names of options, stages, conditions and metrics."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Measure(NamedTuple):
    label: str
    unit: str = ""
    top: float = 0  # A chart's axis runs from 0 to at least this value.


CONFIGS = {"haze": "fog", "darkness": "night"}  # the bundled ones that always treat a condition
FULL_STRENGTH = 0.95  # A treatment's mean weight is named if it is lower.
WEAK = 0.6  # Below this mean weight, the config that always treats is suggested.
_CONDITIONS = {"precipitation": "rain or snow", "haze": "fog or haze"}
_STAGES = {
    "derain": "Rain and snow",
    "desnow": "Rain and snow",
    "dehaze": "Fog and haze",
    "tone": "Darkness and tone",
    "denoise": "Noise",
    "destripe": "Stripes",
    "deflicker": "Flicker",
    "retinex": "Uneven light",
}
_MEASURES = {
    "precipitation_coverage": Measure("Where rain or snow falls", "share of the frame", 1),
    "precipitation_share": Measure("Pixels cleaned of rain or snow", "share of the frame", 0.1),
    "haze_level": Measure("Even haze", "0 is clear, 1 a white-out", 1),
    "fog_level": Measure("Fog", "0 is surely clear, 1 surely foggy", 1),
    "scene_brightness": Measure("Brightness of the scene", "0 is black, 1 white", 1),
    "exposure_gain": Measure("Gain on the shadows", "times", 2),
    "flicker_gain": Measure("Gain against flicker", "times", 1.5),
    "noise_sigma": Measure("Noise", "levels of 255", 10),
    "stripe_amplitude": Measure("Strongest stripes", "levels of 255", 10),
    "contrast_limit": Measure("Strength of equalising", "mean clip limit", 0.02),
    "edge_share": Measure("Pixels on edges", "share of the frame", 0.1),
}


_spells_flags = True


def spelled(option: str) -> str:
    """Return an option's name for a message: as a flag, or else as a key of the service's file."""
    return f"--{option.replace('_', '-')}" if _spells_flags else option


@contextlib.contextmanager
def spelling_keys() -> Iterator[None]:
    """Name options as keys, not as flags, in all threads' messages during the block."""
    global _spells_flags
    before, _spells_flags = _spells_flags, False
    try:
        yield
    finally:
        _spells_flags = before


def condition(name: str) -> str:
    return _CONDITIONS.get(name, name)


def stronger_config(condition: str, strength: float) -> str | None:
    """Return the config to suggest for a condition that was treated at this mean weight, if any."""
    return CONFIGS.get(condition) if strength < WEAK else None


def stage(name: str) -> str:
    return _STAGES.get(name, name.capitalize())


def measure(column: str) -> Measure:
    """Return a column's label, unit and axis. A plug-in's columns keep their own names."""
    name = re.sub(r"_\d+$", "", column)  # A repeated stage's columns end in a number.
    if name.endswith("_weight"):
        return Measure(f"{stage(name.removesuffix('_weight'))}: strength", "0 is idle", 1)
    if name.endswith("_ms"):
        return Measure(f"{stage(name.removesuffix('_ms'))}: time", "ms a frame")
    return _MEASURES.get(name, Measure(column))


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def share(fraction: float) -> str:
    """Return a percentage that is 0% only for none, and 100% only for all."""
    return f"{min(max(fraction, 0.01), 0.99) if 0 < fraction < 1 else fraction:.0%}"


def period(start: float, end: float) -> str:
    """Return a phrase for the time between two timestamps in seconds."""
    first, last = clock(start), clock(end)
    return f"at {first}" if first == last else f"from {first} to {last}"


def clock(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}".removeprefix("0:")
