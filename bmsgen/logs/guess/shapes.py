"""Finds a table's shape, and has it made into one with a row a sweep and a column a channel."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.logs import names
from bmsgen.logs.containers import Floats
from bmsgen.logs.decode.lists import NUMPY_TYPE, items_of, with_lists_expanded
from bmsgen.logs.decode.pivot import OF_A_MODULE, OF_A_STRING, Pivot, pivoted
from bmsgen.logs.decode.sparse import changes, holding, merged_into_sweeps
from bmsgen.logs.guess.current import current_column, named_currents
from bmsgen.logs.guess.families import families, find_channels, likeliest_family
from bmsgen.logs.guess.head import Head
from bmsgen.logs.guess.marks import columns_of_string
from bmsgen.logs.guess.time_columns import time_columns
from bmsgen.logs.names import Column
from bmsgen.logs.notes import line, listed
from bmsgen.logs.read.table import Table
from bmsgen.pack.description import SIGNALS
from bmsgen.pack.units import unit_of

_NUMBER = r"(?:-?\d+(?:\.\d*)?(?:m?v|°?c)?|null|none|nan|true|false)"
_ITEM = rf"[\s'\"]*(?:\d+:)?{_NUMBER}?[\s'\"]*"
_LIST = rf"(?i)^[\[({{]*{_ITEM}(?:[,;|_/ ]{_ITEM})+[\])}}]*$"
_LEAST_UNNAMED_ITEMS = 4
_PROBES_APART = 10
_SPARSE_SHARE = 0.6
_REPEATED_SHARE = 0.95
_LEAST_SWEEPS = 4
_PERIODS_HELD = 2
_LEAST_MISSED_COINCIDENCES = 10
_LONGEST_SWEEP_ROWS = 64
_NUMBERED = r"(id|no|nr|num|number|index|idx|name|addr|address|编号|序号|号)?"
_MODULE = re.compile(
    rf"(module?|mod|string|bank|slave|cmu|bmu|csc|segment|board|node|ic|模组){_NUMBERED}"
    rf"|(frame|mux|page|firstcell|startcell){_NUMBERED}"
)
_PACK = re.compile(
    rf"(pack|battery|bat|vehicle|car|device|bms|unit|rack){_NUMBERED}|vin|serial(no|number)?|sn|id"
    r"|addr(ess)?|topic"
)
_STRING = re.compile(rf"(rack|string|bank|cluster){_NUMBERED}")
_CHANNEL = re.compile(
    rf"(cell|channel|ch|sensor|probe|signal|entity|tag|field|variable|metric|parameter|zelle"
    rf"|单体|电芯|电池){_NUMBERED}|id|name|key|pid|index|topic"
)
_KIND = re.compile(r"type|kind|quantity|field|metric|signal|variable|parameter")
_VALUE = re.compile(r"val(ue)?|reading|state|payload|wert|值")
_STAMPS_OF_CHANGES = ("lastchanged", "lastupdated")  # Home Assistant's.


def widened(table: Table) -> Head:
    return filled(spread(table))


def spread(table: Table) -> Head:
    """With a column for each channel."""
    head = Head(table)
    if lengths := {c: length for c in head.columns if (length := _list_length(head, c)) > 1}:
        lengths |= {c: 2 for c in head.columns if c not in lengths and _holds_two_probes(head, c)}
        head = Head(with_lists_expanded(head.table, lengths))
    if pivot := find_pivot(head):
        head = Head(pivoted(head.table, pivot))
    return head


def filled(head: Head) -> Head:
    """With a value of each channel in each row. A string of a bank sees only its own columns."""
    if head.known.training.string:
        head = Head(head.table.narrowed(columns_of_string(head.columns, head.known)))
    if not (cells := list(find_channels(head, "voltage").values())):
        return head
    if _spacing(np.where(head.some(cells) == 0, np.nan, head.some(cells))):
        head.notes.tell("The cells arrive over several rows, which were put together into sweeps.")
        head = Head(head.table.reshaped(merged_into_sweeps(head.table, [c.header for c in cells])))
    probes, current = list(find_channels(head, "temperature").values()), current_column(head, cells)
    held: dict[str, int] = {}
    for columns in (probes, [current] if current else []):
        if columns and (spacing := _spacing(head.some(columns))):
            held |= {column.header: _PERIODS_HELD * spacing for column in columns}
    if held:
        head.notes.tell("Some channels are logged less often than the cells: their values hold.")
        head = Head(head.table.reshaped(holding(head.table, held), keeps_rows=True))
    return head


def rows_in_a_sweep(counts: NDArray[np.uint16]) -> int:
    """1 unless the first and the last cells change often, in step, and never in the same row."""
    live = counts[:, (counts != counts[0]).any(axis=0)]
    first, last = changes(counts[:, :2]), changes(live[:, -2:])
    by_chance = first.sum() * last.sum() / len(counts)
    if (first & last).any() or by_chance < _LEAST_MISSED_COINCIDENCES:
        return 1
    spacings = np.diff(np.flatnonzero(first))
    length = int(np.bincount(spacings).argmax())
    return length if np.mean(spacings % length == 0) > 0.9 and length <= _LONGEST_SWEEP_ROWS else 1


def _spacing(samples: Floats) -> int:
    """Every how many rows the columns have a value; 0 if one mostly has, or none often enough."""
    every = [np.diff(np.flatnonzero(~np.isnan(values))) for values in samples.T]
    spacings = [
        1 if np.mean(steps == 1) > 1 - _SPARSE_SHARE else int(np.quantile(steps, 0.75))
        for steps in every
        if len(steps) >= _LEAST_SWEEPS
    ]
    return 0 if 1 in spacings else max(spacings, default=0)


def _list_length(head: Head, column: Column) -> int:
    kind = head.table.schema[column.header]
    if not (kind == pl.String or isinstance(kind, pl.List | pl.Array)):
        return 0
    fields = head.peek([column])[0].drop_nulls()
    if fields.is_empty() or (kind == pl.String and not _are_lists(head.table, fields.head(50))):
        return 0
    is_named = column.says(names.VOLTAGE, names.CELL, names.TEMPERATURE, names.BALANCING)
    if not column.unit and not is_named:
        values = head.table.numbers(items_of(fields.tail(1)).explode().alias("")).to_numpy()
        if len(values) < _LEAST_UNNAMED_ITEMS or not np.ptp(values) < 0.2 * np.median(values):
            return 0
    lengths = items_of(fields).list.len()
    return int(max(lengths.filter(lengths > 1).mode(), default=0))


def _are_lists(table: Table, texts: pl.Series) -> bool:
    # 251,243,260 could be one number, but no sensor reads that much.
    is_number = (table.numbers(texts).abs() < 1e7).fill_null(False)
    spelled = texts.str.replace_all(NUMPY_TYPE, "$1").str.replace_all(r"(\d),(\d+[;|_ ])", "$1.$2")
    return 2 * int((spelled.str.contains(_LIST) & ~is_number).sum()) > len(texts)


def _holds_two_probes(head: Head, column: Column) -> bool:
    """Beside other lists, 25,26 is two temperatures if the halves stay close, as decimals don't."""
    is_other = column.numbers or column.says(names.SUMMARY, names.NOT_ON_A_CELL)
    if is_other or not column.is_temperature:
        return False
    texts = head.texts(column)
    pairs = texts.str.extract_groups(r"^(-?[1-9]?\d{1,2})[, _](-?[1-9]?\d{1,2})$").struct.unnest()
    first, second = (half.cast(pl.Int32, strict=False) for half in pairs)
    return int(((first - second).abs() <= _PROBES_APART).sum()) > 0.8 * len(texts)


