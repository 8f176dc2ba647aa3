"""Rows from a CAN channel, on which nothing is ever sent."""

import threading
import time
from collections import deque
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from bmsgen.errors import BmsgenError
from bmsgen.hil.link.transports import DEFAULT_CAN_BITRATE, can_failure, open_can_bus
from bmsgen.live.feeds.feed import POLL_S, Feed, FeedContext
from bmsgen.logs.notes import Notes
from bmsgen.logs.parts import as_table
from bmsgen.logs.read.can.bus import read_bus
from bmsgen.logs.read.can.dbc import load_messages
from bmsgen.logs.read.can.frames import EXTENDED, Frames

_STAMP = "timestamp"
# The frames of so long are read again, to find each message's period and the slow ones' values.
_CONTEXT_S, _CONTEXT_SWEEPS = 30, 12
_LEAST_SWEEPS = 4
_MOST_FRAMES = 200_000
_YEAR_2000_S = 946_684_800
_CLASSIC_BYTES = 8
_CLOCK_SET_BACK_S = 1  # A smaller step back is jitter between an adapter's queues.
_ROUNDING_S = 1e-3


class _Frame(NamedTuple):
    time_s: float
    identifier: int
    data: bytes


class CanFeed(Feed):
    """The latest frames are read as a CAN log is, and the new sweeps are passed on."""

    def __init__(self, channel: str, bitrate: int | None, context: FeedContext) -> None:
        if not (dbc := context.known.setting("dbc")):
            raise BmsgenError(f"{context.name}: only a DBC says what frames mean. Add --dbc FILE.")
        self._context, self._dbc = context, Path(dbc)
        messages = load_messages(self._dbc, Notes())
        self._identifiers = set(messages)
        is_fd = any(message.length > _CLASSIC_BYTES for message in messages.values())
        self._bus = open_can_bus(
            channel, bitrate or DEFAULT_CAN_BITRATE, **({"fd": True} if is_fd else {})
        )
        self._waiting: deque[_Frame] = deque(maxlen=_MOST_FRAMES)
        self._window: deque[_Frame] = deque(maxlen=_MOST_FRAMES)
        # The times of the last sweep that was passed on, and of the last that was seen.
        self._given_s = self._held_s = -np.inf
        self._no_rows = pl.DataFrame()  # With every column so far.
        self._failure: Exception | None = None
        self._is_closing = False
        self._receiver = threading.Thread(target=self._receive, daemon=True)
        self._receiver.start()

    def poll(self) -> pl.DataFrame | None:
        time.sleep(POLL_S)
        if self._failure:
            raise can_failure(self._context.name, self._failure)
        count = len(self._waiting)
        for frame in (self._waiting.popleft() for _ in range(count)):
            if self._window and frame.time_s < self._window[-1].time_s - _CLOCK_SET_BACK_S:
                self._window.clear()
                self._given_s = self._held_s = -np.inf
            self._window.append(frame)
        if not count and self._held_s == self._given_s:
            return None
        try:
            return self._new_rows(self._sweeps())
        except BmsgenError as error:
            if self._window[-1].time_s - self._window[0].time_s > _CONTEXT_S * _LEAST_SWEEPS:
                self._context.notices.once([str(error)])
                self._drop_before(self._window[-1].time_s - _CONTEXT_S * _CONTEXT_SWEEPS)
            return None

    def close(self) -> None:
        self._is_closing = True
        self._receiver.join()
        self._bus.shutdown()

    def _sweeps(self) -> pl.DataFrame:
        time_s, identifiers, data = zip(*self._window, strict=True)
        lengths = np.fromiter(map(len, data), np.uint8)
        width = max(int(lengths.max()), _CLASSIC_BYTES)
        padded = np.frombuffer(b"".join(each.ljust(width, b"\0") for each in data), np.uint8)
        frames = Frames(
            np.array(time_s), np.zeros(len(data), np.int64), np.array(identifiers), lengths,
            padded.reshape(-1, width), ["CAN"],
        )  # fmt: skip
        return pl.concat(as_table(read_bus(self._context.origin(), [frames], self._dbc)).frames())

    def _new_rows(self, sweeps: pl.DataFrame) -> pl.DataFrame | None:
        time_s = sweeps[_STAMP].dt.epoch("us").to_numpy() / 1e6
        if len(time_s) < _LEAST_SWEEPS:
            return None
        is_new = time_s > self._given_s
        # The last sweep's probes and current may be yet to come.
        is_new[-1] &= time_s[-1] == self._held_s
        self._held_s = time_s[-1]
        self._drop_before(min(self._window[-1].time_s - _CONTEXT_S, time_s[-_CONTEXT_SWEEPS:][0]))
        if not is_new.any():
            return None
        self._given_s = time_s[is_new][-1]
        moments = (datetime.fromtimestamp(each, UTC).astimezone() for each in time_s[is_new])
        stamps = pl.Series(_STAMP, [each.isoformat(timespec="milliseconds") for each in moments])
        rows = sweeps.filter(is_new).with_columns(stamps)
        rows = pl.concat([self._no_rows, rows], how="diagonal_relaxed")
        self._no_rows = rows.clear()
        return rows

    def _drop_before(self, time_s: float) -> None:
        while self._window[0].time_s < time_s - _ROUNDING_S:
            self._window.popleft()

    def _receive(self) -> None:
        """Some adapters count from their own start, and not from 1970."""
        offset_s, latest_s = 0.0, np.inf
        try:
            while not self._is_closing:
                message = self._bus.recv(POLL_S / 4)
                if message is None or message.is_error_frame or message.is_remote_frame:
                    continue
                if message.timestamp < latest_s - _CLOCK_SET_BACK_S:
                    is_dated = message.timestamp > _YEAR_2000_S
                    offset_s = 0 if is_dated else max(time.time(), _YEAR_2000_S) - message.timestamp
                latest_s = message.timestamp
                identifier = message.arbitration_id | EXTENDED * message.is_extended_id
                if identifier in self._identifiers:
                    self._waiting.append(
                        _Frame(latest_s + offset_s, identifier, bytes(message.data))
                    )
        except Exception as error:  # Each vendor's driver fails in its own way.
            self._failure = error
