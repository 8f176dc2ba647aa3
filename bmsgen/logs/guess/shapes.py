"""Finds a table's shape, and has it made into one with a row a sweep and a column a channel."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.logs import names
from bmsgen.logs.decode.lists import NUMPY_TYPE, items_of, with_lists_expanded
from bmsgen.logs.decode.pivot import pivoted
from bmsgen.logs.decode.sparse import changes, holding, merged_into_sweeps
from bmsgen.logs.guess.current import current_column
from bmsgen.logs.guess.families import find_channels
from bmsgen.logs.guess.head import Head
from bmsgen.logs.guess.keys import find_pivot
from bmsgen.logs.names import Column
from bmsgen.logs.read.table import Table

_NUMBER = r"(?:-?\d+(?:\.\d*)?(?:m?v|°?c)?|null|none|nan|true|false)"
_ITEM = rf"[\s'\"]*(?:\d+:)?{_NUMBER}?[\s'\"]*"
_LIST = rf"(?i)^[\[({{]*{_ITEM}(?:[,;|_/ ]{_ITEM})+[\])}}]*$"
_LEAST_UNNAMED_ITEMS = 4
_PROBES_APART = 10
_SPARSE_SHARE = 0.6
_LEAST_SWEEPS = 4
_PERIODS_HELD = 2
_LEAST_MISSED_COINCIDENCES = 10
_LONGEST_SWEEP_ROWS = 64


def widened(table: Table) -> Head:
    head = Head(table)
    if lengths := {c: length for c in head.columns if (length := _list_length(head, c)) > 1}:
        lengths |= {c: 2 for c in head.columns if c not in lengths and _holds_two_probes(head, c)}
        head = Head(with_lists_expanded(head.table, lengths))
    if pivot := find_pivot(head):
        head = Head(pivoted(head.table, pivot))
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


def _spacing(samples: NDArray[np.float64]) -> int:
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
