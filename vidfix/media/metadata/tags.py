"""Chooses the tags, such as date and location, that an output inherits from its source."""

_STALE_PREFIXES = ("duration", "bps", "number_of_", "_statistics", "encoder", "rotate",
                   "major_brand", "minor_version", "compatible_brands", "vendor_id", "software",
                   "alpha_mode", "stereo_mode")  # fmt: skip
_STANDARD_MP4_KEYS = {"title", "artist", "album", "comment", "date", "genre", "copyright",
                      "description", "creation_time", "location", "location-eng",
                      "timecode"}  # fmt: skip


def without_stale(tags: dict[str, str]) -> dict[str, str]:
    """Return the tags without those that describe the old encoding."""
    return {key: text for key, text in tags.items() if not key.lower().startswith(_STALE_PREFIXES)}


def for_file(file_tags: dict[str, str], muxer: str) -> dict[str, str]:
    tags = without_stale(file_tags)
    dates = [text for key, text in tags.items() if key.lower() == "creation_time"]
    if muxer == "avi" and dates:
        return {"date": dates[0], **tags}  # AVI has no other tag for the creation time
    return tags


def need_custom_keys(tags: dict[str, str]) -> bool:
    """Return whether MP4 must store tags by name, as phones do. Fewer programs read that form."""
    return any(key.lower() not in _STANDARD_MP4_KEYS for key in tags)
