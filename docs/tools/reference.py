"""Writes docs/stages.md from the stages' own declarations."""

from collections.abc import Iterator
from pathlib import Path

from vidfix import stages
from vidfix.config.parameters import Parameter, parameters
from vidfix.filter import Treatment
from vidfix.stage import Stage

PAGE = Path(__file__).parents[1] / "stages.md"
INTRODUCTION = """\
# Stages

<!-- Written by `make docs`. Edit the stages, not this page. -->

`vidfix stages NAME` prints the same. A stage's first method is its default, and a parameter that
does not belong to the chosen method is refused. The [gallery](gallery.md) shows each method's
result. A default of `auto` leaves the value to the stage. In `simulate`, it leaves that effect out,
except that it rains if no amount at all is given.
"""


def page() -> str:
    kinds = [stages.find(name) for name in stages.names()]
    index = [f"| [`{kind.name}`](#{kind.name}) | {kind.summary} |" for kind in kinds]
    common = [each for each in parameters(Treatment) if each.name in Stage.model_fields]
    lines = [
        INTRODUCTION,
        "| stage | |",
        "|---|---|",
        *index,
        "",
        "Every stage also takes:",
        *_table(common),
    ]
    for kind in kinds:
        lines += ["", f"## {kind.name}", "", kind.summary]
        for method, model in kind.methods.items():
            lines += _method(method, model)
    return "\n".join(lines) + "\n"


def _method(method: str, model: type[Stage]) -> Iterator[str]:
    measures = ", ".join(f"`{name}`" for name in model.measures)
    sentences = []
    if method:
        sentences.append(f"**`method: {method}`.** {stages.summary(model)}")
    if measures:
        sentences.append(f"Measures {measures}.")
    if sentences:
        yield from ("", " ".join(sentences))
    yield from _table([each for each in parameters(model) if each.name not in Stage.model_fields])


def _table(rows: list[Parameter]) -> Iterator[str]:
    if rows:
        yield from ("", "| parameter | default | values | |", "|---|---|---|---|")
    for each in rows:
        yield f"| `{each.name}` | {each.shown_default} | {each.accepts} | {each.help} |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
