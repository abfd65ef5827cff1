"""vidfix run"""

from typing import TYPE_CHECKING, Any

import click

from vidfix.cli import console, options
from vidfix.errors import Unsplittable

if TYPE_CHECKING:
    from vidfix.config import Config
    from vidfix.engine.outputs import Destination
    from vidfix.engine.runner import Result


@click.command(short_help="Process one video, picture, camera or stream.")
@click.argument("source", metavar="INPUT")
@click.argument("output")
@options.chain
@options.span
@options.track
@options.shrinking
@options.encoding
@options.streaming
@options.network
@options.side_by_side
@options.metrics
@options.no_metrics
@options.report
@options.fps
@options.workers
@options.threads
@options.overwrite
@options.verbosity
def run(source: str, output: str, **flags: Any) -> None:
    """Process INPUT and write OUTPUT, with per-frame metrics beside it.

    INPUT is a video, a picture, a run of pictures (a folder or frames/%05d.png), a camera's
    number, a URL, or - for Y4M on standard input. OUTPUT's extension picks its format; it may also
    be an rtsp://, rtmp://, udp:// or tcp:// address to publish to, or -. With no
    --config or --stage, vidfix finds out what the footage needs.

    With --jobs, --scheduler or --chunk, a file is done in chunks, side by side. Run the same
    command again to go on after an interruption.
    """
    config = options.load_config(flags)

    from vidfix.media import names

    destination, stop = options.destination(output, flags), console.Stop()
    result, wants_chunks = None, any(flags[key] for key in ("jobs", "scheduler", "chunk"))
    if wants_chunks:
        try:
            result = _in_chunks(source, destination, config, stop, flags)
        except Unsplittable as reason:
            console.log.info("%s: %s", names.shown(source), reason.notice)
    result = result or _whole(source, destination, config, stop, flags, advises=not wants_chunks)
    console.conclude(result, names.shown(source), destination.target.shown, stop)


def _whole(
    source: str,
    destination: "Destination",
    config: "Config",
    stop: console.Stop,
    flags: options.Flags,
    *,
    advises: bool,
) -> "Result":
    from vidfix.batch.chunks import advice
    from vidfix.engine import precompile, runner

    span, input_options = options.wanted_span(flags), options.input_options(flags)
    with console.progress_bar() as bar, precompile.helper(config.stages, flags["threads"]):
        progress = advice.advised(bar, source, destination) if advises else bar
        return runner.run(
            source, destination, config, span, input_options, stop, progress, flags["threads"]
        )


def _in_chunks(
    source: str,
    destination: "Destination",
    config: "Config",
    stop: console.Stop,
    flags: options.Flags,
) -> "Result":
    from vidfix.batch import executors
    from vidfix.batch.chunks import single

    settings, length = options.job_settings(config, flags), options.chunk_length(flags)
    destination.check(config, [source])
    single.check(source, destination)
    with (
        executors.started(flags["scheduler"], flags["jobs"], flags["threads"]) as workers,
        console.progress_bar() as progress,
    ):
        return single.run(source, destination, config, settings, length, workers, stop, progress)
