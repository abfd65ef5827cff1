"""The one call that opens an input."""

from typing import Any

import av


def open_input(location: object, options: dict[str, str], **more: Any) -> Any:
    """Tags that are not UTF-8 are common, and must not stop a file from opening."""
    return av.open(location, "r", container_options=options, metadata_errors="replace", **more)
