"""Keeps retained topics on an MQTT broker up to date. The service runs on if the broker is down."""

import contextlib
import logging
import sys
import threading
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from vidfix.errors import UsageError
from vidfix.serve.settings import MqttSettings

log = logging.getLogger(__name__)

KEEP_ALIVE_SECONDS = 30
MAX_RECONNECT_SECONDS = 30  # between attempts to connect
OFFLINE_TIMEOUT = 2  # seconds to wait for the last "offline" message to be sent


class Broker:
    """Holds the connection to a broker. paho connects and reconnects in its own thread."""

    def __init__(self, settings: MqttSettings, availability_topic: str) -> None:
        self.settings, self.availability_topic = settings, availability_topic
        self._sent: dict[str, str] = {}
        # This is set when the broker may no longer hold what was sent.
        self._is_outdated = threading.Event()
        self._problem: str | None = None
        client = self._client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(settings.username, settings.password)
        if settings.tls:
            try:
                client.tls_set(str(settings.ca_file) if settings.ca_file else None)
            except OSError as error:
                raise UsageError(f"{settings.ca_file}: holds no certificate to be read") from error
        client.will_set(availability_topic, "offline", retain=True)
        client.reconnect_delay_set(max_delay=MAX_RECONNECT_SECONDS)
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message

    def start(self) -> None:
        self._client.connect_async(self.settings.host, self.settings.port, KEEP_ALIVE_SECONDS)
        self._client.loop_start()

    def publish(self, payloads: dict[str, str]) -> None:
        """Publish the payloads that have changed, and clear the topics that are not among them."""
        if not self._client.is_connected():
            return
        payloads = payloads | {self.availability_topic: "online"}
        known = self._sent
        if self._is_outdated.is_set():
            self._is_outdated.clear()
            known = {}
        for topic, payload in (dict.fromkeys(self._sent, "") | payloads).items():
            if known.get(topic) != payload:
                self._client.publish(topic, payload, retain=True)
        self._sent = payloads

    def close(self) -> None:
        """Publish "offline" and disconnect. This blocks for a moment."""
        self._client.on_disconnect = None
        with contextlib.suppress(RuntimeError):  # paho raises this if it is not connected.
            message = self._client.publish(self.availability_topic, "offline", retain=True)
            message.wait_for_publish(OFFLINE_TIMEOUT)
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self._warn(f"refuses the connection: {str(reason).lower()}")
            return
        self._problem = None
        self._is_outdated.set()
        self._client.subscribe(self.availability_topic)
        log.info("MQTT: connected to %s", self.settings.host)

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        # This is the last will of a connection that was lost earlier.
        if message.payload != b"online":
            self._is_outdated.set()

    def _on_connect_fail(self, *_: object) -> None:
        # paho calls this while it handles the error, but does not pass the error in.
        error = sys.exception()
        self._warn(f"cannot be reached: {getattr(error, 'strerror', None) or error}")

    def _on_disconnect(self, *_: object) -> None:
        if not self._problem:
            self._warn("has closed the connection")

    def _warn(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("MQTT: %s %s; trying again", self.settings.host, problem)
        self._problem = problem
