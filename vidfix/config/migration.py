"""Converts retired parameters, which stored configs may still hold, into their replacements."""

from dataclasses import replace

from vidfix.config.document import Node, canonical

NOMINAL_FPS = 30  # A config is read before the source's frame rate is known.

# Each entry holds a stage's retired parameter in frames, its replacement in seconds, and the
# minimum and maximum number of frames.
RETIRED = {
    "contrast": ("flicker_frames", "flicker_seconds", 0, 1000),
    "deflicker": ("flicker_frames", "flicker_seconds", 1, 1000),
    "destripe": ("search_frames", "search_seconds", 1, 10_000),
}


def migrated(stage: str, settings: dict[str, Node]) -> dict[str, Node]:
    """Return the stage's settings with any retired count of frames turned into seconds.

    The count wins over a time that is given too, unless it is empty or `auto`.
    """
    if stage not in RETIRED:
        return settings
    old, new, low, high = RETIRED[stage]
    others = {key: node for key, node in settings.items() if key != old}
    node = settings.get(old)
    if node is None or node.value is None or canonical(str(node.plain())) == "auto":
        return others
    try:
        frames = float(node.plain())
    except (TypeError, ValueError):
        frames = -1
    if not low <= frames <= high:
        raise node.error(f"{stage}.{old} must be from {low} to {high}; better, give {new}")
    return others | {new: replace(node, value=frames / NOMINAL_FPS)}
