"""Defines `vidfix calibrate`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from vidfix.cli import console, options

if TYPE_CHECKING:
    from vidfix.frame import Frame
    from vidfix.media.source import Source


@click.command(short_help="Fit the rain or snow rules to one camera.")
@click.argument("clip")
@click.argument("config_out", type=options.FILE)
@click.option(
    "--weather",
    type=click.Choice(["rain", "snow"]),
    default="rain",
    show_default=True,
    help="What falls in the clip.",
)
@options.flags
def calibrate(clip: str, config_out: Path, weather: str, **flags: Any) -> None:
    """Fit the thresholds of `method: rules` to CLIP, and write a config for `vidfix run`.

    CLIP comes from a fixed camera, and nothing in it moves but rain or snow. A few seconds of
    steady weather are enough. The default method of derain and desnow needs no calibration.
    """
    given = options.parsed(flags)
    overwrite = given.overwrite

    from vidfix import calibration
    from vidfix.media.reading import open_source
    from vidfix.media.writing.staging import check_free, write_atomically

    check_free(config_out, overwrite=overwrite, inputs=[Path(clip)])
    with open_source(clip, given.span, given.input_options) as source:
        fitted = calibration.calibrate(_with_progress(source), weather, source.name)
        damage = source.damage()
    write_atomically(
        config_out, fitted.as_yaml().encode(), overwrite=overwrite, inputs=source.files
    )
    console.log.info("fitted to %d particles: %s", fitted.particles, config_out)
    if damage:
        console.log.warning("%s: %s", source.name, damage)
        sys.exit(console.DAMAGED)


def _with_progress(source: "Source") -> "Iterator[Frame]":
    with console.progress_bar() as progress:
        for done, frame in enumerate(source, 1):
            progress(done, source.info.frames_hint)
            yield frame
