"""vidfix fuse"""

from typing import Any

import click

from vidfix import notices
from vidfix.cli import console, options
from vidfix.errors import UsageError


@click.command(short_help="Make one picture or video of a visible and a thermal one.")
@click.argument("visible")
@click.argument("thermal")
@click.argument("output")
@options.chain
@options.span
@options.encoding
@options.metrics
@options.no_metrics
@options.report
@options.fps
@options.threads
@options.overwrite
@options.verbosity
def fuse(visible: str, thermal: str, output: str, **flags: Any) -> None:
    """Fuse VISIBLE and THERMAL, which must show the same view, and write OUTPUT.

    Frames are paired by time. The result has the size, colour and sound of VISIBLE. Stages apply
    to the result; by default there are none. Scoring is most of the work: --no-metrics skips it.
    """
    config = options.load_config(flags, default="none")

    from vidfix.engine import runner
    from vidfix.fusion.source import Fused
    from vidfix.media.reading import open_source

    span, input_options = options.wanted_span(flags), options.input_options(flags)
    destination, stop = options.destination(output, flags), console.Stop()
    destination.check(config, [visible, thermal])
    with (
        notices.listening() as said,
        open_source(visible, span, input_options, with_tracks=True) as first,
        open_source(thermal, span, input_options) as second,
        console.progress_bar() as progress,
    ):
        if first.live or second.live:
            raise UsageError("fuse takes recordings; record each camera with vidfix run first")
        source = Fused(first, second)
        result = runner.process(
            source, destination, config, stop, progress, threads=flags["threads"], said=said
        )
    console.conclude(result, source.name, destination.target.shown, stop)
