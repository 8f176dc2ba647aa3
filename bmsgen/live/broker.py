"""An MQTT broker's address, and a connection to it that mends itself."""

import os
import ssl
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from bmsgen.errors import BmsgenError, import_extra

if TYPE_CHECKING:
    from paho.mqtt.client import Client
    from paho.mqtt.reasoncodes import ReasonCode

PASSWORD_VARIABLE = "BMSGEN_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_S = 30
_LONGEST_RETRY_S = 10
_ANSWER_WITHIN_S = 15
_MOST_QUEUED = 1000
_MOST_NOTES = 10


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    has_tls: bool
    user: str | None
    topic: str

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


def is_address(text: str) -> bool:
    return "://" in text


def parse_address(text: str) -> Address:
    """No message repeats the text, which may hold a password."""
    wrong = BmsgenError(
        "a broker is written mqtt://HOST, or in full mqtt://USER@HOST:PORT/TOPIC, with mqtts:// "
        f"for TLS. A password does not go there, but in the variable {PASSWORD_VARIABLE}."
    )
    scheme, _, rest = text.partition("://")
    authority, _, topic = rest.partition("/")
    try:
        parts = urlsplit(f"//{authority}")
        port, host = parts.port, (parts.hostname or "").encode("idna").decode()
    except ValueError:
        raise wrong from None
    # A password with a slash in it ends up in the topic.
    has_password = parts.password is not None or (":" in authority and "@" in topic)
    if scheme not in _PORTS or not host or port == 0 or has_password or parts.netloc != authority:
        raise wrong
    user = unquote(parts.username) if parts.username else None
    return Address(host, port or _PORTS[scheme], scheme == "mqtts", user, topic)


class Connection:
    """Only `open` can fail. `on_connect` runs in the client's thread after each connection."""

    def __init__(self, address: Address, on_connect: Callable[[], None]) -> None:
        paho = import_extra("paho.mqtt.client", "mqtt")
        self.client: Client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.notes: deque[str] = deque(maxlen=_MOST_NOTES)
        self._address, self._on_connect = address, on_connect
        self._answered, self._refusal = threading.Event(), ""
        self._is_up = False
        if address.user:
            self.client.username_pw_set(address.user, os.environ.get(PASSWORD_VARIABLE))
        if address.has_tls:
            self.client.tls_set_context(ssl.create_default_context())
        self.client.reconnect_delay_set(max_delay=_LONGEST_RETRY_S)
        self.client.max_queued_messages_set(_MOST_QUEUED)
        self.client.on_connect = lambda client, data, flags, reason, _: self._connected(reason)
        self.client.on_disconnect = lambda *_: self._lost()

    def open(self) -> None:
        address = self._address
        try:
            self.client.connect(address.host, address.port, _KEEPALIVE_S)
        except ssl.SSLCertVerificationError as error:
            raise BmsgenError(
                f"{address}: the broker's certificate is not trusted ({error.verify_message}). "
                "Use the name that it was issued for, and name its authority's file in the "
                "variable SSL_CERT_FILE."
            ) from None
        except OSError as error:
            raise BmsgenError(
                f"{address}: cannot reach the broker ({error.strerror or error}). Check its name, "
                "its port and whether it takes TLS."
            ) from None
        self.client.loop_start()
        self._answered.wait(_ANSWER_WITHIN_S)
        if not self._is_up:
            self.close()
            raise BmsgenError(
                f"{address}: the broker refuses the connection ({self._refusal}). Give the user "
                f"as in mqtt://USER@HOST, and the password in the variable {PASSWORD_VARIABLE}."
                if self._refusal
                else f"{address}: gives no answer in MQTT. Check the port. For TLS, use mqtts://."
            )

    def close(self) -> None:
        self._is_up = False
        self.client.disconnect()
        self.client.loop_stop()

    def _connected(self, reason: "ReasonCode") -> None:
        if reason.is_failure:
            self._refusal = str(reason)
        else:
            self._on_connect()
            self._is_up = True
            if self._answered.is_set():
                self.notes.append(f"{self._address}: the broker is back.")
        self._answered.set()

    def _lost(self) -> None:
        if self._is_up:
            self.notes.append(f"{self._address}: the broker is lost, and is being called again.")
        self._is_up = False
        self._answered.set()
