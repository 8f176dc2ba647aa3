"""Opens a python-can adapter for playing a log."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.hil.transports import DEFAULT_CAN_BITRATE, can_failure, open_can_bus, send_can_message
from bmsgen.play.playback import Frame, Playback
from bmsgen.play.writing import as_message

_MOST_LOAD = 0.9


class AdapterBus:
    def __init__(self, bus: Any, name: str) -> None:
        self._can = import_extra("can", "can")
        self._bus, self.name = bus, name

    def now_s(self) -> float:
        return time.perf_counter()

    def send(self, frame: Frame) -> None:
        send_can_message(self._bus, as_message(self._can, frame), self.name)

    def receive(self, until_s: float) -> Frame | None:
        try:
            while (message := self._bus.recv(max(until_s - self.now_s(), 0))) is not None:
                if not (message.is_error_frame or message.is_remote_frame):
                    data = bytes(message.data)
                    return Frame(message.arbitration_id, message.is_extended_id, data)
                if self.now_s() > until_s:
                    break
        except (self._can.CanError, OSError) as error:
            raise can_failure(self.name, error) from error
        return None


@contextmanager
def open_adapter(channel: str, bitrate: int | None, playback: Playback) -> Iterator[AdapterBus]:
    """Refuses a bus that is too slow for the playback."""
    bitrate = DEFAULT_CAN_BITRATE if bitrate is None else bitrate
    needed = playback.timetable.bits_per_s
    if needed > _MOST_LOAD * bitrate:
        raise BmsgenError(
            f"these frames need about {needed:,.0f} bits a second, and the bus has {bitrate:,}. "
            "Give its real --bitrate, play a slower log, or lengthen GenMsgCycleTime in a copy of "
            f"{playback.dbc.name}. Nothing was sent."
        )
    is_fd = any(layout.message.is_fd for layout in playback.mapping.layouts)
    with open_can_bus(channel, bitrate, **({"fd": True} if is_fd else {})) as bus:
        yield AdapterBus(bus, f"CAN {channel}")
