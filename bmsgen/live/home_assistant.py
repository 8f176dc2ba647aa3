"""Publishes a watch's findings to MQTT, as a device that Home Assistant discovers."""

import json
import re
import time
from collections.abc import Sequence
from contextlib import suppress

from bmsgen.errors import BmsgenError
from bmsgen.events.health import wording
from bmsgen.events.health.result import Health
from bmsgen.live.broker import Address, Connection
from bmsgen.live.changes import Change
from bmsgen.live.discovery import JsonObject, device_config
from bmsgen.live.status import Status

OWN_TOPICS = ("bmsgen/", "homeassistant/")
_STATE_EVERY_S = 60
_LONGEST_STATE = 255
_LEAVING_WITHIN_S = 2


class Publisher:
    def __init__(self, address: Address, name: str) -> None:
        if not re.fullmatch(r"[\w-]{1,64}", name, re.ASCII):
            raise BmsgenError(
                f"the name {name!r} goes into topics. Use up to 64 letters, digits, _ and -."
            )
        self._name, self._base = name, f"bmsgen/{name}"
        self._retained: dict[str, str] = {}
        self._state_s = -float(_STATE_EVERY_S)
        self._outline: object = None
        self._health: Health | None = None
        self.connection = Connection(address, self._announce)
        self._client = self.connection.client
        self._client.will_set(f"{self._base}/availability", "offline", qos=1, retain=True)

    def open(self, status: Status) -> None:
        self.update(status, [])
        self.connection.open()

    def update(self, status: Status, changes: Sequence[Change]) -> None:
        for change in changes:
            self._client.publish(f"{self._base}/event", json.dumps(change.as_dict()), qos=1)
        health = status.health
        if health is not self._health or self._outline is None:
            self._health = health
            self._retain_health(health)
        outline = status.verdict, status.tiers
        if changes or outline != self._outline or time.monotonic() - self._state_s > _STATE_EVERY_S:
            self._outline, self._state_s = outline, time.monotonic()
            self._retain(f"{self._base}/state", _state(status))

    def close(self) -> None:
        """The broker sends the last will only for a connection that breaks."""
        sent = self._client.publish(f"{self._base}/availability", "offline", qos=1, retain=True)
        with suppress(RuntimeError, ValueError):  # The broker is away.
            sent.wait_for_publish(_LEAVING_WITHIN_S)
        self.connection.close()

    def _retain_health(self, health: Health | None) -> None:
        config = device_config(self._name, self._base, health.pack.cells if health else ())
        self._retain(f"homeassistant/device/bmsgen_{self._name}/config", config, if_changed=True)
        if health:
            self._retain(f"{self._base}/health", _figures(health))

    def _retain(self, topic: str, content: JsonObject, if_changed: bool = False) -> None:
        payload = json.dumps(content, ensure_ascii=False)
        if not if_changed or self._retained.get(topic) != payload:
            self._retained[topic] = payload
            self._client.publish(topic, payload, retain=True)

    def _announce(self) -> None:
        """A broker that has restarted may have forgotten all."""
        for topic in list(self._retained):
            self._client.publish(topic, self._retained[topic], retain=True)
        self._client.publish(f"{self._base}/availability", "online", qos=1, retain=True)


def _state(status: Status) -> JsonObject:
    return {
        "problem": status.is_problem,
        "verdict": status.verdict,
        "finding": status.sentence[:_LONGEST_STATE],
        "tiers": None if status.tiers is None else [*status.tiers],
        "events": [event.model_dump() for event in status.events],
    }


def _figures(health: Health) -> JsonObject:
    """As `health --json` has them, but with the cells in the pack's order."""
    found = health.as_dict()
    cells = sorted(found["cells"], key=lambda cell: health.pack.cells.index(cell["channel"]))
    return {key: found[key] for key in ("strings", "history", "outlooks")} | {
        "summary": wording.verdict(health),
        "cells": cells,
    }
