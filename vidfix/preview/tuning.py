"""A session's chain as a page sees and edits it. Nothing here lets a request name a file."""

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

_TUNABLE = ("boolean", "integer", "number", "choice", "area")  # a plug-in's text might be a path


def describe(config: Config) -> list[dict[str, Any]]:
    """Each stage's methods and controls, with their present values."""
    return [
        {
            "name": entry.name,
            "title": vocabulary.stage(entry.name),
            "condition": vocabulary.condition(getattr(entry.stage, "condition", "")),
            "method": entry.method,
            "methods": list(stages.find(entry.name).methods) if entry.method else [],
            "parameters": [
                asdict(each) | {"value": _shown(getattr(entry.stage, each.name))}
                for each in _controls(entry.stage).values()
            ],
        }
        for entry in config.entries
    ]


class Tuner:
    """Edits a config. It remembers each method's values, so that trying another loses none."""

    def __init__(self, shape: tuple[int, ...] | None) -> None:
        self._shape = shape
        self._left: dict[tuple[int, str, str], dict[str, Any]] = {}

    def edited(self, config: Config, number: int, key: str, value: object) -> Config:
        """The config with one value of one stage changed."""
        entry = config.entries[number]
        settings, control = entry.settings(), _controls(entry.stage).get(key)
        if key == "method":
            settings = self._for_method(number, entry, str(value))
        elif control is None:
            raise UsageError(f"{entry.name} has no control '{key}'")
        elif control.type == "area":
            value = document.from_flag(f"[{value or ''}]", key).plain() or None  # never a path
        mapping = config.as_mapping()
        mapping["stages"][number] = {entry.name: settings | {key: value}}
        result = replace(load(mapping), file=config.file)
        if control and control.type == "area":
            for fault in region.faults(getattr(result.entries[number].stage, key), self._shape):
                raise UsageError(fault)
        return result

    def _for_method(self, number: int, entry: Entry, method: str) -> dict[str, Any]:
        """Its own earlier values, with the areas and the `when` that the stage has now."""
        settings = self._left[number, entry.name, entry.method] = entry.settings()
        wanted = stages.find(entry.name).methods.get(method, Stage).model_fields
        common = (
            {*Stage.model_fields, "when"} & wanted.keys() & type(entry.stage).model_fields.keys()
        )
        earlier = self._left.get((number, entry.name, method), {})
        own = {key: value for key, value in earlier.items() if key not in common}
        return own | {key: value for key, value in settings.items() if key in common}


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
