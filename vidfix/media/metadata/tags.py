"""Chooses the tags, such as the date and the place, that an output takes over from its source."""

_STALE = ("duration", "bps", "number_of_", "_statistics", "encoder", "rotate", "major_brand",
          "minor_version", "compatible_brands", "vendor_id", "software",
          "alpha_mode", "stereo_mode")  # fmt: skip
_PLAIN_MP4 = {"title", "artist", "album", "comment", "date", "genre", "copyright", "description",
              "creation_time", "location", "location-eng", "timecode"}  # fmt: skip


def lasting(tags: dict[str, str]) -> dict[str, str]:
    """Tags less those that describe the old encoding."""
    return {key: text for key, text in tags.items() if not key.lower().startswith(_STALE)}


def for_file(file_tags: dict[str, str], muxer: str) -> dict[str, str]:
    tags = lasting(file_tags)
    dates = [text for key, text in tags.items() if key.lower() == "creation_time"]
    return {"date": dates[0], **tags} if muxer == "avi" and dates else tags  # its only such tag


def need_free_keys(tags: dict[str, str]) -> bool:
    """Whether MP4 must store tags by name, as phones do. Fewer programs read that form."""
    return any(key.lower() not in _PLAIN_MP4 for key in tags)
