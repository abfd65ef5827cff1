"""Builds self-contained HTML pages, with the style and widgets that they share."""

import json
from pathlib import Path
from string import Template

MAX_IMAGE_SIDE = 1280  # pixels; larger frames are scaled down for a page
_FOLDER = Path(__file__).parent


def render(template: Path, data: object, *helpers: str) -> bytes:
    """Return a page with its style, its `helpers` and the script of the same name inlined.

    `data` is embedded as JSON, and the scripts show it only as text.
    """
    helper_paths = (template.with_name(name) for name in helpers)
    scripts = (_FOLDER / "widgets.js", *helper_paths, template.with_suffix(".js"))
    page = Template(template.read_text("utf-8")).substitute(
        style=(_FOLDER / "style.css").read_text("utf-8"),
        script="\n".join(script.read_text("utf-8") for script in scripts),
        # Escaping "<" keeps any text in the data from closing the script tag.
        data=json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
    )
    return page.encode()
