"""Sorts a bus's frames by message and page, and keeps the useful ones in a scratch file.

The log is parsed once. Which messages it holds, and how often, is known only at its end.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmsgen.logs.containers import Bytes, Floats, Integers, grouped
from bmsgen.logs.notes import line
from bmsgen.logs.read.can.dbc import Message, Page, load_messages
from bmsgen.logs.read.can.frames import EXTENDED, Frames
from bmsgen.logs.read.origin import Origin
from bmsgen.logs.read.traffic import Batch, Carrier, Traffic, positions_by_value
from bmsgen.logs.spool import Spool, Spooled

_MAX_STREAMS = 50_000


class _Stream(NamedTuple):
    """Frames of one page of one message on one bus."""

    bus: str
    identifier: int
    page: tuple[int, ...]
    is_overlong: bool


@dataclass
class _Tally:
    number: int
    first_frame: int
    last_frame: int = 0
    count: int = 0


def read_bus(origin: Origin, frames: Iterable[Frames], dbc: Path | None) -> Traffic:
    if dbc is None:
        raise origin.error(
            "holds raw CAN frames, and only a DBC file says what they mean. "
            f"Give it with --dbc FILE, or with {line('dbc', 'FILE')}."
        )
    sorter = _Sorter(origin, dbc, load_messages(dbc, origin.notes))
    for block in frames:
        sorter.add(block)
    return sorter.traffic()


class _Sorter:
    def __init__(self, origin: Origin, dbc: Path, messages: dict[int, Message]) -> None:
        self._origin, self._dbc, self._messages = origin, dbc, messages
        self._streams: dict[_Stream, _Tally] = {}
        self._unknown: Counter[int] = Counter()
        self._frame_count = 0
        self._spool = Spool()
        self._blocks: list[list[Spooled]] = []
        self._start: datetime | None = None

    def add(self, frames: Frames) -> None:
        found = []
        for key, rows in positions_by_value(frames.bus << 32 | frames.identifier):
            bus, identifier = frames.bus_names[key >> 32], key & 0xFFFFFFFF
            message = self._messages.get(identifier)
            if message is None:
                is_listed = identifier in self._unknown or len(self._unknown) < _MAX_STREAMS
                self._unknown[identifier if is_listed else next(iter(self._unknown))] += len(rows)
                continue
            for page, on_page in message.split(frames.data[rows], frames.length[rows]):
                chosen = rows[on_page]
                for overlong, part in positions_by_value(frames.length[chosen] > message.length):
                    stream = _Stream(bus, identifier, page, bool(overlong))
                    found.append((self._count(stream, chosen[part]), chosen[part]))
        self._frame_count += len(frames.time_s)
        self._start = frames.start
        if found:
            rows = np.concatenate([rows for _, rows in found])
            numbers = np.concatenate([np.full(len(part), n, np.uint16) for n, part in found])
            order = np.argsort(rows, kind="stable")
            arrays = (array[rows[order]] for array in (frames.time_s, frames.length, frames.data))
            self._blocks.append([*map(self._spool.keep, (numbers[order], *arrays))])

    def _count(self, stream: _Stream, rows: Integers) -> int:
        if stream not in self._streams:
            if len(self._streams) == _MAX_STREAMS:
                raise self._origin.error(
                    f"has over {_MAX_STREAMS:,} kinds of frame under "
                    f"{self._dbc}. Check that this DBC belongs to this log."
                )
            self._streams[stream] = _Tally(len(self._streams), self._frame_count + int(rows[0]))
        tally = self._streams[stream]
        tally.last_frame = self._frame_count + int(rows[-1])
        tally.count += len(rows)
        return tally.number

    def traffic(self) -> Traffic:
        self._report_unknown()
        kept = self._on_battery_buses(self._without_other_senders())
        sources = sorted({stream._replace(is_overlong=False) for stream in kept})
        carrier_of_source = {source: number for number, source in enumerate(sources)}
        carrier_of = np.full(len(self._streams), -1)
        for stream in kept:
            source = stream._replace(is_overlong=False)
            carrier_of[self._streams[stream].number] = carrier_of_source[source]
        pages = [self._page(source) for source in sources]

        def batches() -> Iterator[Batch]:
            for block in self._blocks:
                numbers, time_s, length, data = map(self._spool.load, block)
                carrier = carrier_of[numbers]
                used = carrier >= 0
                values = partial(_decode, pages, data[used], length[used])
                yield Batch(time_s[used], carrier[used], values)

        return Traffic(self._origin, self._carriers(sources), batches, self._start)

    def _page(self, stream: _Stream) -> Page:
        return self._messages[stream.identifier].page(stream.page)

    def _report_unknown(self) -> None:
        if not self._frame_count:
            raise self._origin.error("holds no whole CAN frame. Record or copy it again.")
        listed = _listed(identifier for identifier, _ in self._unknown.most_common())
        if not self._streams:
            raise self._origin.error(
                f"{self._dbc} finds no voltage or temperature in its "
                f"{self._frame_count:,} frames"
                + (f", and lacks identifiers {listed}" if listed else "")
                + ". Give the DBC of this pack's BMS."
            )
        if self._unknown:
            self._origin.warn(
                f"left out {self._unknown.total():,} frames that "
                f"{self._dbc} does not describe ({listed})."
            )

    def _without_other_senders(self) -> list[_Stream]:
        """Overlong frames are padded ones, unless frames of the right length run beside them."""
        foreign = {}
        for stream, tally in self._streams.items():
            proper = self._streams.get(stream._replace(is_overlong=False))
            if stream.is_overlong and proper and proper.count * 16 >= tally.count:
                first = max(proper.first_frame, tally.first_frame)
                shared = min(proper.last_frame, tally.last_frame) - first
                if shared >= (tally.last_frame - tally.first_frame) / 2:
                    foreign[stream] = tally.count
        if foreign:
            self._origin.warn(
                f"left out {sum(foreign.values()):,} frames that are longer "
                f"than {self._dbc} says, beside others of the right length: more than one "
                f"device seems to send {_listed(stream.identifier for stream in foreign)}."
            )
        return [stream for stream in self._streams if stream not in foreign]

    def _on_battery_buses(self, streams: list[_Stream]) -> list[_Stream]:
        """An identifier means something else on another bus: believe the one that fits best."""
        by_bus = grouped(streams, lambda stream: stream.bus)
        pages = {bus: len({(s.identifier, s.page) for s in own}) for bus, own in by_bus.items()}
        buses = grouped(streams, lambda stream: stream.identifier)
        best = {key: max(pages[stream.bus] for stream in own) for key, own in buses.items()}
        left_out = {s for s in streams if 2 * pages[s.bus] <= best[s.identifier]}
        for bus in sorted({stream.bus for stream in left_out}):
            listed = _listed(sorted(s.identifier for s in left_out if s.bus == bus))
            self._origin.warn(
                f"left out {listed} on {bus}, since another bus carries "
                f"the same identifiers and more of {self._dbc}."
            )
        return [stream for stream in streams if stream not in left_out]

    def _carriers(self, sources: list[_Stream]) -> list[Carrier]:
        buses = Counter(identifier for identifier, _ in {(s.identifier, s.bus) for s in sources})
        carriers = []
        for source in sources:
            message = self._messages[source.identifier]
            bus = f"{source.bus}." if buses[source.identifier] > 1 else ""
            prefix = bus + message.prefix
            signals = (replace(s, name=prefix + s.name) for s in self._page(source).signals)
            carriers.append(Carrier(bus + message.name, tuple(signals)))
        return carriers


def _decode(pages: list[Page], data: Bytes, length: Bytes, carrier: int, rows: Integers) -> Floats:
    return pages[carrier].decode(data[rows], length[rows])


def _listed(identifiers: Iterable[int]) -> str:
    names = [f"0x{identifier & ~EXTENDED:X}" for identifier in dict.fromkeys(identifiers)]
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")
