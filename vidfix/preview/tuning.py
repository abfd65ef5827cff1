"""Describes a session's chain to the page, and applies its edits. No request can name a file."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from vidfix import stages, vocabulary
from vidfix.config import Config, document, load
from vidfix.config.model import Entry
from vidfix.config.parameters import Parameter, parameters
from vidfix.engine import region
from vidfix.errors import UsageError
from vidfix.preview.session import Session
from vidfix.stage import Stage

# Text parameters are left out, since a plug-in might use one as a path.
_TUNABLE = ("boolean", "integer", "number", "choice", "area")


def describe(config: Config) -> list[dict[str, Any]]:
    """Return each stage's methods and controls, with their current values."""
    return [
        {
            "name": entry.name,
            "title": vocabulary.stage(entry.name),
            "condition": vocabulary.condition(getattr(entry.stage, "condition", "")),
            "method": entry.method,
            "methods": list(stages.find(entry.name).methods) if entry.method else [],
            "parameters": [
                asdict(each) | {"value": _display_value(getattr(entry.stage, each.name))}
                for each in _controls(entry.stage).values()
            ],
        }
        for entry in config.entries
    ]


class Tuner:
    """Edits a config. It remembers each method's values, so that trying another loses none."""

    def __init__(self, shape: tuple[int, ...] | None) -> None:
        self._shape = shape
        self._saved_settings: dict[tuple[int, str, str], dict[str, Any]] = {}

    def edited(self, config: Config, number: int, key: str, value: object) -> Config:
        """Return the config with one value of one stage changed."""
        entry = config.entries[number]
        settings = entry.settings()
        control = _controls(entry.stage).get(key)
        if key == "method":
            settings = self._for_method(number, entry, str(value))
        elif control is None:
            raise UsageError(f"{entry.name} has no control '{key}'")
        elif control.type == "area":
            # The brackets make the value a list, so that it can never be a path.
            value = document.from_flag(f"[{value or ''}]", key).plain() or None
        mapping = config.as_mapping()
        mapping["stages"][number] = {entry.name: settings | {key: value}}
        result = replace(load(mapping), file=config.file)
        if control and control.type == "area":
            for fault in region.faults(getattr(result.entries[number].stage, key), self._shape):
                raise UsageError(fault)
        return result

    def _for_method(self, number: int, entry: Entry, method: str) -> dict[str, Any]:
        """Return a method's earlier values, with the stage's current areas and `when`."""
        settings = self._saved_settings[number, entry.name, entry.method] = entry.settings()
        wanted = stages.find(entry.name).methods.get(method, Stage).model_fields
        current = type(entry.stage).model_fields
        common = {*Stage.model_fields, "when"} & wanted.keys() & current.keys()
        earlier = self._saved_settings.get((number, entry.name, method), {})
        own = {key: value for key, value in earlier.items() if key not in common}
        return own | {key: value for key, value in settings.items() if key in common}


def enabled_config(session: Session) -> Config:
    """Return the session's config without the stages that are switched off."""
    pairs = zip(session.config.entries, session.chain.steps, strict=False)
    return replace(session.config, entries=tuple(entry for entry, step in pairs if step.enabled))


def _controls(stage: Stage) -> dict[str, Parameter]:
    return {each.name: each for each in parameters(type(stage)) if each.type in _TUNABLE}


def _display_value(value: object) -> object:
    if isinstance(value, tuple):
        return ", ".join(str(list(rectangle)) for rectangle in value)
    return value.name if isinstance(value, Path) else value
