"""Keeps retained topics on an MQTT broker up to date. The broker's absence disturbs nothing."""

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

KEEP_ALIVE, LONGEST_WAIT = 30, 30  # seconds
FAREWELL_SECONDS = 2


class Broker:
    """paho's own thread connects, again and again."""

    def __init__(self, settings: MqttSettings, available: str) -> None:
        self.settings, self.available = settings, available
        self._sent: dict[str, str] = {}
        self._is_outdated = threading.Event()  # the broker may not hold what was sent
        self._trouble: str | None = None
        client = self._client = Client(CallbackAPIVersion.VERSION2)
        client.username_pw_set(settings.username, settings.password)
        if settings.tls:
            try:
                client.tls_set(str(settings.ca_file) if settings.ca_file else None)
            except OSError as error:
                raise UsageError(f"{settings.ca_file}: holds no certificate to be read") from error
        client.will_set(available, "offline", retain=True)
        client.reconnect_delay_set(max_delay=LONGEST_WAIT)
        client.on_connect, client.on_connect_fail = self._connected, self._not_reached
        client.on_disconnect, client.on_message = self._disconnected, self._heard

    def start(self) -> None:
        self._client.connect_async(self.settings.host, self.settings.port, KEEP_ALIVE)
        self._client.loop_start()

    def hold(self, payloads: dict[str, str]) -> None:
        """Send what has changed, and clear the topics that are no longer among these."""
        if not self._client.is_connected():
            return
        payloads = payloads | {self.available: "online"}
        known = self._sent
        if self._is_outdated.is_set():
            self._is_outdated.clear()
            known = {}
        for topic, payload in (dict.fromkeys(self._sent, "") | payloads).items():
            if known.get(topic) != payload:
                self._client.publish(topic, payload, retain=True)
        self._sent = payloads

    def close(self) -> None:
        """Blocks for a moment."""
        self._client.on_disconnect = None
        with contextlib.suppress(RuntimeError):  # it is not connected
            farewell = self._client.publish(self.available, "offline", retain=True)
            farewell.wait_for_publish(FAREWELL_SECONDS)
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(self, _client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self._warn(f"refuses the connection: {str(reason).lower()}")
            return
        self._trouble = None
        self._is_outdated.set()
        self._client.subscribe(self.available)
        log.info("MQTT: connected to %s", self.settings.host)

    def _heard(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.payload != b"online":  # the last will of a connection that was lost earlier
            self._is_outdated.set()

    def _not_reached(self, *_: object) -> None:
        error = sys.exception()  # paho calls this while it handles the error, but does not pass it
        self._warn(f"cannot be reached: {getattr(error, 'strerror', None) or error}")

    def _disconnected(self, *_: object) -> None:
        if not self._trouble:
            self._warn("has closed the connection")

    def _warn(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("MQTT: %s %s; trying again", self.settings.host, trouble)
        self._trouble = trouble
