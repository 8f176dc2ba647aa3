"""A table with a row for each cell, or module, and time gets a column for each cell."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.context import Context, line
from bmsgen.logs.families import find_channels
from bmsgen.logs.names import Column
from bmsgen.logs.shapes.keys import key_columns
from bmsgen.logs.shapes.sweeps import sweeps_of_rows
from bmsgen.logs.tables.table import Table
from bmsgen.logs.time_columns import joined, time_columns
from bmsgen.pack.description import MAX_CHANNELS, SIGNALS

_VALUE = re.compile(r"val(ue)?|reading|state|wert|值")
_STAMPS_OF_CHANGES = ("lastchanged", "lastupdated")  # Home Assistant's.
_OF_A_MODULE, _FLAG_OF_A_MODULE = "module", "module flag"


def pivoted(table: Table, context: Context) -> Table:
    keys = key_columns(table, context)
    if not keys:
        return table
    times = time_columns(table, context)
    values = _value_columns(table, [*keys, *times])
    if not values:
        return table
    context.record(channel_column=tuple(column.name for column in keys))
    context.tell(f"Each row holds one {' and '.join(c.name for c in keys)}: put them side by side.")
    rows = pl.concat(
        (
            pl.DataFrame(
                [
                    table.numbers(c)
                    if names.parse(c.name) in values
                    and values[names.parse(c.name)] not in ("B", _FLAG_OF_A_MODULE)
                    else c
                    for c in frame
                ]
            )
            for frame in table.frames()
        ),
        how="vertical_relaxed",
    )
    ids = [rows[c.header].cast(pl.String).str.strip_chars().str.replace(r"\.0$", "") for c in keys]
    is_row = ids[-1].is_not_null() & (ids[-1] != keys[-1].header)
    rows, ids = rows.filter(is_row), [column.filter(is_row) for column in ids]
    label = ids[-1]
    for column in ids[-2::-1]:
        if column.n_unique() > 1 or names.parse(column[0] or "").says(names.TEMPERATURE):
            label = column.fill_null("").str.replace(r"^([A-Za-z])$", "module $1") + "_" + label
    labels = sorted(label.unique(), key=lambda text: (names.parse(text).key, text))
    if len(labels) > MAX_CHANNELS:
        raise BmsgenError(
            f"{table.name}: {keys[-1].name} names {len(labels)} channels, over the limit of "
            f"{MAX_CHANNELS}. If another column names them, say so with "
            f"{line('channel_column', 'NAME')}."
        )
    channel = label.cast(pl.Enum(labels)).to_physical().to_numpy().astype(np.int64)
    stamps = joined(rows[[column.header for column in times]]) if times else None
    holds = any(column.template in _STAMPS_OF_CHANGES for column in times)
    if holds:
        context.tell("Only changes are logged: each value holds until the next.")
    order, sweep = sweeps_of_rows(table, stamps, channel, holds)
    rows, channel = rows[order], channel[order]
    row_at = np.full((len(labels), sweep.max() + 1), np.nan)
    row_at[channel, sweep] = np.arange(len(sweep))
    wide = _side_by_side(rows, keys, values, labels, row_at, holds)
    return Table.of(table.name, wide.iter_slices(20_000), table.marks)


def _value_columns(table: Table, others: Sequence[Column]) -> dict[Column, str]:
    """The columns to spread out, each with the start of its new names."""
    cells, probes = (find_channels(table, signal, Context()).values() for signal in SIGNALS)
    if len(cells) > 1:
        flags = [c for c in table.columns.all if c.says(names.BALANCING)]
        return dict.fromkeys([*cells, *probes], _OF_A_MODULE) | dict.fromkeys(
            flags, _FLAG_OF_A_MODULE
        )
    prefixes = {column: _prefix(column) for column in table.columns.all if column not in others}
    return {column: prefix for column, prefix in prefixes.items() if prefix is not None}


def _prefix(column: Column) -> str | None:
    """The letter of the columns that this one becomes, or "" if the rows name the quantity."""
    if column.says(names.BALANCING):
        return "B"
    if column.says(names.SUMMARY, names.NOT_ON_A_CELL) or re.search(
        "pack|bus|module", column.words
    ):
        return None
    if _VALUE.fullmatch(column.template):
        return {"voltage": "V", "temperature": "T"}.get(column.quantity or "", "")
    if column.says(names.NOT_A_READING):
        return None
    if column.quantity == "temperature" or (not column.unit and column.says(names.TEMPERATURE)):
        return "T"
    return (
        "V"
        if column.quantity == "voltage"
        or column.says(names.VOLTAGE)
        or names.unit_of(column.name) == "mV"
        else None
    )


def _side_by_side(
    rows: pl.DataFrame, keys: Sequence[Column], values: dict[Column, str], labels: Sequence[str],
    row_at: NDArray[np.float64], holds: bool,
) -> pl.DataFrame:  # fmt: skip
    """`row_at` is [channels, sweeps], with NaN where a channel has no row."""
    first_rows = np.nanmin(row_at, axis=0).astype(np.int64)
    filled = np.fmax.accumulate(row_at, axis=1) if holds else row_at
    picks = [pl.Series(row, nan_to_null=True).cast(pl.UInt32) for row in filled]
    wide = {
        c.name: c.gather(first_rows) for c in rows if names.parse(c.name) not in (*keys, *values)
    }
    units = next((c for c in rows if c.name.lower().startswith("unit")), None)
    prefixes = list(values.values())
    for column, prefix in values.items():
        for label, pick in zip(labels, picks, strict=True):
            unit = column.unit
            if units is not None and not unit:
                unit = names.unit_of(str(units[pick.drop_nulls()[0]]))
            if prefix in (_OF_A_MODULE, _FLAG_OF_A_MODULE):
                name = f"Module {re.sub(r'(?i)^m(od(ule?)?)?[ _]?', '', label)} {column.name}"
            else:
                name = _channel_name(label, column.name if prefixes.count(prefix) > 1 else prefix)
            header = name + (f" [{unit}]" if unit and unit != "other" else "")
            wide[header] = rows[column.header].gather(pick)
    return pl.DataFrame(wide)


def _channel_name(label: str, prefix: str) -> str:
    """V_3 for a bare number; a label such as cell_3 is the voltage's name as it stands."""
    if re.fullmatch(r"[\d_]+", label):
        return f"{prefix or 'V'}_{label}"
    if prefix in ("", "V"):
        return label
    if re.fullmatch(r"[Vv]_?\d+", label) and len(prefix) == 1:
        return prefix + label[1:]
    return f"{'balancing' if prefix == 'B' else prefix} {label}"
