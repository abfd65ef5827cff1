"""Defines `vidfix run`."""

from typing import Any

import click

from vidfix.cli import console, options
from vidfix.errors import Unsplittable


@click.command(short_help="Process one video, image, camera or stream.")
@click.argument("source", metavar="INPUT")
@click.argument("output")
@options.flags
def run(source: str, output: str, **flags: Any) -> None:
    """Process INPUT and write OUTPUT, with per-frame metrics beside it.

    INPUT is a video, an image, an image sequence (a folder or frames/%05d.png), a camera's
    number, a URL, or - for Y4M on standard input. OUTPUT's extension picks its format; it may also
    be an rtsp://, rtmp://, udp:// or tcp:// address to publish to, or -. With no
    --config or --stage, vidfix finds out what the footage needs.

    With --jobs, --scheduler or --chunk, a file is processed in chunks, in parallel. Run the same
    command again to resume after an interruption.
    """
    given = options.parsed(flags)
    config = given.load_config()

    from vidfix.media import names

    destination, stop = given.destination(output), console.Stop()
    result = None
    wants_chunks = bool(given.jobs or given.scheduler or given.chunk)
    if wants_chunks:
        from vidfix.batch import single_file

        try:
            with console.progress_bar() as progress:
                result = single_file.run(source, destination, config, given, stop, progress)
        except Unsplittable as reason:
            console.log.info("%s: %s", names.shown(source), reason.notice)
    if result is None:
        from vidfix.batch.chunks import advice
        from vidfix.engine import precompile, runner

        with console.progress_bar() as bar, precompile.helper(config.stages, given.threads):
            report = bar if wants_chunks else advice.with_jobs_advice(bar, source, destination)
            result = runner.run(
                source,
                destination,
                config,
                given.span,
                given.input_options,
                stop,
                report,
                given.threads,
            )
    console.conclude(result, names.shown(source), destination.target.shown, stop)
