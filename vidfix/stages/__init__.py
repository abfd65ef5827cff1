"""Finds stages by name: the modules of this package, then other packages' entry points.

A stage's module defines `STAGE`, and an entry point names the same kind of object: a `Stage`
class, or a mapping from method names to such classes with the default first.
"""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import metadata

from vidfix.errors import UsageError, unknown
from vidfix.stage import Stage

ENTRY_POINT_GROUP = "vidfix.stages"
ONLY_METHOD = ""


@dataclass(frozen=True)
class StageKind:
    """Describes a stage by its name, its one-line summary and its methods."""

    name: str
    summary: str
    methods: Mapping[str, type[Stage]]  # a stage with no variants has ONLY_METHOD

    @property
    def default_method(self) -> str:
        return next(iter(self.methods))


def names() -> list[str]:
    plugins = metadata.entry_points(group=ENTRY_POINT_GROUP).names
    return sorted({*_built_in(), *plugins})


def find(name: str) -> StageKind:
    """Load the built-in or plug-in stage of this name, or raise a UsageError."""
    if name in _built_in():
        module = importlib.import_module(f"{__name__}.{name}")
        return _kind(name, module.STAGE, module)
    for entry in metadata.entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            return _kind(name, entry.load(), None)
        except (Exception, SystemExit) as error:
            cause = "it exits as it loads" if isinstance(error, SystemExit) else error
            raise UsageError(f"the plug-in stage '{name}' ({entry.value}): {cause}") from error
    raise UsageError(unknown("stage", name, names()))


def summary(documented: object) -> str:
    """Return the first paragraph of a docstring, on one line."""
    return " ".join((inspect.getdoc(documented) or "").split("\n\n")[0].split())


@functools.cache
def _built_in() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def _kind(
    name: str, declared: type[Stage] | Mapping[str, type[Stage]], module: object
) -> StageKind:
    methods = declared if isinstance(declared, Mapping) else {ONLY_METHOD: declared}
    if not all(inspect.isclass(each) and issubclass(each, Stage) for each in methods.values()):
        raise TypeError("it is not a subclass of vidfix.Stage")
    return StageKind(name, summary(module or next(iter(methods.values()))), methods)
