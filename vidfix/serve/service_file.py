"""Reads and checks a service's file. Nothing of a file with one fault in it is used."""

import importlib.util
import re
from collections.abc import Collection
from pathlib import Path

from vidfix.config import document
from vidfix.config.document import Node
from vidfix.errors import UsageError, unknown
from vidfix.pages.hosting import Endpoint, is_loopback
from vidfix.serve import camera_section, variables
from vidfix.serve.redaction import redacted
from vidfix.serve.section import Section, pairs
from vidfix.serve.settings import CameraSettings, MqttSettings, Settings

FORMAT_VERSION = 1
DEFAULT_LISTEN = Endpoint("127.0.0.1", 8555)
DEFAULT_VIEWERS = 32
MAX_CAMERAS = 256
_NAME, _IPV6 = r"[\w-]{1,63}(\.[\w-]{1,63})*\.?", r"[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*"
_HOST = re.compile(f"{_NAME}|{_IPV6}")
KEYS = "version", "listen", "token", "max_viewers", "defaults", "cameras", "mqtt"
MQTT_KEYS = "host", "port", "username", "password", "tls", "ca_file", "topic", "discovery_prefix"


def load(path: Path, only: Collection[str] = (), listening: Endpoint | None = None) -> Settings:
    """`only` names the cameras to serve. A service that is `listening` cannot move."""
    text = variables.marked(document.read_text(path))
    try:
        return _settings(document.from_text(text, path, confidential=True), only, listening)
    except UsageError as error:
        raise UsageError(redacted(variables.as_written(str(error)), ())) from None


def _settings(root: Node, only: Collection[str], listening: Endpoint | None) -> Settings:
    version = pairs(root, "a service's file").get("version")
    if version and str(version.value).removesuffix(".0") != str(FORMAT_VERSION):
        raise version.error(f"this vidfix reads version {FORMAT_VERSION} of this file; upgrade it")
    section = Section(root, "a service's file", KEYS)
    listen = section.parsed("listen", lambda text: Endpoint.parse(text, "listen")) or DEFAULT_LISTEN
    token = section.text("token")
    if listening and listen != listening:
        raise section.node("listen").error(f"to move from {listening}, restart the service")
    if not (token or is_loopback(listen.host)):
        raise section.node("listen").error(
            f"{listen} would show every camera to the network; add a 'token:', a long random word"
        )
    return Settings(
        listen,
        token,
        section.count("max_viewers", 10_000) or DEFAULT_VIEWERS,
        _cameras(section, only),
        _mqtt(section.written["mqtt"]) if "mqtt" in section.written else None,
    )


def _cameras(section: Section, only: Collection[str]) -> dict[str, CameraSettings]:
    absent = Node(None, section.where.where)
    listed = section.written.get("cameras", absent)
    nodes = {camera_section.name_of(node): node for node in pairs(listed, "cameras").values()}
    if not 0 < len(nodes) <= MAX_CAMERAS:
        raise listed.error(f"'cameras:' must name 1 to {MAX_CAMERAS} cameras, each with its input")
    for name in only:
        if name not in nodes:
            raise listed.error(f"--only: {unknown('camera', name, nodes)}")
    defaults = Section(
        section.written.get("defaults", absent), "defaults", camera_section.SHARED_KEYS
    )
    cameras: dict[str, CameraSettings] = {}
    writers: dict[str, str] = {}
    for name in (name for name in nodes if name in only or not only):
        cameras[name] = camera_section.read(nodes[name], defaults)
        if destination := cameras[name].destination:
            first = writers.setdefault(destination.target.name, name)
            if first != name:
                raise nodes[name].value["output"].error(f"{first} has this output already")
    return cameras


def _mqtt(node: Node) -> MqttSettings:
    section = Section(node, "mqtt", MQTT_KEYS)
    host, ca_file = section.text("host"), section.file("ca_file")
    if not host or not _HOST.fullmatch(host):
        raise section.node("host").error(
            "mqtt needs a host: its name or number alone, with no port"
        )
    if section.text("password") and not section.text("username"):
        raise section.node("password").error("an MQTT password needs a username")
    if not importlib.util.find_spec("paho"):
        raise node.error('mqtt needs its library: pip install "paho-mqtt>=2.1"')
    tls = section.flag("tls") or bool(ca_file)
    return MqttSettings(
        host,
        section.count("port", 65_535) or (8883 if tls else 1883),
        section.text("username"),
        section.text("password"),
        tls,
        ca_file,
        section.parsed("topic", _topic) or "vidfix",
        section.parsed("discovery_prefix", _topic) or "homeassistant",
    )


def _topic(text: str) -> str:
    if not re.fullmatch(r"[\w-]+(/[\w-]+)*", text, re.ASCII) or len(text) > 200:
        raise UsageError("a topic has only letters, digits, _ and -, and / between its levels")
    return text
