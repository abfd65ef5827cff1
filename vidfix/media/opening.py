"""Opens containers for reading and writing."""

from typing import Any

import av

TAG_ERRORS = "surrogateescape"  # Tags that are not UTF-8 are common. This keeps their bytes.


def open_input(location: object, options: dict[str, str], **more: Any) -> Any:
    return av.open(location, "r", container_options=options, metadata_errors=TAG_ERRORS, **more)


def open_output(location: object, muxer: str, options: dict[str, str], **more: Any) -> Any:
    return av.open(
        location, "w", muxer, container_options=options, metadata_errors=TAG_ERRORS, **more
    )
