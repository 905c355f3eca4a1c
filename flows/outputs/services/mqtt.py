"""Estimates and events to an MQTT broker, with paho-mqtt from the `mqtt` extra."""

import os
import threading
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

import msgspec

from flows.errors import BadInputError, RunError
from flows.extras import import_extra
from flows.outputs.events import topic_of
from flows.pipeline.results import JsonLine

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessageInfo

_CONNECT_S, _SEND_S = 3.0, 2.0


class MqttSink:
    """Publishes JSON to TOPIC/frames, /events, /bursts and /messages, and keeps TOPIC/status at "online" or "offline".

    The client connects again by itself. Lines are dropped while it is disconnected, as old estimates are of no use.
    """

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            host = parts.hostname
            port = parts.port or (8883 if parts.scheme == "mqtts" else 1883)
        except ValueError:
            host = None
        if not host or "#" in url or "+" in unquote(parts.path):
            raise BadInputError("-F mqtt: write it like mqtt://HOST:1883/TOPIC, with no + or # in the topic")
        if parts.password:  # a password here would be visible to every user of the host, in the command line
            raise BadInputError(
                "-F mqtt: put the password in the variable DEALIAS_MQTT_PASSWORD, and not in the address"
            )
        self._topic = unquote(parts.path).strip("/") or "dealias"
        self.name = f"the MQTT broker at {host}:{port}"
        self._answered, self._waited = threading.Event(), False
        self._refusal = ""
        self._last: MQTTMessageInfo | None = None

        paho = import_extra("paho.mqtt.client", "mqtt", "MQTT")
        self._client: Client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        if parts.username:
            self._client.username_pw_set(unquote(parts.username), os.environ.get("DEALIAS_MQTT_PASSWORD"))
        if parts.scheme == "mqtts":
            self._client.tls_set()
        self._client.will_set(f"{self._topic}/status", "offline", retain=True)
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = lambda *_: self._answered.set()
        self._client.reconnect_delay_set(1, 10)
        self._client.connect_async(host, port, keepalive=15)
        self._client.loop_start()

    def _on_connect(self, client: "Client", userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        self._refusal = f" ({reason})" if reason.is_failure else ""
        self._last = None
        if not reason.is_failure:
            client.publish(f"{self._topic}/status", "online", retain=True)
        self._answered.set()

    def write(self, line: JsonLine) -> None:
        if not self._waited:
            self._answered.wait(_CONNECT_S)
            self._waited = True
        self._publish(topic_of(line), msgspec.json.encode(line))

    def close(self) -> None:
        try:
            self._publish("status", b"offline", retain=True)
            self._client.disconnect()
            self._client.loop_stop()
        except RunError:  # the broker will publish the "offline" that we left as our last will
            pass

    def _publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Send one message at a time, since paho would queue without limit for a broker that has stalled."""
        try:
            if self._client.is_connected() and (self._last is None or self._last.is_published()):
                self._last = message = self._client.publish(f"{self._topic}/{topic}", payload, retain=retain)
                message.wait_for_publish(_SEND_S)
                if message.is_published():
                    return
        except (RuntimeError, ValueError):  # the connection has just dropped
            self._last = None
        raise RunError(f"cannot reach {self.name}{self._refusal}")
