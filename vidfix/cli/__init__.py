"""Defines the command line. Each command is a thin file that imports the engine only to run."""

import click

from vidfix import __version__
from vidfix.cli import console
from vidfix.cli.batch import batch
from vidfix.cli.calibrate import calibrate
from vidfix.cli.compare import compare
from vidfix.cli.configs import configs
from vidfix.cli.doctor import doctor
from vidfix.cli.fuse import fuse
from vidfix.cli.preview import preview
from vidfix.cli.run import run
from vidfix.cli.serve import serve
from vidfix.cli.stages import stages


@click.group(
    cls=console.Group,
    commands=[run, serve, preview, batch, compare, calibrate, fuse, stages, configs, doctor],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="vidfix")
def main() -> None:
    """Make bad-weather video usable: rain, snow, fog, darkness and noise.

    Start with: vidfix run in.mp4 out.mp4
    """
