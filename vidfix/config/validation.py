"""Checks one stage's or the output's settings, and explains what is wrong with them."""

import re
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from vidfix import stages
from vidfix.config.document import Node, canonical
from vidfix.config.migration import migrated
from vidfix.config.model import Entry
from vidfix.config.parameters import Parameter, parameters
from vidfix.errors import UsageError, unknown

Model = TypeVar("Model", bound=BaseModel)

DECIMAL_COMMA = "write decimals with a point, not a comma"
_ALIASES = {"h265": "hevc", "libx265": "hevc", "libx264": "h264", "h.264": "h264", "h.265": "hevc"}


def stage_entry(name: str, body: Node) -> Entry:
    try:
        kind = stages.find(name)
    except UsageError as error:
        raise body.error(str(error)) from error
    settings = migrated(name, dict(mapping(body, name)))
    method = kind.default_method
    if method and (chosen := settings.pop("method", None)) is not None:
        spellings = {canonical(each): each for each in kind.methods}
        method = spellings.get(canonical(str(chosen.plain())), "")
        if not method:
            raise chosen.error(unknown(f"{name} method", chosen.plain(), kind.methods))
    for key, node in settings.items():
        methods_with_key = [
            other for other, model in kind.methods.items() if key in model.model_fields
        ]
        if methods_with_key and method not in methods_with_key:
            raise node.error(
                f"'{key}' does not apply to {name} with method {method}; "
                f"it belongs to method {', '.join(methods_with_key)}"
            )
    extra_keys = ["method"] if method else []
    stage = validated(kind.methods[method], Node(settings, body.where), name, extra_keys)
    return Entry(name, method, stage)


def validated(model: type[Model], body: Node, owner: str, extra_keys: list[str]) -> Model:
    settings = mapping(body, owner)
    known = {canonical(each.name): each for each in parameters(model)} if settings else {}
    for key, node in settings.items():
        if key.isdigit():  # {gamma: 0,5} parses as gamma: 0 and a key 5.
            raise node.error(f"{owner}: stray '{key}'; {DECIMAL_COMMA}")
        if key not in known:
            raise node.error(unknown(f"{owner} parameter", key, [*known, *extra_keys]))
    values = {known[key].name: _value(known[key], node, owner) for key, node in settings.items()}
    try:
        return model.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        key = canonical(str(first["loc"][0])) if first["loc"] else ""
        if first["type"] == "value_error" or key not in settings:
            cause = first["msg"].removeprefix("Value error, ")
            subject = f"{owner}.{key}".rstrip(".")
            raise settings.get(key, body).error(f"{subject}: {cause}") from None
        raise _invalid_value(known[key], settings[key], owner) from None


def mapping(node: Node, owner: str) -> dict[str, Node]:
    """Return a node's keys and values. An empty body has none."""
    if node.value is not None and not isinstance(node.value, dict):
        raise node.error(f"{owner} takes 'key: value' pairs, not '{_as_written(node.plain())}'")
    return node.value or {}


def _value(parameter: Parameter, node: Node, owner: str) -> Any:
    value = node.plain()
    word = canonical(value) if isinstance(value, str) else None
    if parameter.type == "area":
        return None if word == "none" else _area(node, owner)
    for choice in parameter.choices:
        if canonical(str(choice)) in (word, _ALIASES.get(word or "")):
            return choice
    if parameter.optional and word == "auto":
        return None
    if parameter.type in ("integer", "number") and isinstance(value, str):
        try:
            return float(value.replace("\u2212", "-"))  # 1e1 and 5.0 count as whole numbers too.
        except ValueError:
            raise _invalid_value(parameter, node, owner) from None
    return value


def _area(node: Node, owner: str) -> Any:
    value = node.plain()
    if isinstance(value, str | Path):
        path = (node.folder / Path(value).expanduser()).absolute()
        if not path.is_file():
            raise node.error(f"{owner}: the mask image {path} does not exist")
        return path
    single = isinstance(value, list) and value and not isinstance(value[0], list)
    return [value] if single else value


def _as_written(value: object) -> str:
    """Format a value as in YAML, without the quotes that Python would put around each item."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_written(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(_as_written, value))}]" if isinstance(value, list) else str(value)


def _invalid_value(parameter: Parameter, node: Node, owner: str) -> UsageError:
    value = node.plain()
    if parameter.choices and value is not None:
        return node.error(unknown(f"{owner}.{parameter.name}", value, map(str, parameter.choices)))
    given = "but has no value" if value is None else f"not '{_as_written(value)}'"
    hint = f"; {DECIMAL_COMMA}" if re.fullmatch(r"-?\d+,\d+", str(value)) else ""
    return node.error(f"{owner}.{parameter.name} must be {parameter.accepts}, {given}{hint}")
