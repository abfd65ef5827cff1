"""Builds the JSON Schema of a config, for editors that complete and check YAML."""

from typing import Any

from vidfix import stages
from vidfix.config.model import FORMAT_VERSION, MAX_STAGES, OutputSettings
from vidfix.quality import catalogue
from vidfix.stage import Stage

_RECTANGLE = {"type": "array", "items": {"type": "integer"}, "minItems": 4, "maxItems": 4}


def config_schema(names: list[str]) -> dict[str, Any]:
    bodies = {name: _stage_schema(stages.find(name)) for name in names}
    with_body = {
        "type": "object",
        "properties": bodies,
        "additionalProperties": False,
        "minProperties": 1,
        "maxProperties": 1,
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "vidfix config",
        "type": "object",
        "required": ["stages"],
        "additionalProperties": False,
        "properties": {
            "version": {"const": FORMAT_VERSION},
            "stages": {
                "type": "array",
                "maxItems": MAX_STAGES,
                "items": {"anyOf": [{"enum": names}, with_body]},
            },
            "metrics": {"type": "array", "items": {"enum": catalogue.names(has_reference=False)}},
            "output": OutputSettings.model_json_schema(),
        },
    }


def _stage_schema(kind: stages.StageKind) -> dict[str, Any]:
    variants: list[dict[str, Any]] = [{"type": "null"}]
    for method, model in kind.methods.items():
        schema = model.model_json_schema()
        for area in Stage.model_fields:
            schema["properties"][area]["anyOf"].append(_RECTANGLE)
        if method:
            schema["properties"]["method"] = {"const": method}
        if method != kind.default_method:
            schema["required"] = ["method"]
        variants.append(schema)
    return {"description": kind.summary, "anyOf": variants}
