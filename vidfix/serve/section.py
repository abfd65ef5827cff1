"""Hands one group of keys in a service's file to its model, and gives each refusal its line."""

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
    """Variables are looked up only as a key is read, so a camera left out needs no password."""

    def __init__(
        self, node: Node, owner: str, model: type[Model], others: Collection[str] = ()
    ) -> None:
        """`others` are the keys beside the model's, which the caller reads."""
        self.root, self.nodes, self._model = node, dict(pairs(node, owner)), model
        keys = [*model.accepted_keys("serve"), *others]
        for key, each in self.nodes.items():
            if not re.fullmatch(r"\w+", key):  # it may be a piece of a password
                raise each.error("this is not a key; put quotes around a value with , or : in it")
            if key not in keys:
                raise each.error(unknown("key", each.key, keys))

    def inherit(self, defaults: "Section[Model]") -> None:
        """A key such as `audio` also overrides its opposite, `no_audio`."""
        own = {key.removeprefix("no_") for key in self.nodes}
        self.nodes |= {
            k: node for k, node in defaults.nodes.items() if k.removeprefix("no_") not in own
        }

    def options(self) -> Model:
        declared, values = self._model.of("serve"), dict[str, object]()
        for key in (key for key in self.nodes if key.removeprefix("no_") in declared):
            read = declared[key].read if key in declared else None
            if read is options.path:
                values[key] = self._file(key)
            else:
                takes_several = read is options.texts or key == "config"
                values[key] = self.node(key).plain() if takes_several else self.text(key)
        return self._model.parse("serve", values, self.error)

    def node(self, key: str) -> Node:
        """Return a key's value, with its variables replaced. An absent key has None."""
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

    def beside_file(self, name: str) -> Path:
        """A service is started in any folder, so names are relative to its file."""
        return self.root.folder.absolute() / Path(name).expanduser()

    def error(self, key: str, message: str) -> UsageError:
        return self.nodes.get(key, self.root).error(message)

    @contextlib.contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Give this key's line to what is refused meanwhile, unless that has its own line."""
        try:
            yield
        except UsageError as error:
            if str(error).startswith(self.root.where.rpartition(":")[0] + ":"):
                raise
            raise self.error(key, str(error)) from None

    def _file(self, key: str) -> Path | None:
        path = self.beside_file(text) if (text := self.text(key)) else None
        if path and not path.is_file():
            raise self.error(key, f"{key}: there is no file {path}")
        return path


def pairs(node: Node, owner: str) -> dict[str, Node]:
    if node.value is not None and not isinstance(node.value, dict):
        raise node.error(f"{owner} takes 'key: value' pairs, each on an indented line")
    return node.value or {}
