"""Parses one group of keys in the service file, and gives each error its line number."""

import contextlib
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Generic, TypeVar

from vidfix import options
from vidfix.config.document import Node
from vidfix.errors import UsageError, unknown
from vidfix.serve import variables

Model = TypeVar("Model", bound=options.Options)


class Section(Generic[Model]):
    """Holds a group of keys, and parses them into an options model.

    Variables are expanded only when a key is read, so a camera that is left out needs no password.
    """

    def __init__(
        self, node: Node, owner: str, model: type[Model], others: Collection[str] = ()
    ) -> None:
        """Check the keys' names. `others` are keys outside the model, which the caller reads."""
        self.root = node
        self.nodes = dict(pairs(node, owner))
        self._model = model
        keys = [*model.accepted_keys("serve"), *others]
        for key, each in self.nodes.items():
            if not re.fullmatch(r"\w+", key):  # It is not quoted, as it may be part of a password.
                raise each.error("this is not a key; put quotes around a value with , or : in it")
            if key not in keys:
                raise each.error(unknown("key", each.key, keys))

    def inherit(self, defaults: "Section[Model]") -> None:
        """Add the defaults that are not set here. A key such as `audio` overrides `no_audio`."""
        own = {key.removeprefix("no_") for key in self.nodes}
        self.nodes |= {
            key: node for key, node in defaults.nodes.items() if key.removeprefix("no_") not in own
        }

    def options(self) -> Model:
        declared = self._model.of("serve")
        values: dict[str, object] = {}
        for key in self.nodes:
            if key.removeprefix("no_") not in declared:
                continue
            read = declared[key].read if key in declared else None
            if read is options.path:
                values[key] = self._file(key)
            elif read is options.texts or key == "config":  # These take several values.
                values[key] = self.node(key).plain()
            else:
                values[key] = self.text(key)
        return self._model.parse("serve", values, self.error)

    def node(self, key: str) -> Node:
        """Return a key's node with its variables expanded. An absent key has the value None."""
        return variables.expanded(self.nodes.get(key, replace(self.root, value=None)))

    def text(self, key: str) -> str | None:
        value = self.node(key).value
        if isinstance(value, dict | list):
            raise self.error(
                key, f"{key} takes one value; put it in quotes if it starts with [ or {{"
            )
        if value and not value.isprintable():
            raise self.error(
                key, f"{key} holds a line break, or another character that cannot be seen"
            )
        return value or None

    def resolve_path(self, name: str) -> Path:
        """Resolve a path relative to the service file, since a service may start in any folder."""
        return self.root.folder.absolute() / Path(name).expanduser()

    def error(self, key: str, message: str) -> UsageError:
        return self.nodes.get(key, self.root).error(message)

    @contextlib.contextmanager
    def locating_errors(self, key: str) -> Iterator[None]:
        """Give this key's line number to any usage error in the block that has none of its own."""
        try:
            yield
        except UsageError as error:
            if str(error).startswith(self.root.where.rpartition(":")[0] + ":"):
                raise
            raise self.error(key, str(error)) from None

    def _file(self, key: str) -> Path | None:
        text = self.text(key)
        path = self.resolve_path(text) if text else None
        if path and not path.is_file():
            raise self.error(key, f"{key}: there is no file {path}")
        return path


def pairs(node: Node, owner: str) -> dict[str, Node]:
    if node.value is not None and not isinstance(node.value, dict):
        raise node.error(f"{owner} takes 'key: value' pairs, each on an indented line")
    return node.value or {}
