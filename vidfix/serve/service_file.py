"""Reads and checks the service file. A single error rejects the whole file."""

import importlib.util
from collections.abc import Collection
from pathlib import Path

from vidfix.config import document
from vidfix.config.document import Node
from vidfix.errors import UsageError, unknown
from vidfix.pages.hosting import Endpoint, is_loopback
from vidfix.serve import camera_section, variables
from vidfix.serve.section import Section, pairs
from vidfix.serve.settings import (
    CameraOptions,
    CameraSettings,
    MqttSettings,
    ServiceOptions,
    ServiceSettings,
)
from vidfix.vocabulary import spelling_keys

FORMAT_VERSION = 1
MAX_CAMERAS = 256
MQTT_PORT = 1883
MQTT_TLS_PORT = 8883
# These top-level keys are allowed in addition to those of `ServiceOptions`.
SECTIONS = "version", "defaults", "cameras", "mqtt"


def load(
    path: Path, only: Collection[str] = (), listening: Endpoint | None = None
) -> ServiceSettings:
    """Return the settings in a service file, for the cameras named in `only` or else for all.

    On a reload, `listening` is the service's current endpoint, which the file may not change.
    """
    text = variables.marked(document.read_text(path))
    try:
        with spelling_keys():
            return _settings(document.from_text(text, path, confidential=True), only, listening)
    except UsageError as error:
        raise UsageError(variables.redacted(variables.as_written(str(error)), ())) from None


def _settings(root: Node, only: Collection[str], listening: Endpoint | None) -> ServiceSettings:
    version = pairs(root, "a service's file").get("version")
    if version and str(version.value).removesuffix(".0") != str(FORMAT_VERSION):
        raise version.error(f"this vidfix reads version {FORMAT_VERSION} of this file; upgrade it")
    section = Section(root, "a service's file", ServiceOptions, SECTIONS)
    options = section.options()
    if listening and options.listen != listening:
        raise section.error("listen", f"to move from {listening}, restart the service")
    if not (options.token or is_loopback(options.listen.host)):
        raise section.error(
            "listen",
            f"{options.listen} would show every camera to the network; "
            "add a 'token:', a long random word",
        )
    mqtt = _mqtt(section.nodes["mqtt"]) if "mqtt" in section.nodes else None
    return ServiceSettings(
        options.listen, options.token, options.max_viewers, _cameras(section, only), mqtt
    )


def _cameras(section: Section[ServiceOptions], only: Collection[str]) -> dict[str, CameraSettings]:
    absent = Node(None, section.root.where)
    listed = section.nodes.get("cameras", absent)
    nodes = {camera_section.name_of(node): node for node in pairs(listed, "cameras").values()}
    if not 0 < len(nodes) <= MAX_CAMERAS:
        raise listed.error(f"'cameras:' must name 1 to {MAX_CAMERAS} cameras, each with its input")
    for name in only:
        if name not in nodes:
            raise listed.error(f"--only: {unknown('camera', name, nodes)}")
    defaults = Section(section.nodes.get("defaults", absent), "defaults", CameraOptions)
    cameras: dict[str, CameraSettings] = {}
    writers: dict[str, str] = {}  # This maps each output to the camera that writes it.
    for name in nodes:
        if only and name not in only:
            continue
        cameras[name] = camera_section.read(nodes[name], defaults)
        if destination := cameras[name].destination:
            first = writers.setdefault(destination.target.name, name)
            if first != name:
                raise nodes[name].value["output"].error(f"{first} has this output already")
    return cameras


def _mqtt(node: Node) -> MqttSettings:
    section = Section(node, "mqtt", MqttSettings)
    settings = section.options()
    if not settings.host:
        raise section.error("host", "mqtt needs a host")
    if settings.password and not settings.username:
        raise section.error("password", "an MQTT password needs a username")
    if not importlib.util.find_spec("paho"):
        raise node.error('mqtt needs its library: pip install "paho-mqtt>=2.1"')
    tls = settings.tls or bool(settings.ca_file)
    port = settings.port or (MQTT_TLS_PORT if tls else MQTT_PORT)
    return settings.model_copy(update={"tls": tls, "port": port})
