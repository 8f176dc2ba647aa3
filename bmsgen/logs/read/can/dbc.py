"""Reads a DBC with cantools, and decodes many frames of a message at once."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bmsgen.errors import BmsgenError, import_extra
from bmsgen.logs.containers import Bytes, Floats, Integers
from bmsgen.logs.notes import Notes, listed
from bmsgen.logs.read.can.frames import EXTENDED
from bmsgen.logs.read.signals import NO_READING, Signal, family, numbers_in
from bmsgen.logs.read.traffic import positions_by_value
from bmsgen.pack.text import decode

Key = tuple[int, ...]  # Of a page: the number and the setting of each multiplexer.
_MAX_DBC_BYTES = 50_000_000
_INDEX = re.compile("(?i)(cell|module|sensor|thermistor|slave)_?(id|index|idx|number|num|no)$")
_SUMMARY = re.compile("(?i)min|max|high|low|avg|mean")
_DEFINED = re.compile(r"(?m)^[ \t]*(?:SG_|BO_ +\d+) +([^\s:]+)(?: +\w+)? *:")
_NAMED = re.compile(
    r'(?m)(^[ \t]*SG_ +|\b(?:BO_|SG_|VAL_|SIG_VALTYPE_|SG_MUL_VAL_) +\d+ +)([^\s:";]+)'
)


@dataclass(frozen=True)
class Page:
    """The signals of a message for one setting of its multiplexers."""

    fields: tuple[Any, ...]  # Signals of cantools.
    signals: tuple[Signal, ...]

    def decode(self, data: Bytes, length: Bytes) -> Floats:
        values = np.empty((len(data), len(self.fields)))
        for column, (field, signal) in enumerate(zip(self.fields, self.signals, strict=True)):
            raw = _raw(field, data, length)
            if signal.is_reading:
                unread = [code for code, text in signal.meanings.items() if NO_READING.search(text)]
                raw[np.isin(raw, unread)] = np.nan
                # Rounding gives the number that the same value has when written in decimal.
                raw = np.round(raw * field.scale + field.offset, 9)
            values[:, column] = raw
        return values


class Message:
    def __init__(self, definition: Any) -> None:
        self.definition = definition
        self.name: str = definition.name
        # Such as "Module2.", where numbered messages share the names of their signals.
        self.prefix = ""
        self.length: int = definition.length
        self._fields = definition.signals
        self._signals = {field.name: self._signal(field) for field in definition.signals}
        self.signal_names = {name for name, signal in self._signals.items() if signal.is_reading}
        self._pages: dict[Key, Page] = {}
        self._selectors: dict[Key, list[tuple[int, Any]]] = {}
        # Many a device sends a channel's number beside its value, with no multiplexing declared.
        is_multiplexed = any(field.multiplexer_ids for field in self._fields)
        index = None if is_multiplexed else _index_among(list(self._signals))
        self._index: Any = next((field for field in self._fields if field.name == index), None)

    def split(self, data: Bytes, length: Bytes) -> Iterator[tuple[Key, Integers]]:
        """The frames of each page. A frame is on one page for each level of multiplexing."""
        found = self._walk((), None, np.arange(len(data)), data, length)
        found = found if self._index is None else self._indexed(data, length)
        return ((key, rows) for key, rows in found if self._pages[key].fields)

    def page(self, key: Key) -> Page:
        return self._pages[key]

    def _walk(
        self, key: Key, selector: str | None, rows: Integers, data: Bytes, length: Bytes
    ) -> Iterator[tuple[Key, Integers]]:
        if key not in self._pages:
            self._add_page(key, selector, key[-1] if key else 0)
        yield key, rows
        for number, field in self._selectors[key]:
            for value, chosen in _settings(field, data[rows], length[rows]):
                below = (*key, number, value)
                yield from self._walk(below, field.name, rows[chosen], data, length)

    def _add_page(self, key: Key, selector: str | None, setting: int) -> None:
        present = [
            (number, field)
            for number, field in enumerate(self._fields)
            if field.multiplexer_signal == selector
            and (selector is None or setting in (field.multiplexer_ids or ()))
        ]
        self._selectors[key] = [(n, field) for n, field in present if field.is_multiplexer]
        fields = [f for _, f in present if not f.is_multiplexer and self._signals[f.name].kind]
        if key and fields:
            # A flag outside the multiplexed part speaks of each frame that it travels in.
            outer = self._pages[key[:-2]].fields
            fields += [field for field in outer if self._signals[field.name].kind == "validity"]
        signals = [
            self._signal(field, setting if len(field.multiplexer_ids or ()) > 1 else None, selector)
            for field in fields
        ]
        self._pages[key] = Page(tuple(fields), tuple(signals))

    def _signal(self, field: Any, page: int | None = None, selector: str | None = None) -> Signal:
        """A signal that means another channel on each page takes the page's number."""
        name = field.name
        if page is not None:
            is_numbered = re.search("[0-9]", name)
            name = f"{selector}{page}.{name}" if is_numbered else f"{name}_{page}"
        meanings = {int(code): str(text) for code, text in (field.choices or {}).items()}
        return Signal(name, field.unit or "", field.length, meanings)

    def _indexed(self, data: Bytes, length: Bytes) -> Iterator[tuple[Key, Integers]]:
        index = self._index
        fields = tuple(f for f in self._fields if f is not index and self._signals[f.name].kind)
        for value, rows in _settings(index, data, length):
            if (value,) not in self._pages:
                signals = tuple(self._signal(field, value, index.name) for field in fields)
                self._pages[value,] = Page(fields, signals)
            yield (value,), rows


