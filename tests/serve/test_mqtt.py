"""Tests what Home Assistant receives, through a real mosquitto broker."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess

import pytest
from paho.mqtt import publish, subscribe
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests import clips
from tests.helpers import DEADLINE, eventually, free_port, require

LOGIN = {"username": "house", "password": "hunter2"}
DISCOVERY = re.compile(r"homeassistant/\w+/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config")


@pytest.fixture
def broker(spawn, tmp_path):
    """Return a function that starts a password-protected broker, on the same port each time."""
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    program, port = require("mosquitto", shutil.which("mosquitto", path=path)), free_port()
    login = ["mosquitto_passwd", "-c", "-b", tmp_path / "passwords", *LOGIN.values()]
    subprocess.run(login, check=True, timeout=DEADLINE, capture_output=True)
    settings = f"listener {port} 127.0.0.1\npassword_file passwords\nuser root\n"
    (tmp_path / "mosquitto.conf").write_text(settings)

    def is_listening():
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    def start():
        process = spawn("-c", "mosquitto.conf", program=[program], stderr=subprocess.DEVNULL)
        eventually(is_listening)
        return process

    start.port = port
    return start


@contextlib.contextmanager
def listening(port):
    """Yield the broker's payloads by topic, as a client that subscribes now receives them."""
    received, client = {}, Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(**LOGIN)
    client.on_connect = lambda *_: client.subscribe("#")
    client.on_message = lambda _, __, each: received.update({each.topic: each.payload.decode()})
    client.connect("127.0.0.1", port)
    client.loop_start()
    yield received
    client.disconnect()
    client.loop_stop()


def entities(received, device):
    """Return each entity's state by its name, discovered as Home Assistant discovers it."""
    found = {}
    for topic, payload in received.copy().items():
        if payload and DISCOVERY.fullmatch(topic):
            config = json.loads(payload)
            if config["device"]["name"] == device:
                is_there = received.get(config["availability_topic"]) == "online"
                found[config["name"]] = received.get(config["state_topic"]) if is_there else "away"
    return found


def test_home_assistant_gets_every_state_through_broker_failures(serve, broker, tmp_path):
    clips.write(tmp_path / "night.mp4", 25, draw=lambda *where: clips.image(*where) // 6)
    text = (
        f"mqtt: {{host: 127.0.0.1, port: {broker.port}, username: house, password: wrong}}\n"
        "defaults: {config: [tone]}\ncameras:\n"
        "  gate/+#: {input: night.mp4}\n  yard: {input: clip.mp4}\n"
    )
    service = serve(text + "  lane: {input: absent.mp4}\n")
    service.wait_for("warning: MQTT: 127.0.0.1 cannot be reached: Connection refused")
    first = broker()
    service.wait_for("warning: MQTT: 127.0.0.1 refuses the connection: not authorized")
    text = text.replace("wrong", "hunter2")
    assert "no camera has changed" in service.reload(text + "  lane: {input: absent.mp4}\n")
    night = {"State": "streaming", "Overloaded": "OFF", "Darkness": "ON"}
    with listening(broker.port) as received:
        eventually(lambda: entities(received, "gate/+#") == night)
        eventually(lambda: entities(received, "yard") == night | {"Darkness": "OFF"})
        away = night | {"State": "connecting", "Darkness": "None"}
        eventually(lambda: entities(received, "lane") == away)
        assert received["vidfix/yard/darkness"] == "OFF"
        where = {"hostname": "127.0.0.1", "port": broker.port, "auth": LOGIN}
        # This imitates a last will that arrives late.
        publish.single("vidfix/available", "offline", qos=1, retain=True, **where)
        eventually(lambda: subscribe.simple("vidfix/available", **where).payload == b"online")
        service.reload(text)
        eventually(lambda: not entities(received, "lane") and not received["vidfix/lane/state"])

    first.kill()  # The broker forgets all its retained messages.
    first.wait()
    broker()
    with listening(broker.port) as received:
        eventually(lambda: entities(received, "gate/+#") == night)
        service.process.kill()
        eventually(lambda: set(entities(received, "yard").values()) == {"away"})
    assert "hunter2" not in service.log
