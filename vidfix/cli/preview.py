"""vidfix preview"""

import functools
from typing import Any

import click

from vidfix.cli import console, options


@click.command(short_help="Watch and tune a chain on a camera, stream or file.")
@click.argument("source", default="0")
@options.chain
@click.option("--web", metavar="[HOST:]PORT", help="Serve a page instead of opening a window.")
@click.option("--record", metavar="FILE", help="Record the result from the start.")
@options.track
@options.shrinking
@options.network
@options.fps
@options.threads
@options.overwrite
@options.verbosity
def preview(source: str, web: str | None, record: str | None, **flags: Any) -> None:
    """Show SOURCE before and after the chain, live.

    SOURCE is a camera's number (by default the first), a URL, or a file to play in a loop.
    Saving the config file applies it at once.
    """
    load = functools.partial(options.load_config, flags)
    config = load()

    from vidfix.engine import precompile
    from vidfix.engine.outputs import Destination
    from vidfix.media import reading
    from vidfix.media.writing import OutputTarget
    from vidfix.preview.session import Session

    input_options, overwrite = options.input_options(flags), flags["overwrite"]
    destination = (
        Destination(OutputTarget(record, None, overwrite, tls=input_options.tls))
        if record
        else None
    )
    if destination:
        destination.check(config, [source])
    if web:
        from vidfix.pages.hosting import Endpoint
        from vidfix.preview.web import Server

        endpoint = Endpoint.parse(web, "--web")
        listener = endpoint.listen()
    else:
        from vidfix.preview.window import Window, require_display

        require_display()
    with console.progress_bar(), precompile.helper(config.stages, flags["threads"]):
        precompile.precompile(config.stages)
    stop = console.Stop()
    with reading.open_live(source, input_options, stop) as frames:
        session = Session(
            frames, config, load, stop, destination, input_options.rate, flags["threads"]
        )
        with session.running():
            if web:
                server = Server(session, listener, endpoint.host)
                server.serve(lambda url: console.say(f"open {url}"))
            else:
                Window(session).show()
