"""JSON records, one to a line or in one list. Nested keys become columns such as `pack.current`."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import polars as pl

from bmsgen.logs.notes import brief
from bmsgen.logs.read.origin import Origin
from bmsgen.logs.read.table import Table, check_width

# MQTT clients put the time and the topic before the message.
_RECORD = re.compile(rb'(?P<time>[\[(]?\d[-+\d:.,/TZ ]*+[\])]?)?[\s:]*+(?P<topic>[^\s{",;]*+)\s*+')
_OPENS_A_RECORD = re.compile(_RECORD.pattern + rb'\{\s*"[^"\n]*"\s*:')
_OPENS_A_LIST = re.compile(rb'\s*\[[\s\[]*\{\s*"')
_ENVELOPES = ("payload", "fields")  # MQTT's and Telegraf's. They say nothing of what they hold.
_NUMBERS_AN_ITEM = ("id", "index", "idx", "no", "nr", "num", "number")
_LARGEST_LIST_BYTES = 256 << 20
Record = dict[str, Any]


def is_json(opening: bytes) -> bool:
    """Not a table below a title in JSON, nor one with JSON in a column."""
    lines = [text for text in opening.split(b"\n", 20)[:20] if text.strip()]
    records = sum(1 for text in lines if _OPENS_A_RECORD.match(text.lstrip()))
    return 2 * records > len(lines) or bool(_OPENS_A_LIST.match(opening))


def read_json(origin: Origin, blocks: Iterator[bytes]) -> Table:
    opening = next(blocks, b"")
    read = _records_of_a_list if _OPENS_A_LIST.match(opening) else _records_by_line
    return Table.of(origin, _frames(origin, read(origin, chain([opening], blocks))))


def _records_by_line(origin: Origin, blocks: Iterable[bytes]) -> Iterator[list[Record]]:
    number, damaged, first_damaged = 0, 0, 0
    for block in blocks:
        records = []
        for text in map(bytes.strip, block.splitlines()):
            number += 1
            before = _RECORD.match(text)
            try:
                record = json.loads(text[before.end() if before else 0 :].rstrip(b","))
                given = (
                    {k: v.decode() for k, v in before.groupdict().items() if v} if before else {}
                )
                records.append(given | ({"payload": record | {}} if given else record))
            except (ValueError, TypeError, RecursionError):
                damaged += bool(text)
                first_damaged = first_damaged or number * bool(text)
        yield records
    if damaged:
        origin.warn(f"left out {damaged} line(s) that are not JSON, from line {first_damaged}.")


def _records_of_a_list(origin: Origin, blocks: Iterable[bytes]) -> Iterator[list[Record]]:
    content = bytearray()
    for block in blocks:
        content += block
        if len(content) > _LARGEST_LIST_BYTES:
            raise origin.error("is too long for one JSON list. Save a record on each line.")
    try:
        items = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise origin.error(f"is cut or damaged JSON ({error}). Export it again.") from error
    # Home Assistant's history has a list for each sensor.
    flat = chain.from_iterable(item if isinstance(item, list) else [item] for item in items)
    yield [record for record in flat if isinstance(record, dict)]


def _frames(origin: Origin, batches: Iterable[list[Record]]) -> Iterator[pl.DataFrame]:
    """The first batch settles the columns, and which of them hold lists."""
    is_list: dict[str, bool] = {}
    late: dict[str, None] = {}
    by_topic = False
    for records in filter(None, batches):
        try:
            rows = [_flattened(_with_payload_parsed(record), "", {}) for record in records]
        except RecursionError as error:
            raise origin.error("its JSON is nested too deeply for a log.") from error
        # Where each topic has one number, the rows are those of a table of names and values.
        by_topic = by_topic if is_list else any(type(r.get("payload")) is list for r in rows)
        for row in rows if by_topic else ():
            if "payload" in row and "topic" in row:
                row[str(row.pop("topic"))] = row.pop("payload")
        keys = dict.fromkeys(chain.from_iterable(rows))
        check_width(origin, len(keys))
        is_list = is_list or {key: any(type(r.get(key)) is list for r in rows) for key in keys}
        late |= {key: None for key in keys if key not in is_list}
        yield pl.DataFrame(
            [_column(key, [row.get(key) for row in rows], lists) for key, lists in is_list.items()]
        )
    if late:
        origin.warn(f"left out {brief(list(late))}, which its first records do not have.")


def _with_payload_parsed(record: Record) -> Record:
    payload = record.get("payload")
    try:
        is_nested = isinstance(payload, str) and payload.startswith(("{", "["))
        return record | {"payload": json.loads(record["payload"])} if is_nested else record
    except ValueError:
        return record


def _flattened(record: Record, path: str, row: Record) -> Record:
    for key, value in record.items():
        name = path + _as_text(key)
        if type(value) is dict:
            _flattened(value, "" if name in _ENVELOPES else f"{name}.", row)
        elif type(value) is list and value and type(value[0]) in (dict, list):
            for number, item in enumerate(value, 1):
                if type(item) is dict:
                    item = {k: v for k, v in item.items() if k.lower() not in _NUMBERS_AN_ITEM}
                _flattened({f"{key}_{number}": item}, path, row)
        else:
            row[name] = value
    return row


def _column(key: str, values: list[Any], holds_lists: bool) -> pl.Series:
    """Numbers where all are numbers, and otherwise text, as from any other table."""
    key = _as_text(key)
    if holds_lists:
        lists = [[*map(_as_number, items)] if type(items) is list else None for items in values]
        return pl.Series(key, lists, pl.List(pl.Float64))
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {int} and all(abs(value or 0) < 2**63 for value in values):
        return pl.Series(key, values, pl.Int64)
    if kinds <= {int, float, bool}:
        return pl.Series(key, [*map(_as_number, values)], pl.Float64)
    return pl.Series(key, [None if v is None else _as_text(str(v)) for v in values], pl.String)


def _as_number(value: Any) -> float | None:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _as_text(text: str) -> str:
    """JSON can spell half a character, which nothing else takes."""
    return text if text.isascii() else text.encode(errors="replace").decode()
