"""Defines `vidfix doctor`."""

import click

from vidfix import process
from vidfix.cli import options
from vidfix.options import RunOptions


@click.command(short_help="Check this machine, compile the kernels, and time each config.")
@click.option("--size", default="720p", metavar="WxH|720p", help="The frame size to time.")
@options.flags
def doctor(size: str, **flags: str | None) -> None:
    """Print versions, the GPU, cameras, encoders that really open, and each config's speed.

    It also compiles the kernels, so run it once before a recorder has to start vidfix in time.
    """
    process.configure_process()
    given = RunOptions.parse("run", {"size": size, **flags})
    assert given.size

    from vidfix import checkup

    sections = {
        "versions": checkup.versions(),
        "gpu": checkup.gpu(given.device),
        "cameras": checkup.cameras(),
        "encoders": checkup.encoders(),
        f"frames a second at {size}, before decoding and encoding": checkup.speeds(
            given.size, given.threads, given.device
        ),
    }
    for title, rows in sections.items():
        click.secho(title, bold=True)
        for name, finding in rows:
            click.echo(f"  {name:14} {finding}".rstrip())
