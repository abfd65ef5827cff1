"""Defines a config that has passed validation."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import yaml
from pydantic import BaseModel, ConfigDict

from vidfix.media.formats import Encoding, Preset
from vidfix.stage import Stage, param

FORMAT_VERSION = 1
MAX_STAGES = 64


class OutputSettings(BaseModel):
    """How video is encoded."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    codec: Literal["h264", "hevc", "vp9", "av1", "ffv1", "mjpeg", "prores"] | None = param(
        None, "The video codec; by default the one that suits the container."
    )
    crf: int | None = param(None, "Quality: lower is better and larger.", 0, 63)
    preset: Preset | None = param(None, "The encoder's trade of speed for size.")
    lossless: bool = param(False, "Encode without any loss.")
    hardware: Literal["auto", "nvenc", "qsv", "amf", "videotoolbox", "mf", "v4l2m2m"] | None = (
        param(None, "Decode and encode on a GPU or media engine, if one opens.")
    )
    depth: Literal[8, 10] | None = param(
        None, "Bits a sample. By default HDR keeps 10 where the output can hold it; 8 tone-maps it."
    )

    @property
    def encoding(self) -> Encoding:
        return Encoding(**self.model_dump())


@dataclass(frozen=True)
class Entry:
    """Holds one stage of a chain. `method` is empty for a stage that has no variants."""

    name: str
    method: str
    stage: Stage

    def settings(self) -> dict[str, Any]:
        """Return the method and the parameters that differ from their defaults, as plain values."""
        chosen = self.stage.model_dump(mode="json", exclude_defaults=True)
        return {"method": self.method, **chosen} if self.method else chosen


@dataclass(frozen=True)
class Config:
    entries: tuple[Entry, ...] = ()
    metrics: tuple[str, ...] = ()
    output: OutputSettings = field(default_factory=OutputSettings)
    file: Path | None = None

    @property
    def stages(self) -> list[tuple[str, Stage]]:
        return [(entry.name, entry.stage) for entry in self.entries]

    @property
    def masks(self) -> list[Path]:
        """Return the paths of the mask images that the stages read."""
        areas = (area for _, stage in self.stages for area in (stage.region, stage.exclude))
        return [area for area in areas if isinstance(area, Path)]

    def as_mapping(self) -> dict[str, Any]:
        """Return plain values that `load` turns back into this config."""
        stages = [{e.name: e.settings()} if e.settings() else e.name for e in self.entries]
        extras = {
            "metrics": list(self.metrics),
            "output": self.output.model_dump(exclude_defaults=True),
        }
        return {"stages": stages, **{key: value for key, value in extras.items() if value}}

    def as_yaml(self) -> str:
        mapping = self.as_mapping()
        return yaml.safe_dump(
            mapping, sort_keys=False, allow_unicode=True, default_flow_style=False
        )
