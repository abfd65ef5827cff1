"""Defines `vidfix serve`."""

import os
import signal
from pathlib import Path

import click

from vidfix import process
from vidfix.cli import console, options
from vidfix.errors import UsageError


@click.command(short_help="Clean all of a site's cameras, and serve them to a recorder.")
@click.argument("file", type=options.FILE)
@click.option("--only", metavar="NAME,...", help="Serve only these of the file's cameras.")
@click.option("--check", is_flag=True, help="Say whether the file is right, and start nothing.")
@options.verbosity_flags
def serve(file: Path, only: str | None, check: bool) -> None:
    """Clean the cameras that FILE lists, and serve each at http://HOST:8555/cameras/NAME.ts.

    The page at http://HOST:8555/ shows how they are doing. SIGHUP reads FILE again.

    \b
    cameras:
      gate:
        input: rtsp://viewer:${GATE_PASSWORD}@192.168.1.20/sub
    """
    names = [name.strip() for name in only.split(",")] if only is not None else []
    process.configure_process()
    if check:
        from vidfix.serve import service_file

        cameras = service_file.load(file, names).cameras
        console.log.info("%s is in order: %s", file, ", ".join(cameras))
        return
    if not hasattr(os, "fork"):
        raise UsageError("serve does not run on Windows; use WSL or Docker there")
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Ignore it until the service can handle it.

    from vidfix.serve.service import Service

    Service(file, names).run()
