import click


@click.command()
def fuse() -> None: ...
