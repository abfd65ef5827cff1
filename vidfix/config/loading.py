"""Puts a config together from a file, appended stages and overrides."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, get_args

from vidfix.config import bundle, document
from vidfix.config.document import Node, canonical
from vidfix.config.model import FORMAT_VERSION, MAX_STAGES, Config, Entry, OutputSettings
from vidfix.config.validation import DECIMAL_COMMA, mapping, stage_entry, validated
from vidfix.devices import Device
from vidfix.errors import UsageError, unknown
from vidfix.quality import catalogue
from vidfix.stage import Quality, Stage
from vidfix.vocabulary import spelled

ConfigSource: TypeAlias = (
    str | os.PathLike[str] | Mapping[str, Any] | Sequence[str | Mapping[str, Any] | Stage] | None
)

# Each of these options sets the parameter of its name and type, in every stage that has one.
CHAIN_PARAMETERS = {"quality": Quality, "device": Device}
_SECTIONS = ("stages", "metrics", "output", "version")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])(?!\s*\[)")


def load(
    source: ConfigSource = None,
    appended: Sequence[str] = (),
    overrides: Sequence[str] = (),
    output: Mapping[str, object] | None = None,
    **chain_parameters: str | None,
) -> Config:
    """Validate a config with the command line's `--stage`, `--set` and other flags applied."""
    if source is None:
        source = [] if appended else "auto"
    file = _locate(source) if isinstance(source, str | os.PathLike) else None
    root = document.from_file(file) if file else document.from_python(source, "config")
    given = {key: value for key, value in (output or {}).items() if value is not None}
    encoder_flags = {key: Node(value, f"--{key}") for key, value in given.items()}
    config = from_document(root, appended, overrides, encoder_flags)
    for key, value in chain_parameters.items():
        config = set_in_every_stage(config, key, Node(value, f"--{key}"), overrides)
    return replace(config, file=file)


def from_document(
    root: Node, appended: Sequence[str], overrides: Sequence[str], output: dict[str, Node]
) -> Config:
    """Validate a config that has been parsed already, or is part of another file, like `load`."""
    sections = _sections(root)
    listed = [_name_and_body(node) for node in _items(sections["stages"])]
    listed += [_stage_flag(text) for text in appended]
    if len(listed) > MAX_STAGES:
        raise listed[MAX_STAGES][1].error(f"a chain may have {MAX_STAGES} stages at most")
    for text in overrides:
        listed = _overridden(listed, text)
    entries = tuple(_entry(name, body) for name, body in listed)
    return Config(entries, _metrics(sections["metrics"]), _output(sections["output"], output))


def set_in_every_stage(config: Config, key: str, node: Node, overrides: Sequence[str]) -> Config:
    """Set one of `CHAIN_PARAMETERS` wherever a stage has it, unless an override has set it."""
    if node.value is None:
        return config
    choices = get_args(CHAIN_PARAMETERS[key])
    choice = str(node.plain()).strip().lower()
    if choice not in choices:
        raise node.error(unknown(key, choice, choices))
    overridden = {_assignment(text, node)[0] for text in overrides}

    def changed(entry: Entry) -> Entry:
        field = type(entry.stage).model_fields.get(key)
        has_it = field and get_args(field.annotation) == choices
        if not has_it or f"{entry.name}.{key}" in overridden:
            return entry
        return replace(entry, stage=entry.stage.model_copy(update={key: choice}))

    return replace(config, entries=tuple(map(changed, config.entries)))


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    return path if path.exists() and not path.is_dir() else bundle.path(os.fspath(source))


def _sections(root: Node) -> dict[str, Node]:
    if root.value is None:
        raise root.error("the config is empty; it needs a 'stages:' list")
    given = {"stages": root} if isinstance(root.value, list) else mapping(root, "a config")
    version = given.get("version")
    if version and str(version.plain()).removesuffix(".0") != str(FORMAT_VERSION):
        raise version.error(f"this vidfix reads config version {FORMAT_VERSION}; upgrade it")
    for key, node in given.items():
        if key not in _SECTIONS:
            raise node.error(unknown("key", key, _SECTIONS))
    if "stages" not in given:
        raise root.error("the config needs a 'stages:' list; 'stages: []' changes nothing")
    return dict.fromkeys(_SECTIONS, Node(None, root.where)) | given


def _items(node: Node) -> list[Node]:
    if isinstance(node.value, dict):
        raise node.error("this must be a list: start each item with '- '")
    if isinstance(node.value, list):
        return node.value
    return [node] if node.value else []


def _name_and_body(item: Node) -> tuple[str, Node]:
    """Split an item of the `stages` list into the stage's name and its body."""
    if isinstance(item.value, Stage):
        return type(item.value).__name__.lower(), item
    if isinstance(item.value, str):
        if item.value.startswith("-"):
            raise item.error(f"put a space after the '-' in '{item.value}'")
        if ":" in item.value and "=" in item.value:
            return _stage_flag(item.value, item)
        return canonical(item.value), replace(item, value=None)
    if not isinstance(item.value, dict) or not item.value:
        raise item.error("a stage is written '- name' or '- name: {key: value}'")
    (name, body), *others = item.value.items()
    if others:
        key, node = others[0]
        raise node.error(f"indent '{key}' further than '{name}', or start it with '- '")
    return name, body


def _stage_flag(text: str, origin: Node | None = None) -> tuple[str, Node]:
    origin = origin or Node(None, f"{spelled('stage')} {text}")
    name, _, rest = text.partition(":")
    settings: dict[str, Node] = {}
    for assignment in filter(str.strip, _COMMA_OUTSIDE_BRACKETS.split(rest)):
        key, node = _assignment(assignment, origin)
        if key in settings:
            raise origin.error(f"'{key}' is given twice")
        settings[key] = node
    return canonical(name), replace(origin, value=settings)


def _assignment(text: str, origin: Node) -> tuple[str, Node]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise origin.error(DECIMAL_COMMA if key.isdigit() else f"write '{key}' as key=value")
    if value.startswith("["):
        return canonical(key), document.from_flag(value, origin.where)
    return canonical(key), replace(origin, value=value or None)


def _overridden(listed: list[tuple[str, Node]], text: str) -> list[tuple[str, Node]]:
    origin = Node(None, f"{spelled('set')} {text}")
    target, node = _assignment(text, origin)
    stage, dot, key = target.partition(".")
    names = [name for name, _ in listed]
    if not dot:
        raise origin.error("write it as STAGE.KEY=VALUE")
    if stage not in names:
        raise origin.error(f"the chain ({', '.join(names) or 'empty'}) has no stage '{stage}'")
    return [
        (name, replace(body, value=mapping(body, name) | {key: node}) if name == stage else body)
        for name, body in listed
    ]


def _entry(name: str, body: Node) -> Entry:
    return Entry(name, "", body.value) if isinstance(body.value, Stage) else stage_entry(name, body)


def _metrics(section: Node) -> tuple[str, ...]:
    names: list[str] = []
    for node in _items(section):
        try:
            names += catalogue.choose([canonical(str(node.plain()))], has_reference=False)
        except UsageError as error:
            raise node.error(str(error)) from error
    return tuple(dict.fromkeys(names))


def _output(section: Node, given: dict[str, Node]) -> OutputSettings:
    settings = mapping(section, "output")
    # A flag also wins over a setting that it contradicts.
    for flag, contradicted in (("lossless", "crf"), ("crf", "lossless")):
        if flag in given:
            settings = {key: node for key, node in settings.items() if key != contradicted}
    return validated(OutputSettings, replace(section, value=settings | given), "output", [])
