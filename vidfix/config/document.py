"""Reads YAML as people save and type it, into values that remember where they were written.

Scalars stay text until a parameter's type says what they are. So `1e-3`, `"5"`, `010` and `off`
mean what they seem to, whatever YAML 1.1 would make of them.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from vidfix.errors import UsageError

MAX_BYTES = 1_000_000
MAX_DEPTH = 20  # levels of nesting

_UNDECODED = "\ufffd"
# Editors and web pages slip these into text: hard spaces, zero-width marks and DOS's end of file.
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\ufeff\u200b\x1a")
_YAML_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {"str", "int", "float", "bool", "null", "map", "seq", "merge", "timestamp", "value"}


@dataclass(frozen=True)
class Node:
    """Holds a scalar, a list of nodes or a dict of nodes, with the place where it was written."""

    value: Any
    where: str  # "rain.yaml:3", or the flag that gave the value
    folder: Path = field(default_factory=Path)  # what a path in the value is relative to
    key: str = ""  # the key that this value stands under, as it was spelled

    def error(self, message: str) -> UsageError:
        return UsageError(f"{self.where}: {message}")

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value


def canonical(word: str) -> str:
    """Return one spelling for all the ways to write a name."""
    word = re.sub(r"[-\s]+", "_", word.strip().lower())
    word = word.replace("color", "colour").replace("gray", "grey").replace("center", "centre")
    return word.replace("alize", "alise").replace("imize", "imise")


def from_python(value: object, where: str) -> Node:
    if hasattr(value, "tolist"):  # numpy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Mapping):
        value = {canonical(str(key)): from_python(item, where) for key, item in value.items()}
    elif isinstance(value, list | tuple):
        value = [from_python(item, where) for item in value]
    return Node(value, where)


def from_file(path: Path) -> Node:
    return from_text(read_text(path), path)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from error
    # A legacy code page does no harm in a comment. In a value it is refused later, and not guessed.
    text = data.decode(json.detect_encoding(data), errors="replace").translate(_INVISIBLE)
    if "\0" in text:
        raise UsageError(f"{path}: this is not a text file; give the YAML here, not the video")
    if len(data) > MAX_BYTES:
        raise UsageError(f"{path}: a config may be 1 MB at most")
    return text


def from_text(text: str, path: Path, *, confidential: bool = False) -> Node:
    """Parse YAML text. Errors quote nothing of a `confidential` text, which may hold passwords."""
    return _Reader(str(path), path.parent, numbered=True, confidential=confidential).read(text)


def from_flag(text: str, where: str) -> Node:
    return _Reader(where, Path(), numbered=False).read(text)


class _Reader:
    def __init__(
        self, name: str, folder: Path, *, numbered: bool, confidential: bool = False
    ) -> None:
        self._name, self._folder, self._numbered = name, folder, numbered
        self._budget = MAX_BYTES  # This limits the size once aliases are expanded.
        self._may_quote = not confidential

    def read(self, text: str) -> Node:
        lines = re.split(r"\r*\n|\r", text)
        for number, line in enumerate(lines):
            if re.match(r" *\t\s*[^#\s]", line):
                raise UsageError(f"{self._at(number)}: indent with spaces, not tabs")
        text = re.sub(r"[\x7f-\x9f\u2028\u2029]", _UNDECODED, "\n".join(lines).replace("\t", " "))
        try:
            self._check_depth(text)
            root = yaml.compose(text, _loader())
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line if error.problem_mark else 0
            is_quoted = self._may_quote and any(lines[line : line + 1])
            near = f" at '{lines[line].strip()[:40]}'" if is_quoted else ""
            problem = ", ".join(filter(None, (error.context, error.problem)))
            if not self._may_quote:  # A password that starts with * reads as an alias.
                problem = re.sub(r" '[^']{2,}'", "", problem)
            raise UsageError(f"{self._at(line)}: not valid YAML{near}: {problem}") from error
        except yaml.YAMLError as error:
            raise UsageError(f"{self._name}: this is not YAML text") from error
        return self._convert(root, 0) if root else Node(None, self._at(0))

    def _at(self, line: int) -> str:
        return f"{self._name}:{line + 1}" if self._numbered else self._name

    def _check_depth(self, text: str) -> None:
        """Refuse deep nesting before `yaml.compose` is called, since that recurses."""
        depth = 0
        for event in yaml.parse(text, _loader()):
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            if depth > MAX_DEPTH and event.start_mark:
                raise UsageError(f"{self._at(event.start_mark.line)}: nested too deeply")

    def _convert(self, node: yaml.Node, depth: int, line: int | None = None) -> Node:
        where = self._at(node.start_mark.line if line is None else line)
        self._budget -= 2 + (len(node.value) if isinstance(node, yaml.ScalarNode) else 0)
        if self._budget < 0 or depth > MAX_DEPTH:
            raise UsageError(f"{where}: the config is over 1 MB once its aliases are expanded")
        tag = node.tag.removeprefix(_YAML_TAG)
        if tag not in _PLAIN_TAGS:
            shown = f"the tag '{tag}'" if self._may_quote else "an unquoted ! starts a tag, which"
            raise UsageError(f"{where}: {shown} is not allowed in a config")
        value: object
        if isinstance(node, yaml.MappingNode):
            value = self._mapping(node, depth + 1)
        elif isinstance(node, yaml.SequenceNode):
            value = [self._convert(item, depth + 1) for item in node.value]
        elif _UNDECODED in node.value:
            shown = f"'{node.value}'" if self._may_quote else "this"
            raise UsageError(f"{where}: {shown} is not UTF-8; save the file as UTF-8")
        else:
            value = None if tag == "null" else node.value.strip()
        return Node(value, where, self._folder)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        own: dict[str, Node] = {}
        for key_node, value_node in node.value:
            key = self._convert(key_node, depth)
            if not isinstance(key.value, str):
                raise key.error("a key must be a plain word")
            name = canonical(key.value)
            value = self._convert(value_node, depth, key_node.start_mark.line)
            if name in own:
                raise key.error(f"'{key.value}' is given twice; the first is at {own[name].where}")
            if name != "<<":
                own[name] = replace(value, key=key.value)
                continue
            for source in value.value if isinstance(value.value, list) else [value]:
                if not isinstance(source.value, dict):
                    raise key.error("'<<' merges mappings only")
                merged = source.value | merged
        return merged | own


def _loader() -> Any:
    return getattr(yaml, "CSafeLoader", yaml.SafeLoader)
