"""Rows from the messages of an MQTT broker."""

import re
import time
from collections import deque
from datetime import datetime
from typing import TYPE_CHECKING

import polars as pl

from bmsgen.errors import BmsgenError
from bmsgen.live.broker import Address, Connection
from bmsgen.live.feeds.feed import POLL_S, Feed, FeedContext
from bmsgen.live.feeds.topics import TopicRows
from bmsgen.live.home_assistant import OWN_TOPICS

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

_FILTER = re.compile(r"((\+|[^/+#]*)/)*(\+|#|[^/+#]*)")
_LONGEST_PAYLOAD_BYTES = 1 << 17
_MOST_WAITING = 200_000
_MOST_IN_A_BATCH = 10_000


class MqttFeed(Feed):
    def __init__(self, address: Address, context: FeedContext) -> None:
        if not (address.topic and address.topic.isprintable() and _FILTER.fullmatch(address.topic)):
            raise BmsgenError(
                f"{address}: name the battery's topics after the broker, as in "
                "mqtt://HOST/jk-bms/#. A + stands for one level, and a last # for all below."
            )
        self._context, self._topics = context, TopicRows(context)
        # None stands for a new connection.
        self._waiting: deque[tuple[datetime, tuple[str, bytes] | None]] = deque(
            maxlen=_MOST_WAITING
        )
        self._connection = Connection(address, lambda: self._subscribe(address.topic))
        self._connection.client.on_message = lambda client, data, message: self._receive(message)
        self._connection.open()

    def poll(self) -> pl.DataFrame | None:
        if len(self._waiting) < _MOST_IN_A_BATCH:
            time.sleep(POLL_S)
        count = min(len(self._waiting), _MOST_IN_A_BATCH)
        for _ in range(count):
            at, message = self._waiting.popleft()
            if message:
                self._topics.add(at, message[0], message[1].decode(errors="replace"))
            else:
                self._topics.resume(at)
        while self._connection.notes:
            self._context.notices.show(self._connection.notes.popleft())
        return self._topics.take(is_quiet=not count)

    def close(self) -> None:
        self._connection.close()

    def _subscribe(self, topic: str) -> None:
        self._waiting.append((datetime.now().astimezone(), None))
        self._connection.client.subscribe(topic)

    def _receive(self, message: "MQTTMessage") -> None:
        # The broker marks as retained only what was published before we came, however long ago.
        is_wanted = not message.retain and not message.topic.startswith(OWN_TOPICS)
        if is_wanted and len(message.payload) <= _LONGEST_PAYLOAD_BYTES:
            content = message.topic, bytes(message.payload)
            self._waiting.append((datetime.now().astimezone(), content))
