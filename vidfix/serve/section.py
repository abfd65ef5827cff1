"""One group of keys in a service's file. Every refusal names its line."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from pydantic import TypeAdapter, ValidationError

from vidfix.config.document import Node
from vidfix.errors import UsageError, unknown
from vidfix.serve import variables

Value = TypeVar("Value")

_FLAG = re.compile(r"(?<!\S)--([a-z][a-z-]*)")


class Section:
    """Variables are looked up only as a key is read, so a camera left out needs no password."""

    def __init__(self, node: Node, owner: str, keys: Collection[str]) -> None:
        self.where, self.written = node, pairs(node, owner)
        for key, each in self.written.items():
            if not re.fullmatch(r"\w+", key):  # it may be a piece of a password
                raise each.error("this is not a key; put quotes around a value with , or : in it")
            if key not in keys:
                raise each.error(unknown("key", each.key, keys))

    def inherit(self, defaults: "Section") -> None:
        self.written = defaults.written | self.written

    def node(self, key: str) -> Node:
        """One with no value, if the key is absent."""
        return variables.expanded(self.written.get(key, replace(self.where, value=None)))

    def text(self, key: str) -> str | None:
        return _scalar(self.node(key), key)

    def texts(self, key: str) -> list[str]:
        node = self.node(key)
        items = node.value if isinstance(node.value, list) else [node]
        return [text for item in items if (text := _scalar(item, key))]

    def flag(self, key: str) -> bool:
        try:
            return TypeAdapter(bool).validate_python(self.text(key) or False)
        except ValidationError:
            raise self.node(key).error(f"{key} must be true or false") from None

    def count(self, key: str, most: int) -> int | None:
        text = self.text(key)
        if text is None:
            return None
        digits = re.fullmatch(r"\+?(\d{1,9})(\.0*)?", text)
        if not digits or not 1 <= int(digits[1]) <= most:
            raise self.node(key).error(f"{key} must be a whole number from 1 to {most}")
        return int(digits[1])

    def file(self, key: str) -> Path | None:
        """One that exists."""
        text = self.text(key)
        path = self.beside_file(text) if text else None
        if path and not path.is_file():
            raise self.node(key).error(f"{key}: there is no file {path}")
        return path

    def beside_file(self, name: str) -> Path:
        """A service is started in any folder, so names are relative to its file."""
        return self.where.folder.absolute() / Path(name).expanduser()

    def parsed(self, key: str, parse: Callable[[str], Value]) -> Value | None:
        text = self.text(key)
        with self.blaming(key):
            return None if text is None else parse(text)

    @contextlib.contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Give this key's line to what `run`'s own checks refuse, and call their flags keys."""
        node = self.written.get(key, self.where)
        try:
            yield
        except UsageError as error:
            if str(error).startswith(node.where.rpartition(":")[0] + ":"):
                raise  # it names a line of this file already
            raise node.error(flags_as_keys(str(error))) from None


def pairs(node: Node, owner: str) -> dict[str, Node]:
    if node.value is not None and not isinstance(node.value, dict):
        raise node.error(f"{owner} takes 'key: value' pairs, each on an indented line")
    return node.value or {}


def flags_as_keys(message: str) -> str:
    """Advice for `run`, such as "see --ca-file", in the words of the file."""
    return _FLAG.sub(lambda flag: flag[1].replace("-", "_"), message)


def _scalar(node: Node, key: str) -> str | None:
    if isinstance(node.value, dict | list):
        raise node.error(f"{key} takes one value; put it in quotes if it starts with [ or {{")
    if node.value and not node.value.isprintable():
        raise node.error(f"{key} holds a line break, or another character that cannot be seen")
    return node.value or None
