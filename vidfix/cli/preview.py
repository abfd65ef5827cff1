"""Defines `vidfix preview`."""

from typing import Any

import click

from vidfix.cli import console, options
from vidfix.errors import UsageError


@click.command(short_help="Watch and tune a chain on a camera, stream or file.")
@click.argument("source", default="0")
@click.option("--web", metavar="[HOST:]PORT", help="Serve a page instead of opening a window.")
@click.option("--record", metavar="FILE", help="Record the result from the start.")
@options.flags
def preview(source: str, web: str | None, record: str | None, **flags: Any) -> None:
    """Show SOURCE before and after the chain, live.

    SOURCE is a camera's number (by default the first), a URL, or a file to play in a loop.
    Saving the config file applies it at once.
    """
    given = options.parsed(flags)
    config = given.load_config()

    from vidfix.engine import precompile
    from vidfix.engine.frame_loop import FrameLoop
    from vidfix.media import reading
    from vidfix.preview.session import Session

    destination = given.destination(record) if record else None
    if destination:
        destination.check(config, [source])
    if web:
        from vidfix.pages.hosting import Endpoint
        from vidfix.preview.web import Server

        try:
            endpoint = Endpoint.parse(web)
        except ValueError as error:
            raise UsageError(f"--web {error}") from None
        listener = endpoint.listen()
    else:
        from vidfix.preview.window import Window, require_display

        require_display()
    with console.progress_bar(), precompile.helper(config.stages, given.threads):
        precompile.precompile(config.stages)
    stop = console.Stop()
    with reading.open_live(source, given.input_options_for(config), stop) as frames:
        loop = FrameLoop(frames, config, given.rate, given.threads)
        session = Session(frames, loop, given.load_config, stop, destination)
        with session.running():
            if web:
                server = Server(session, listener, endpoint.host)
                server.serve(lambda url: console.say(f"open {url}"))
            else:
                Window(session).show()
