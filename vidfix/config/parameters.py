"""Describes declared parameters, for validation messages, the reference and the preview."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from vidfix.stage import Stage


@dataclass(frozen=True)
class Parameter:
    name: str
    type: str  # JSON Schema's word, or "choice", or "area"
    default: Any
    help: str
    low: float | None
    high: float | None
    choices: tuple[Any, ...]
    optional: bool  # whether None, written "auto", is a value
    odd: bool

    @property
    def accepts(self) -> str:
        """Return the valid values, in words."""
        words = {
            "boolean": "true or false",
            "integer": "an odd number" if self.odd else "a whole number",
            "number": "a number",
            "area": "[x, y, width, height] rectangles or a mask image",
            "choice": f"one of {', '.join(map(str, self.choices))}",
        }.get(self.type, f"a value of type {self.type}")
        if self.low is not None and self.high is not None:
            words += f" from {self.low:.10g} to {self.high:.10g}"
        return words

    @property
    def shown_default(self) -> str:
        if self.default is None:
            return "none" if self.type == "area" else "auto"
        return str(self.default).lower() if self.type == "boolean" else str(self.default)


def parameters(model: type[BaseModel]) -> list[Parameter]:
    """Return a model's own parameters first, and then those that every stage has."""
    properties = model.model_json_schema()["properties"]
    found = [_parameter(name, schema) for name, schema in properties.items()]
    return sorted(found, key=lambda each: (each.type == "area", each.name == "when"))


def _parameter(name: str, schema: dict[str, Any]) -> Parameter:
    options = schema.get("anyOf", [schema])
    main = schema | options[0]
    choices = tuple(main.get("enum", [main["const"]] if "const" in main else ()))
    if name in Stage.model_fields:
        kind = "area"
    elif choices:
        kind = "choice"
    else:
        kind = main.get("type", "any")
    return Parameter(
        name,
        kind,
        schema.get("default"),
        schema.get("description", ""),
        main.get("minimum"),
        main.get("maximum"),
        choices,
        optional={"type": "null"} in options,
        odd=main.get("not") == {"multipleOf": 2},
    )
