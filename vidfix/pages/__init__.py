"""Self-contained HTML pages, and the style and widgets that they share."""

import json
from pathlib import Path
from string import Template

PICTURE_SIDE = 1280  # the most that a page shows
_FOLDER = Path(__file__).parent


def render(template: Path, data: object, *helpers: str) -> bytes:
    """A page with its `helpers` and the script of its name inlined. They show `data` as text."""
    beside = (template.with_name(name) for name in helpers)
    scripts = (_FOLDER / "widgets.js", *beside, template.with_suffix(".js"))
    page = Template(template.read_text("utf-8")).substitute(
        style=(_FOLDER / "style.css").read_text("utf-8"),
        script="\n".join(script.read_text("utf-8") for script in scripts),
        data=json.dumps(data, allow_nan=False).replace("<", "\\u003c"),  # no text can end the tag
    )
    return page.encode()
