"""Finds a DBC's signals as the CAN reader does. Only this module uses the reader's insides."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from bmsgen.hil.play.catalogue import Field, Flag, Layout, Message, Page, Quantity, Reading, Slot
from bmsgen.hil.play.roles import role_of
from bmsgen.logs import names
from bmsgen.logs.decode.signals import Marker, Rule
from bmsgen.logs.guess.signal_balancing import balancing_markers
from bmsgen.logs.guess.signal_validity import validity_rules
from bmsgen.logs.guess.signals import lay_out
from bmsgen.logs.known import Known
from bmsgen.logs.notes import Notes
from bmsgen.logs.read.can import dbc as database
from bmsgen.logs.read.origin import Origin
from bmsgen.logs.read.signals import NO_READING, Signal
from bmsgen.logs.read.signals import family as name_family
from bmsgen.logs.read.signals import numbers_in as name_numbers
from bmsgen.logs.read.traffic import Carrier, Traffic
from bmsgen.pack.description import MAX_CHANNELS, Pack

__all__ = ["Dbc", "name_family", "name_numbers"]

_MONITOR = re.compile(r"\b(afe|cmu|csc|cmc|lmu|slave|monitor|sensor)\b")
_DIRECTION = re.compile(r"(?i)(?<![a-z])(rx|tx)(?![a-z])")
_NOT_THE_CURRENT = re.compile(r"limit|allow|request|target|\bset|charg|aux|\b(lv|ccl|dcl|peak)\b")
_NO_NODE = "Vector__XXX"


class _Link(NamedTuple):
    """A `Flag`, by the numbers of the reader's columns."""

    flag: int
    subjects: list[int]
    codes: tuple[int, int]  # Set, and clear.
    bit: int | None


class Dbc:
    def __init__(self, path: Path, pack: Pack) -> None:
        self.path, self._pack = path, pack
        self.messages: list[Message] = []
        self.layouts: list[Layout] = []
        self._pages: dict[Page, tuple[Message, list[tuple[Signal, Field]]]] = {}
        self._origin = Origin(str(path), Known(remembered=pack.log), Notes())
        for message in database.load_messages(path, self._origin.notes).values():
            self._add(message, message.prefix)
        self.readings = [
            reading
            for page, (message, signals) in self._pages.items()
            for signal, field in signals
            if (reading := _reading(message, Slot(page, field), signal))
        ]

    def flags(
        self, cells: Sequence[Reading], may_send: Callable[[Message], bool]
    ) -> tuple[list[Flag], list[Flag]]:
        """Those of validity, and those of balancing."""
        pages = [page for page, (message, _) in self._pages.items() if may_send(message)]
        carriers = [Carrier(page[0], tuple(s for s, _ in self._pages[page][1])) for page in pages]
        columns = lay_out(carriers)
        slots = [Slot(page, field) for page in pages for _, field in self._pages[page][1]]
        by_slot = {reading.slot: reading for reading in self.readings}
        column_of = dict(zip(slots, columns, strict=True))

        def flag(link: _Link) -> Flag:
            slot = slots[link.flag]
            readings = tuple(by_slot[slots[n]] for n in link.subjects if slots[n] in by_slot)
            return Flag(self._pages[slot.page][0], slot, readings, *link.codes, link.bit)

        rules = validity_rules(Traffic(self._origin, carriers, lambda: iter(()), None), columns)
        markers = balancing_markers(self._origin, columns, [column_of[c.slot] for c in cells])
        return list(map(flag, _validity_links(rules))), list(map(flag, _balancing_links(markers)))

    def _add(self, read: database.Message, prefix: str) -> None:
        definition = read.definition
        message = _message(definition)
        self.messages.append(message)
        fields = {signal.name: _field(signal) for signal in definition.signals}
        fitting = {name for name, field in fields.items() if max(field.bits) < 8 * message.length}
        for settings, present in self._settings(read, None, 0):
            if not fitting.issuperset(present):
                continue
            data = np.zeros((1, message.length), np.uint8)
            for name, setting in settings.items():
                fields[name].write(data, setting)
            keys = [key for key, _ in read.split(data, np.array([message.length], np.uint8))]
            for key in keys:
                page = read.page(key)
                signals = [replace(signal, name=prefix + signal.name) for signal in page.signals]
                own = [fields[field.name] for field in page.fields]
                self._pages[message.name, key] = message, list(zip(signals, own, strict=True))
            self.layouts.append(
                Layout(
                    message,
                    frozenset((message.name, key) for key in keys),
                    tuple(fields[name] for name in present),
                    {fields[name]: setting for name, setting in settings.items()},
                )
            )

    def _settings(
        self, read: database.Message, selector: str | None, setting: int
    ) -> list[tuple[dict[str, int], list[str]]]:
        """Each way to set the multiplexers below this one, and the signals that are then there."""
        signals = read.definition.signals
        here = [
            signal
            for signal in signals
            if signal.multiplexer_signal == selector
            and (selector is None or setting in (signal.multiplexer_ids or ()))
        ]
        ways: list[tuple[dict[str, int], list[str]]] = [({}, [signal.name for signal in here])]
        for signal in here:
            below = (
                s.multiplexer_ids or () for s in signals if s.multiplexer_signal == signal.name
            )
            values = sorted({value for values in below for value in values})
            if signal is read._index:
                values = list(self._index_values(signal))
            if values:
                ways = [
                    ({**settings, signal.name: value, **inner}, present + more)
                    for value in values
                    for inner, more in self._settings(read, signal.name, value)
                    for settings, present in ways
                ][:MAX_CHANNELS]
        return ways

    def _index_values(self, index: Any) -> Iterator[int]:
        """Of a channel's number beside its value. Without a range, they start as the log's do."""
        channels = self._pack.cells + self._pack.probes
        numbers = [found[-1] for found in map(name_numbers, channels) if found]
        low, high = map(int, _field(index).raw_range)
        first = low if index.minimum != index.maximum or 0 in numbers else 1
        return iter(range(max(first, 0), min(high, max(len(channels), *numbers, 0) + first) + 1))


