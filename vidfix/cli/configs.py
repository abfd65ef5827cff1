"""Defines `vidfix configs`."""

import click


@click.command(short_help="List the bundled configs, or print one.")
@click.argument("name", required=False)
def configs(name: str | None) -> None:
    """List the bundled configs. With NAME, print that one, to copy and edit."""
    from vidfix.config import bundle

    if name:
        click.echo(bundle.path(name).read_text("utf-8"), nl=False)
        return
    for each in bundle.names():
        first_line = bundle.path(each).read_text("utf-8").splitlines()[0]
        click.echo(f"{each:7}{first_line.removeprefix('# ')}")
