"""Defines `vidfix fuse`."""

from typing import Any

import click

from vidfix import notices
from vidfix.cli import console, options
from vidfix.errors import UsageError


@click.command(short_help="Make one image or video of a visible and a thermal one.")
@click.argument("visible")
@click.argument("thermal")
@click.argument("output")
@options.flags
def fuse(visible: str, thermal: str, output: str, **flags: Any) -> None:
    """Fuse VISIBLE and THERMAL, which must show the same view, and write OUTPUT.

    Frames are paired by time. The result has the size, colour and audio of VISIBLE. Stages apply
    to the result; by default there are none. Scoring is most of the work: --no-metrics skips it.
    """
    given = options.parsed(flags)
    config = given.load_config(default="none")

    from vidfix.engine import runner
    from vidfix.engine.frame_loop import FrameLoop
    from vidfix.fusion.source import Fused
    from vidfix.media.reading import open_source

    span, input_options = given.span, given.input_options_for(config)
    destination, stop = given.destination(output), console.Stop()
    destination.check(config, [visible, thermal])
    with (
        notices.listening() as logged,
        open_source(visible, span, input_options, with_tracks=True) as first,
        open_source(thermal, span, input_options) as second,
        console.progress_bar() as progress,
    ):
        if first.live or second.live:
            raise UsageError("fuse takes recordings; record each camera with vidfix run first")
        with Fused(first, second, given.threads) as source:
            loop = FrameLoop(source, config, threads=given.threads)
            result = runner.process(loop, destination, stop, progress, logged)
    console.conclude(result, source.name, destination.target.shown, stop)