def find_pivot(head: Head) -> Pivot | None:
    keys = head.named("channel_column")
    if keys is None and (given := head.known.given.channel_column):
        raise head.origin.error(
            f"has no column {listed([repr(name) for name in given if not head.find(name)])}. "
            "Correct `channel_column` under [log] in pack.toml."
        )
    if keys is None and (of_strings := _pivot_of_strings(head)):
        return of_strings
    keys = _key_columns(head) if keys is None else keys
    times = time_columns(head) if keys else []
    if not keys or not (values := _value_columns(head, [*keys, *times])):
        return None
    key_names = tuple(column.name for column in keys)
    head.origin.record(channel_column=key_names)
    head.notes.tell(f"Each row holds one {' and '.join(key_names)}: put them side by side.")
    only_changes = any(column.leaf.template in _STAMPS_OF_CHANGES for column in times)
    may_skip_repeats = keys[-1].leaf.template in ("topic", "entityid")
    return Pivot(keys, times, values, only_changes or (None if may_skip_repeats else False))


def _pivot_of_strings(head: Head) -> Pivot | None:
    """Rows that take turns between racks, each with a current of its own."""
    keys = [c for c in head.columns if _STRING.fullmatch(c.leaf.template) and not c.unit]
    keys = [column for column in keys if _takes_turns(head, column)][:1]
    if not keys or not (currents := named_currents(head.columns)):
        return None
    if len(likeliest_family(head, "voltage")) < 2:
        return None
    labels, amperes = head.peek(keys)[0], head.values(currents[0])
    is_later = (labels != labels[0]).fill_null(False).to_numpy()[1:] & (amperes[1:] != 0)
    is_repeated = is_later.any() and np.mean(np.diff(amperes)[is_later] == 0) > _REPEATED_SHARE
    if is_repeated and not head.known.training.string:
        return None
    head.notes.tell(f"Each row holds one {keys[0].name}: put them side by side.")
    values = dict.fromkeys([*_value_columns(head, ()), *currents], OF_A_STRING)
    return Pivot(keys, time_columns(head), values, False)


