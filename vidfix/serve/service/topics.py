"""Builds the MQTT topics for each camera's state, and for Home Assistant's discovery of it."""

import json
import re
import zlib
from collections.abc import Collection

from vidfix import __version__, vocabulary
from vidfix.filter import Treatment
from vidfix.serve.service.camera import STATES, Status
from vidfix.serve.settings import CameraSettings, MqttSettings

_PAYLOADS = {True: "ON", False: "OFF", None: "None"}  # Home Assistant reads "None" as unknown.
_ICONS = {
    "state": "mdi:cctv",
    "precipitation": "mdi:weather-snowy-rainy",
    "haze": "mdi:weather-fog",
    "darkness": "mdi:weather-night",
    "noise": "mdi:grain",
}
_PROBLEM = {"device_class": "problem", "entity_category": "diagnostic"}


def availability(settings: MqttSettings, only: Collection[str]) -> str:
    """Return the service's availability topic.

    Services that share a file through `--only` start and stop separately, so each has its own.
    """
    topic = f"{settings.topic}/available"
    return f"{topic}-{_checksum(','.join(sorted(only)))}" if only else topic


def of_camera(
    settings: MqttSettings, availability_topic: str, camera: CameraSettings, status: Status
) -> dict[str, str]:
    """Return one camera's state and discovery payloads, by topic."""
    level = _level(camera.name)
    device = f"{_level(settings.topic)}_{level}"
    common = {
        "availability_topic": availability_topic,
        "device": {"identifiers": [device], "name": camera.name, "model": "vidfix camera"},
        "origin": {"name": "vidfix", "sw_version": __version__},
    }
    payloads = {}

    def add(component: str, key: str, payload: str, **details: object) -> None:
        topic = f"{settings.topic}/{level}/{key}"
        entity = {"name": vocabulary.condition(key).capitalize(), "unique_id": f"{device}_{key}"}
        entity["state_topic"] = topic
        if key in _ICONS:
            entity["icon"] = _ICONS[key]
        discovery = f"{settings.discovery_prefix}/{component}/{device}/{key}/config"
        payloads[discovery] = json.dumps(entity | details | common)
        payloads[topic] = payload

    add("sensor", "state", status.state, device_class="enum", options=STATES)
    add("binary_sensor", "overloaded", _PAYLOADS[status.overloaded], **_PROBLEM)
    for _, stage in camera.config.stages:
        if isinstance(stage, Treatment):
            add("binary_sensor", stage.condition, _PAYLOADS[status.conditions.get(stage.condition)])
    return payloads


def _level(name: str) -> str:
    """Return a name as one topic level, in the characters that discovery allows.

    A name that had to be changed gets a checksum, so that different names stay different.
    """
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name)
    return name if plain == name else f"{plain}-{_checksum(name)}"


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"
