"""Decides what each column of a table is."""

from dataclasses import dataclass

import numpy as np

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.balancing import Balancing, find_balancing
from bmsgen.logs.clock import Clock
from bmsgen.logs.context import NOUN, Context, brief, line
from bmsgen.logs.current import current_column, opposite_column
from bmsgen.logs.families import (
    families,
    find_channels,
    point_out_cell_as_current,
    point_out_strays,
)
from bmsgen.logs.names import Column
from bmsgen.logs.probe_units import probe_level, probe_scales
from bmsgen.logs.surroundings import find_surroundings
from bmsgen.logs.tables.table import NoLogError, Table, some_of
from bmsgen.logs.units import Scale, cell_level, cell_scales
from bmsgen.logs.validity import find_validity
from bmsgen.pack.description import MAX_CHANNELS, SIGNALS, Signal
from bmsgen.pack.ranges import compact


@dataclass(frozen=True)
class Layout:
    clock: Clock
    channels: dict[Signal, dict[str, Column]]  # By channel name.
    scales: dict[Signal, list[Scale]]
    typical_V: float | None
    current: Column | None
    opposite_current: Column | None
    validity: dict[str, tuple[Column, bool]]
    balancing: Balancing
    surroundings: dict[str, tuple[Column, Scale]]


def find_layout(table: Table, context: Context) -> Layout:
    channels = {signal: find_channels(table, signal, context) for signal in SIGNALS}
    cells, probes = (list(channels[signal].values()) for signal in SIGNALS)
    if (cells and cell_level(table, cells) is None) or (
        probes and probe_level(table, probes) is None
    ):
        table.look_further()
    if len(cells) + len(probes) > MAX_CHANNELS:
        raise BmsgenError(
            f"{table.name}: has {len(cells) + len(probes)} channels, over the limit of "
            f"{MAX_CHANNELS}. Train a model for each string, with "
            f"{line('columns', ['V_{1..400}'], 'cells')}."
        )
    current = current_column(table, context) if cells or probes or len(table.schema) < 16 else None
    if not cells and not probes and not current:
        raise no_cells(table.name, list(table.schema), context)
    scales, typical_V = cell_scales(table, cells, context)
    if table.has_long_rows and cells:
        _check_alignment(table, cells, context)
    for signal, chosen in zip(SIGNALS, (cells, probes), strict=True):
        if len(chosen) > 1 and signal not in context.wanted:
            point_out_strays(table, signal, chosen, context)
        elif chosen and signal in context.wanted and (signal == "voltage" or not context.has_model):
            _mention_further(table, signal, chosen, context)
    if cells and current:
        point_out_cell_as_current(table, current, cells, context)
    if cells and not probes and "temperature" not in context.wanted:
        _mention_temperatures(table, cells, context)
    temperature_scales = probe_scales(table, probes, context)
    return Layout(
        Clock(table, context),
        channels,
        {"voltage": scales, "temperature": temperature_scales},
        typical_V,
        current,
        opposite_column(table, current) if current else None,
        find_validity(table, "voltage", cells, context)
        | find_validity(table, "temperature", probes, context),
        find_balancing(table, cells, context),
        find_surroundings(table, temperature_scales),
    )


def _mention_temperatures(table: Table, cells: list[Column], context: Context) -> None:
    unused = [
        column.name
        for column in table.columns.all
        if (column.quantity == "temperature" or column.says(names.TEMPERATURE))
        and not column.says(names.SUMMARY, names.ORDINAL)
    ]
    for family in families(table.columns.all) if len(unused) < 2 else ():
        is_plain = not family[0].unit and not family[0].says(names.NOT_A_READING, names.SUMMARY)
        if is_plain and len(family) > 2 and 10 < (probe_level(table, family) or 0) < 50:
            unused += [column.name for column in family if column not in cells]
    if len(unused) > 1:
        context.tell(
            f"Not taken as probes: {brief(unused)}. If some sit on the cells, list them in "
            "`columns` under [probes] in pack.toml."
        )


def _mention_further(table: Table, signal: Signal, chosen: list[Column], context: Context) -> None:
    """Named and reading like the chosen: a slip in pack.toml, or for a model, another pack."""
    watched, templates = {c.key for c in chosen}, {c.template for c in chosen}
    others = [
        column
        for column in table.columns.all
        if column.template in templates
        and column.key not in watched
        and column.quantity in (None, signal)
    ]
    level_of = cell_level if signal == "voltage" else probe_level
    level = level_of(table, chosen) if others else None
    if level is None:
        return
    near = 0.2 * level if signal == "voltage" else max(15.0, 0.2 * level)
    levels = (level_of(table, [column]) for column in some_of(others))
    if any(own is not None and abs(own - level) < near for own in levels):
        further = brief([column.name for column in others])
        context.warn(
            f"The model does not watch {further}, which the log has as well."
            if context.has_model
            else f"Not watched: {further}, which the log has but [{NOUN[signal]}] in pack.toml "
            "does not name."
        )


def no_cells(name: str, headers: list[str], context: Context) -> NoLogError:
    if wanted := context.wanted.get("voltage"):
        return NoLogError(
            lacks(name, list(wanted), context) + f" Its columns are {brief(headers)}."
        )
    if len(headers) == 1:
        return NoLogError(
            f"{name}: found no cell voltages, and only one column. If it has more, give what "
            f"parts them, as in {line('separator', ':')}."
        )
    columns = [c for c in map(names.parse, headers) if not c.says(names.TEMPERATURE)]
    largest = [column.name for column in max(families(columns), key=len, default=[])]
    example = compact(largest)[:8] if len(largest) > 2 else ["V_{1..12}"]
    return NoLogError(
        f"{name}: found no cell voltages among {brief(headers)}. bmsgen needs a column for each "
        f"cell. If it has them, name them, as in {line('columns', example, 'cells')}."
    )


def lacks(name: str, missing: list[str], context: Context) -> str:
    if context.has_model:
        return f"{name}: lacks the model's column(s) {brief(missing)}. Give a log of the same pack."
    return f"{name}: lacks the column(s) {brief(missing)}. Correct their names in pack.toml."


def _check_alignment(table: Table, cells: list[Column], context: Context) -> None:
    """More fields than names is harmless only if the nameless ones come last."""
    level = cell_level(table, cells)
    after = table.columns.all[max(map(table.columns.all.index, cells)) + 1 :][:1]

    def reads_like_a_cell(column: Column) -> bool:
        return bool(level and abs((cell_level(table, [column]) or 0) - level) < 0.2 * level)

    is_shifted = not reads_like_a_cell(cells[0]) and all(map(reads_like_a_cell, after))
    is_split = not np.nan_to_num(table.samples(cells[:6]) % 1).any() and any(
        1 <= (cell_level(table, [cell]) or 0) < 60 for cell in cells[:6]
    )  # 3,658 read as 3 and 658.
    if is_shifted or is_split:
        raise BmsgenError(
            f"{table.name}: its rows have more fields than its header has names, and the columns "
            "seem shifted. Save it with a separator that no value contains, or name every field, "
            f"as in {line('header', ['time_s', '', 'V_{1..12}'])}."
        )
    context.tell("The rows are longer than the header: the fields at their end are not used.")
