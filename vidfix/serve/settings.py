"""Declares the keys of the service file, and holds its settings once they have been checked."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from vidfix.config import Config
from vidfix.engine.destination import Destination
from vidfix.media.writing.staging import FileSignature
from vidfix.notation import count, switch
from vidfix.options import Options, RunOptions, option, path
from vidfix.pages.hosting import Endpoint

_HOST_NAME = r"[\w-]{1,63}(\.[\w-]{1,63})*\.?"
_IPV6 = r"[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*"


def _host(text: str) -> str:
    if not re.fullmatch(f"{_HOST_NAME}|{_IPV6}", text):
        raise ValueError("must be a name or a number alone, with no port")
    return text


def _topic(text: str) -> str:
    if not re.fullmatch(r"[\w-]+(/[\w-]+)*", text, re.ASCII) or len(text) > 200:
        raise ValueError(
            "is wrong: a topic has only letters, digits, _ and -, and / between levels"
        )
    return text


class ServiceOptions(Options):
    listen: Endpoint = option(
        "serve",
        Endpoint.parse,
        "[HOST:]PORT",
        "Where to serve.",
        default=Endpoint("127.0.0.1", 8555),
    )
    token: str | None = option("serve", str, "WORD", "What every request must bring.")
    max_viewers: int = option("serve", count(10_000), "N", "Streams of each camera.", default=32)


class MqttSettings(Options):
    host: str = option("serve", _host, "NAME", "The broker.", default="")
    port: int = option("serve", count(65_535), "N", "By default 1883, or 8883 with TLS.", default=0)
    username: str | None = option("serve", str, "NAME", "For the broker's login.")
    password: str | None = option("serve", str, "WORD", "For the broker's login.")
    tls: bool = option("serve", switch, None, "Encrypt the connection.", default=False)
    ca_file: Path | None = option("serve", path, "FILE", "Trust the certificates in this file.")
    topic: str = option("serve", _topic, "TOPIC", "What its topics begin with.", default="vidfix")
    discovery_prefix: str = option(
        "serve", _topic, "TOPIC", "Home Assistant's.", default="homeassistant"
    )


class CameraOptions(RunOptions):
    metrics: bool = option(
        "serve", switch, None, "Write metrics beside a recording.", default=False
    )


@dataclass(frozen=True)
class CameraSettings:
    """Holds one camera's settings. A reload restarts the camera if they no longer compare equal."""

    name: str
    input: str = field(repr=False)
    options: CameraOptions
    config: Config
    destination: Destination | None = field(repr=False)
    # These make a mask file that was edited count as a change of settings.
    mask_signatures: tuple[FileSignature | None, ...]
    # These are the values that its addresses took from environment variables.
    secrets: frozenset[str] = field(repr=False)


@dataclass(frozen=True)
class ServiceSettings:
    listen: Endpoint
    token: str | None = field(repr=False)
    max_viewers: int  # The limit applies to each camera.
    cameras: dict[str, CameraSettings]
    mqtt: MqttSettings | None = field(repr=False)