def _validity_links(rules: list[Rule]) -> Iterator[_Link]:
    for rule in rules:
        known = (*rule.flag.signal.meanings, 0, 1, 2)
        codes = next(code for code in known if code not in rule.valid_codes), rule.valid_codes[0]
        if rule.is_mask:
            for bit, subject in enumerate(rule.readings):
                yield _Link(rule.flag.number, [subject], codes, bit)
        else:
            yield _Link(rule.flag.number, rule.readings, codes, None)


def _balancing_links(markers: list[Marker]) -> list[_Link]:
    links: dict[tuple[int, int | None], _Link] = {}
    for marker in markers:
        number, codes = marker.flag.number, (1, 0)
        if marker.bit is None:  # The reader tells which of the value table's codes mean balancing.
            known = np.array([*marker.flag.signal.meanings, 1, 0])
            is_set = marker.is_set(np.broadcast_to(known, (number + 1, len(known))))
            codes = int(known[is_set.argmax()]), int(known[is_set.argmin()])
        link = links.setdefault((number, marker.bit), _Link(number, [], codes, marker.bit))
        link.subjects.append(marker.cell.number)
    return list(links.values())


def _message(definition: Any) -> Message:
    senders = frozenset(definition.senders) - {_NO_NODE}
    directions = {word.lower() for word in _DIRECTION.findall(definition.comment or "")}
    words = " ".join(names.parse(name).words for name in (definition.name, *senders))
    return Message(
        name=definition.name,
        identifier=definition.frame_id,
        is_extended=definition.is_extended_frame,
        is_fd=definition.is_fd or definition.length > 8,
        length=definition.length,
        cycle_s=definition.cycle_time / 1000 if (definition.cycle_time or 0) > 0 else None,
        senders=senders,
        receivers=frozenset(definition.receivers) - {_NO_NODE},
        is_to_bms="rx" in directions if len(directions) == 1 else None,
        is_from_monitor=bool(_MONITOR.search(words)),
    )


def _field(signal: Any) -> Field:
    if signal.byte_order == "big_endian":  # It runs down from its top bit, and on in the next byte.
        bits = tuple(((signal.start ^ 7) + step) ^ 7 for step in reversed(range(signal.length)))
    else:
        bits = tuple(range(signal.start, signal.start + signal.length))
    scale, size = signal.scale or 1, 2.0 ** min(signal.length, 52)
    low, high = (-size / 2, size / 2 - 1) if signal.is_signed else (0, size - 1)
    if signal.is_float:
        low, high = -1e30, 1e30
    unread = sorted(
        code
        for code, meaning in (signal.choices or {}).items()
        if NO_READING.search(str(meaning)) and low <= code <= high
    )
    if None not in (signal.minimum, signal.maximum) and signal.minimum < signal.maximum:
        least, most = sorted(
            (end - signal.offset) / scale for end in (signal.minimum, signal.maximum)
        )
        if not signal.is_float:
            least, most = np.ceil(least - 1e-6), np.floor(most + 1e-6)
        if max(low, least) < min(high, most):
            low, high = max(low, least), min(high, most)
    start = signal.raw_initial or 0
    start_raw = start if start in unread else min(max(start, low), high)
    while low in unread:
        low += 1
    while high in unread:
        high -= 1
    return Field(
        signal.name, bits or (0,), scale, signal.offset, (float(low), float(high)), signal.is_float,
        start_raw, unread[-1] if unread else None,
        role_of(signal.name, signal.unit, signal.length, _signal_type(signal)),
    )  # fmt: skip


def _signal_type(signal: Any) -> str | None:
    attribute = signal.dbc.attributes.get("SigType") if signal.dbc else None
    if attribute is None:
        return None
    by_number = dict(enumerate(attribute.definition.choices or ()))
    return str(by_number.get(attribute.value, attribute.value))


def _reading(message: Message, slot: Slot, signal: Signal) -> Reading | None:
    if not signal.is_reading:
        return None
    own_name = signal.name.rpartition(".")[2]
    column = names.parse(own_name + f" [{signal.unit}]" * bool(signal.unit))
    is_current = signal.kind == "current"
    if column.says(names.SUMMARY if not is_current else names.EXTREME, names.BALANCING) or (
        is_current and column.says(_NOT_THE_CURRENT, names.NOT_ON_A_CELL)
    ):
        return None
    quantity = None if signal.kind == "number" else cast(Quantity, signal.kind)
    unit = column.unit if column.quantity == quantity else None
    is_on_cells = not column.says(names.NOT_ON_A_CELL, names.NOT_A_READING)
    return Reading(signal.name, name_family(own_name), quantity, unit, is_on_cells, message, slot)
