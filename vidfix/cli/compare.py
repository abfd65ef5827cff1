"""Defines `vidfix compare`."""

import json
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from vidfix.cli import console, options

if TYPE_CHECKING:
    from vidfix.comparison import Comparison


@click.command(short_help="Score a video or image, alone or against a reference.")
@click.argument("video")
@click.argument("reference", required=False)
@click.option("--scores", metavar="NAME,...", help="Only these scores; 'all' adds the variants.")
@click.option(
    "--every", type=click.IntRange(1), default=1, metavar="N", help="Score every Nth frame."
)
@click.option(
    "--frames", type=click.IntRange(1, 2**62), metavar="N", help="Read only the first N frames."
)
@click.option("--mask", metavar="FILE", help="A stage's mask of VIDEO: gives K1, K2 and the power.")
@click.option(
    "--tolerance",
    type=click.IntRange(0, 254),
    default=0,
    metavar="LEVELS",
    help="With --mask, differences up to this are not weather.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the means as one JSON object.")
@click.option(
    "--metrics",
    "rows",
    type=options.FILE,
    metavar="FILE",
    help="Write per-frame rows, .csv or .jsonl.",
)
@options.flags
def compare(
    scores: str | None, as_json: bool, report: str | None, overwrite: bool | None, **flags: Any
) -> None:
    """Say how much rain, snow, haze and noise VIDEO has, and print its mean scores.

    With REFERENCE, such as the clip before cleaning, say what got better and what got worse.
    """
    given = options.parsed({"report": report, "overwrite": overwrite})

    from vidfix import comparison
    from vidfix.config.document import canonical

    names = [canonical(name) for name in scores.split(",")] if scores else None
    request = comparison.Request(
        scores=names,
        scores_both=bool(report or not as_json),
        report=given.report,
        overwrite=given.overwrite,
        **flags,
    )
    stop = console.Stop()
    try:
        with console.progress_bar() as progress:
            result = comparison.compare(request, stop, progress)
    except InterruptedError:
        sys.exit(stop.exit_code)
    if as_json:
        click.echo(json.dumps(result.means))
    else:
        paragraphs = result.conclusion, [*_table(result)]
        click.echo("\n\n".join("\n".join(lines) for lines in paragraphs if lines))
        console.log.info("over %d frame%s", result.frames, "" if result.frames == 1 else "s")
    for damage in result.damage:
        console.log.warning("%s", damage)
    if result.damage:
        sys.exit(console.DAMAGED)


def _table(result: "Comparison") -> Iterator[str]:
    from vidfix.comparison.conclusion import meaning_of_likeness
    from vidfix.quality import catalogue

    scores = catalogue.SCORES | catalogue.DETECTION
    video, reference = result.labels[0], result.labels[-1]
    width = max(10, len(video) + 2, len(reference) + 2) if result.of_reference else 10

    def line(name: str, *means: float | None) -> str:
        cells = ("-" if mean is None else f"{mean:.4f}" for mean in means)
        shown = "".join(cell.rjust(width) for cell in cells)
        usual, score = catalogue.usual(name), scores[name]
        return f"{name:14}{shown}  {score.better:8}{usual:16}{score.meaning}"

    alike = [name for name in result.means if scores[name].is_likeness]
    if others := [name for name in result.means if name not in alike]:
        columns = [result.means, *filter(None, [result.of_reference])]
        titles = (video, reference) if result.of_reference else ("mean",)
        heads = "".join(title.rjust(width) for title in titles)
        usual = "good footage" if any(map(catalogue.usual, others)) else ""
        yield f"{'score':14}{heads}  {'better':8}{usual:16}meaning"
        yield from (line(name, *(each.get(name) for each in columns)) for name in others)
    if alike:
        if others:
            yield ""
        yield f"{'likeness':14}{'mean':>{width}}  {'closer':8}{'a re-encode':16}meaning"
        yield from (line(name, result.means[name]) for name in alike)
        yield f"\n{meaning_of_likeness(reference)}"
