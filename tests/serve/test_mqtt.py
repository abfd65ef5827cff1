"""What a house hears, through a real mosquitto."""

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
    """Starts one that wants a password, on the same port each time."""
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
    """The broker's topics, as a house that starts now would come to know them."""
    heard, client = {}, Client(CallbackAPIVersion.VERSION2)
    client.username_pw_set(**LOGIN)
    client.on_connect = lambda *_: client.subscribe("#")
    client.on_message = lambda _, __, each: heard.update({each.topic: each.payload.decode()})
    client.connect("127.0.0.1", port)
    client.loop_start()
    yield heard
    client.disconnect()
    client.loop_stop()


def entities(heard, device):
    """Each entity's state by its name, found as Home Assistant finds it."""
    found = {}
    for topic, payload in heard.copy().items():
        if payload and DISCOVERY.fullmatch(topic):
            config = json.loads(payload)
            if config["device"]["name"] == device:
                is_there = heard.get(config["availability_topic"]) == "online"
                found[config["name"]] = heard.get(config["state_topic"]) if is_there else "away"
    return found


def test_the_house_is_told(serve, broker, tmp_path):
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
    with listening(broker.port) as heard:
        eventually(lambda: entities(heard, "gate/+#") == night)
        eventually(lambda: entities(heard, "yard") == night | {"Darkness": "OFF"})
        away = night | {"State": "connecting", "Darkness": "None"}
        eventually(lambda: entities(heard, "lane") == away)
        assert heard["vidfix/yard/darkness"] == "OFF"
        where = {"hostname": "127.0.0.1", "port": broker.port, "auth": LOGIN}
        publish.single("vidfix/available", "offline", qos=1, retain=True, **where)  # a late will
        eventually(lambda: subscribe.simple("vidfix/available", **where).payload == b"online")
        service.reload(text)
        eventually(lambda: not entities(heard, "lane") and not heard["vidfix/lane/state"])

    first.kill()  # and it forgets all that was retained
    first.wait()
    broker()
    with listening(broker.port) as heard:
        eventually(lambda: entities(heard, "gate/+#") == night)
        service.process.kill()
        eventually(lambda: set(entities(heard, "yard").values()) == {"away"})
    assert "hunter2" not in service.log
