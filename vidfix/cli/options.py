"""Makes each command's flags from the model of run options."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from vidfix import process
from vidfix.options import Option, RunOptions, texts
from vidfix.vocabulary import spelled

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(path_type=Path, readable=False)


def verbosity_flags(command: Command) -> Command:
    """Add -q and -v."""
    verbose = _level_flag(logging.DEBUG, "-v", "--verbose", help="Print details and tracebacks.")
    quiet = _level_flag(logging.WARNING, "-q", "--quiet", help="Print only warnings and errors.")
    return quiet(verbose(command))


def flags(command: Command) -> Command:
    """Add -q and -v, and the run options that a command of this name takes."""
    command = verbosity_flags(command)
    for name, option in reversed(RunOptions.of(command.__name__).items()):
        command = _flag(name, option)(command)
    return command


def parsed(values: dict[str, Any]) -> RunOptions:
    """Configure the process for vidfix alone, and return the running command's options."""
    process.configure_process()
    return RunOptions.parse(click.get_current_context().command.name or "", values)


def _flag(name: str, option: Option) -> Callable[[Command], Command]:
    flag = spelled(name)
    if RunOptions.model_fields[name].default is True:
        flag += f"/{spelled(f'no_{name}')}"
    letters = [f"-{option.letter}"] if option.letter else []
    if option.metavar is None:
        return click.option(*letters, flag, is_flag=True, default=None, help=option.help)
    is_repeatable = option.read is texts
    return click.option(
        *letters, flag, metavar=option.metavar, multiple=is_repeatable, help=option.help
    )


def _level_flag(level: int, *names: str, help: str) -> Callable[[Command], Command]:
    def apply(_context: object, _option: object, given: bool) -> None:
        if given:
            logging.getLogger("vidfix").setLevel(level)

    return click.option(*names, is_flag=True, expose_value=False, callback=apply, help=help)