def load_messages(dbc: Path, notes: Notes) -> dict[int, Message]:
    """The messages of a DBC by identifier."""
    try:
        with dbc.open("rb") as file:
            content = file.read(_MAX_DBC_BYTES + 1)
    except OSError as error:
        raise BmsgenError(f"{dbc}: cannot read it ({error.strerror}). Check the path.") from error
    if len(content) > _MAX_DBC_BYTES:
        raise BmsgenError(f"{dbc}: is over {_MAX_DBC_BYTES // 10**6} MB, so it is no DBC file.")
    cantools = import_extra("cantools.database", "can")
    text, renamed = _with_legal_names(decode(content))
    if renamed:
        notes.tell(f"{dbc}: a DBC allows no name like {listed(renamed)}; read with _ put in.")
    try:
        definitions = _parse(text)
    except (cantools.Error, ValueError, LookupError, TypeError) as error:
        raise BmsgenError(
            f"{dbc}: is not a DBC file that can be read ({str(error)[:300]}). "
            "Mend that place, or export the file again."
        ) from error
    messages = {m.frame_id | (EXTENDED * m.is_extended_frame): Message(m) for m in definitions}
    uses = Counter((family(m.name), name) for m in messages.values() for name in m.signal_names)
    for message in messages.values():
        is_shared = any(uses[family(message.name), name] > 1 for name in message.signal_names)
        message.prefix = f"{message.name}." if is_shared and numbers_in(message.name) else ""
    return messages


@lru_cache(maxsize=2)
def _parse(text: str) -> list[Any]:
    """Cached, since the files of one log share their DBC."""
    cantools = import_extra("cantools.database", "can")
    return list(cantools.load_string(text, "dbc", strict=False).messages)


def _index_among(signals: Sequence[str]) -> str | None:
    """The signal that numbers the others, and is not the number of the highest or lowest cell."""
    indexes = [name for name in signals if _INDEX.search(name)]
    return indexes[0] if len(indexes) == 1 and not any(map(_SUMMARY.search, signals)) else None


def _with_legal_names(text: str) -> tuple[str, list[str]]:
    """Some tools write names such as 03_Relay or Cell-1, for which cantools refuses the file."""
    legal = {
        name: re.sub(r"^(?=\d)|\W", "_", name, flags=re.ASCII)
        for name in _DEFINED.findall(text)
        if not (name.isascii() and name.isidentifier())
    }
    return _NAMED.sub(lambda found: found[1] + legal.get(found[2], found[2]), text), list(legal)


def _settings(field: Any, data: Bytes, length: Bytes) -> Iterator[tuple[int, Integers]]:
    values = np.nan_to_num(_raw(field, data, length), nan=-1).astype(np.int64)
    return ((value, rows) for value, rows in positions_by_value(values) if value >= 0)


def _raw(field: Any, data: Bytes, length: Bytes) -> Floats:
    """A signal before scaling; NaN in frames that end before it does."""
    pieces = _pieces(field)
    last_byte = max((byte for byte, _, _, _ in pieces), default=0)
    if last_byte >= data.shape[1] or not 0 < field.length <= 64:
        return np.full(len(data), np.nan)
    word = np.zeros(len(data), np.uint64)
    for byte, shift, bits, place in pieces:
        word |= ((data[:, byte] >> shift) & ((1 << bits) - 1)).astype(np.uint64) << place
    if field.is_float:
        floats = word.astype(np.uint32).view("f4") if field.length == 32 else word.view("f8")
        raw = np.where(np.isfinite(floats), floats, np.nan).astype(np.float64)
    elif field.is_signed:
        spare = 64 - field.length
        raw = ((word << spare).view(np.int64) >> spare).astype(np.float64)
    else:
        raw = word.astype(np.float64)
    raw[length <= last_byte] = np.nan
    return raw


def _pieces(field: Any) -> Sequence[tuple[int, int, int, int]]:
    """For each byte of a signal: its index, the shift and width there, the place in the value."""
    is_motorola = field.byte_order == "big_endian"
    # Motorola signals run from their top bit, so count each byte's bits from the top.
    first = field.start ^ 7 if is_motorola else field.start
    end = first + field.length
    pieces = []
    for byte in range(first // 8, (end + 7) // 8):
        low, high = max(first, 8 * byte), min(end, 8 * byte + 8)
        if is_motorola:
            pieces.append((byte, 8 * byte + 8 - high, high - low, end - high))
        else:
            pieces.append((byte, low - 8 * byte, high - low, low - first))
    return pieces
