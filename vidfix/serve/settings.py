"""What a service's file says, once it has passed validation."""

from dataclasses import dataclass, field
from pathlib import Path

from vidfix.config import Config
from vidfix.engine.outputs import Destination
from vidfix.media.source import InputOptions
from vidfix.media.writing.staging import Stamp
from vidfix.pages.hosting import Endpoint
from vidfix.serve.retention import Keep


@dataclass(frozen=True)
class CameraSettings:
    """A reload restarts a camera if its settings no longer compare equal."""

    name: str
    input: str = field(repr=False)
    input_options: InputOptions
    config: Config
    destination: Destination | None = field(repr=False)
    sound: bool
    side_by_side: bool
    threads: int | None
    keep: Keep | None
    mask_stamps: tuple[Stamp | None, ...]  # so that a mask that was drawn again is a change
    secrets: frozenset[str] = field(repr=False)  # what its addresses took from the environment


@dataclass(frozen=True)
class MqttSettings:
    host: str
    port: int
    username: str | None
    password: str | None = field(repr=False)
    tls: bool
    ca_file: Path | None
    topic: str
    discovery_prefix: str


@dataclass(frozen=True)
class Settings:
    listen: Endpoint
    token: str | None = field(repr=False)
    max_viewers: int  # of each camera
    cameras: dict[str, CameraSettings]
    mqtt: MqttSettings | None