def _key_columns(head: Head) -> list[Column]:
    plain = [column for column in head.columns if not column.unit]
    modules = [column for column in plain if _MODULE.fullmatch(column.leaf.template)]
    if any(len(family) > 2 for family in families(head.columns)):
        return _of_modules(head, plain, modules)
    options = [
        column
        for column in plain
        if _CHANNEL.fullmatch(column.leaf.template)
        and not head.texts(column).str.contains(r"^\d+\.\d*[1-9]").any()
    ]
    if not options or len(find_channels(head, "voltage")) > 1:
        return []

    def rank(column: Column) -> tuple[int, ...]:
        texts, is_specific = head.texts(column), column.leaf.template not in ("id", "name", "index")
        is_numbered = bool(texts.str.contains(r"\d").any())
        return is_specific, texts.n_unique() < len(texts), is_numbered, texts.n_unique()

    best = max(options, key=rank)
    return [*(c for c in plain if c != best and _KIND.fullmatch(c.template)), *modules, best]


def _of_modules(head: Head, plain: list[Column], modules: list[Column]) -> list[Column]:
    """Rows that take turns are those of several modules, or of several packs."""
    packs = [column for column in plain if _PACK.fullmatch(column.leaf.template)]
    keys = [column for column in (*packs, *modules) if _takes_turns(head, column)]
    if not keys or len(cells := likeliest_family(head, "voltage")) < 2:
        return []
    if keys[0].template == "topic":  # The other topics may hold other things.
        topics, first_cell = head.peek([keys[0], cells[0]])
        if topics.filter(first_cell.is_not_null()).n_unique() < 2:
            return [key for key in keys if key in modules]
    if keys[0] in packs:
        values = head.texts(keys[0]).str.strip_suffix(".0").unique(maintain_order=True).to_list()
        raise head.origin.error(
            f"its rows take turns between {keys[0].name} {listed(values)}. Each pack needs a "
            "log and a model of its own. If these are modules of one pack, add "
            f"{line('channel_column', [key.name for key in keys])}; if neither, set it to []."
        )
    return keys


def _takes_turns(head: Head, column: Column) -> bool:
    texts = head.texts(column)
    changes = int((texts != texts.shift()).sum())
    is_repeated = 2 * changes > len(texts) >= 3 * texts.n_unique()
    return is_repeated and not texts.str.contains(r"\.\d*[1-9]").any()


def _value_columns(head: Head, others: Sequence[Column]) -> dict[Column, str]:
    cells, probes = (likeliest_family(head, signal) for signal in SIGNALS)
    if len(cells) > 1:
        flags = [column for column in head.columns if column.says(names.BALANCING)]
        return dict.fromkeys([*cells, *probes, *flags], OF_A_MODULE)
    prefixes = {column: _prefix(column) for column in head.columns if column not in others}
    return {column: prefix for column, prefix in prefixes.items() if prefix is not None}


def _prefix(column: Column) -> str | None:
    if column.says(names.BALANCING):
        return "B"
    if column.says(names.SUMMARY, names.NOT_ON_A_CELL, re.compile("pack|bus|module")):
        return None
    if _VALUE.fullmatch(column.leaf.template):
        return {"voltage": "V", "temperature": "T"}.get(column.quantity or "", "")
    if column.says(names.NOT_A_READING):
        return None
    if column.is_temperature:
        return "T"
    is_voltage = column.quantity == "voltage" or unit_of(column.name) == "mV"
    return "V" if is_voltage or column.says(names.VOLTAGE) else None
