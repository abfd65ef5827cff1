"""The one call that opens an input, in the form that the installed `av` wants."""

from typing import Any

import av

# From version 19 `av` itself reads tags that are not UTF-8.
_LENIENT: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__ < "19" else {}


def open_input(location: object, options: dict[str, str], **more: Any) -> Any:
    return av.open(location, "r", container_options=options, **_LENIENT, **more)
