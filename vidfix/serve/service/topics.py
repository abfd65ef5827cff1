"""What an MQTT broker should hold: each camera's state, and Home Assistant's discovery of it."""

import json
import re
import zlib
from collections.abc import Collection

from vidfix import __version__, vocabulary
from vidfix.filter import Treatment
from vidfix.serve.service.camera import STATES, Status
from vidfix.serve.settings import CameraSettings, MqttSettings

_PAYLOADS = {True: "ON", False: "OFF", None: "None"}  # the last is Home Assistant's "unknown"
_ICONS = {
    "state": "mdi:cctv",
    "precipitation": "mdi:weather-snowy-rainy",
    "haze": "mdi:weather-fog",
    "darkness": "mdi:weather-night",
    "noise": "mdi:grain",
}
_PROBLEM = {"device_class": "problem", "entity_category": "diagnostic"}


def availability(settings: MqttSettings, only: Collection[str]) -> str:
    """Services that share a file by `--only` come and go apart, so each has its own."""
    return f"{settings.topic}/available" + (f"-{_mark(','.join(sorted(only)))}" if only else "")


def of_camera(
    settings: MqttSettings, available: str, camera: CameraSettings, status: Status
) -> dict[str, str]:
    """Payloads by topic."""
    level = _level(camera.name)
    device = f"{_level(settings.topic)}_{level}"
    common = {
        "availability_topic": available,
        "device": {"identifiers": [device], "name": camera.name, "model": "vidfix camera"},
        "origin": {"name": "vidfix", "sw_version": __version__},
    }
    payloads = {}

    def add(component: str, key: str, payload: str, **details: object) -> None:
        topic = f"{settings.topic}/{level}/{key}"
        entity = {"name": vocabulary.condition(key).capitalize(), "unique_id": f"{device}_{key}"}
        entity |= {"state_topic": topic} | ({"icon": _ICONS[key]} if key in _ICONS else {})
        discovery = f"{settings.discovery_prefix}/{component}/{device}/{key}/config"
        payloads.update({discovery: json.dumps(entity | details | common), topic: payload})

    add("sensor", "state", status.state, device_class="enum", options=STATES)
    add("binary_sensor", "overloaded", _PAYLOADS[status.overloaded], **_PROBLEM)
    for _, stage in camera.config.stages:
        if isinstance(stage, Treatment):
            add("binary_sensor", stage.condition, _PAYLOADS[status.conditions.get(stage.condition)])
    return payloads


def _level(name: str) -> str:
    """One level of a topic, in the signs that discovery allows. Names that differ still do."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "_", name)
    return name if plain == name else f"{plain}-{_mark(name)}"


def _mark(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"
