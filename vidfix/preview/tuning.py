"""A session's chain as a page sees and edits it. Nothing here lets a request name a file."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from vidfix import stages
from vidfix.config import Config, document, load
from vidfix.config.parameters import Parameter, parameters
from vidfix.errors import UsageError
from vidfix.preview.session import Session
from vidfix.stage import Stage

_TUNABLE = ("boolean", "integer", "number", "choice", "area")  # a plug-in's text might be a path


def describe(config: Config) -> list[dict[str, Any]]:
    """Each stage's methods and controls, with their present values."""
    return [
        {
            "name": entry.name,
            "method": entry.method,
            "methods": list(stages.find(entry.name).methods) if entry.method else [],
            "parameters": [
                asdict(each) | {"value": _shown(getattr(entry.stage, each.name))}
                for each in _controls(entry.stage).values()
            ],
        }
        for entry in config.entries
    ]


def edited(config: Config, number: int, key: str, value: object) -> Config:
    """The config with one value of one stage changed."""
    entry = config.entries[number]
    settings, control = entry.settings(), _controls(entry.stage).get(key)
    if key == "method":
        settings = {name: kept for name, kept in settings.items() if name in Stage.model_fields}
    elif control is None:
        raise UsageError(f"{entry.name} has no control '{key}'")
    elif control.type == "area":
        value = document.from_flag(f"[{value or ''}]", key).plain() or None  # a list, never a path
    mapping = config.as_mapping()
    mapping["stages"][number] = {entry.name: settings | {key: value}}
    return replace(load(mapping), file=config.file)


def as_seen(session: Session) -> Config:
    """The config less the stages that are switched off."""
    pairs = zip(session.config.entries, session.chain.steps, strict=False)
    return replace(session.config, entries=tuple(entry for entry, step in pairs if step.enabled))


def _controls(stage: Stage) -> dict[str, Parameter]:
    return {each.name: each for each in parameters(type(stage)) if each.type in _TUNABLE}


def _shown(value: object) -> object:
    if isinstance(value, tuple):
        return ", ".join(str(list(rectangle)) for rectangle in value)
    return value.name if isinstance(value, Path) else value
