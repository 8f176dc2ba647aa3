"""Points out columns that look like channels, or like the current, and are not read as such."""

from collections.abc import Sequence

import numpy as np

from bmsgen.logs import names
from bmsgen.logs.guess import physics
from bmsgen.logs.guess.current import possible_currents, shown_by_the_cells
from bmsgen.logs.guess.families import families
from bmsgen.logs.guess.head import Head, some_of
from bmsgen.logs.names import Column
from bmsgen.logs.notes import MoreCells, brief, line
from bmsgen.pack.description import NOUN, Signal
from bmsgen.pack.ranges import compact


def point_out(head: Head, channels: dict[Signal, list[Column]], current: Column | None) -> None:
    known, cells = head.known, channels["voltage"]
    for signal, chosen in channels.items():
        if len(chosen) > 1 and signal not in known.wanted:
            _strays(head, signal, chosen)
        elif chosen and signal in known.wanted and (signal == "voltage" or not known.has_model):
            _further(head, signal, chosen)
    if cells and not channels["temperature"] and "temperature" not in known.wanted:
        _temperatures(head, cells)
    if cells and current:
        _cell_as_current(head, current, cells)
    elif cells and not known.has_model and known.given.current is None:
        options = [column for column in possible_currents(head.columns) if not column.numbers]
        if likely := shown_by_the_cells(head, options, cells):
            head.notes.ask(
                f"Is {likely.name} the current? The cells move with it. "
                f"If so, add {line('current', likely.name)}."
            )


def _strays(head: Head, signal: Signal, chosen: Sequence[Column]) -> None:
    """Columns that behave like one of the chosen under another name."""
    taken = {c.key for family in families(head.columns) if len(family) > 2 for c in family}
    taken |= {column.key for column in chosen}
    others = [
        column
        for column in head.columns
        if column.key not in taken
        and not column.name.startswith("(unused")
        and column.unit in (None, chosen[0].unit, "V", "mV")
        and (signal == "voltage" or column.says(names.TEMPERATURE))
        and not column.says(names.SUMMARY, names.NOT_ON_A_CELL, names.BALANCING)
    ]
    level = physics.typical(np.abs(head.some(chosen)), (0, 255, 511, 65_535))
    if not others or not level:
        return
    near = 0.04 * level if signal == "voltage" else max(4.0, 0.1 * level)
    for column, logged in zip(others, np.abs(head.samples(others)).T, strict=True):
        values = logged * (physics.thousandfold(logged, level) if signal == "voltage" else 1)
        is_near = abs((physics.typical(values, (0,)) or np.inf) - level) <= 3 * near
        if is_near and physics.is_one_of(values, np.abs(head.samples(chosen)), level, near):
            head.notes.ask(
                f"{column.name} behaves like one of the {NOUN[signal]}, but is not named like "
                f"them. Is it one? To watch it, put {line('extra', [column.name], NOUN[signal])}."
            )


def _further(head: Head, signal: Signal, chosen: Sequence[Column]) -> None:
    """Notes further columns like the chosen. They suggest a slip in pack.toml, or another pack."""
    if (marks := head.known.training.string) and not marks.own:
        return  # They are those of the bank's other strings.
    watched, templates = {c.key for c in chosen}, {c.template for c in chosen}
    others = [
        column
        for column in head.columns
        if column.template in templates
        and column.key not in watched
        and column.quantity in (None, signal)
    ]
    level_of = physics.cell_level if signal == "voltage" else physics.probe_level
    level = level_of(head.some(chosen)) if others else None
    if level is None:
        return
    near = 0.2 * level if signal == "voltage" else max(15.0, 0.2 * level)
    levels = (level_of(head.samples([column])) for column in some_of(others))
    if any(own is not None and abs(own - level) < near for own in levels):
        further = brief([column.name for column in others])
        trained = head.known.trained_columns
        kind = str if all(trained.find(column.name) for column in others) else MoreCells
        head.notes.warn(
            kind(f"The model does not watch {further}, which the log has as well.")
            if head.known.has_model
            else f"Not watched: {further}, which the log has but [{NOUN[signal]}] in pack.toml "
            "does not name."
        )


def _temperatures(head: Head, cells: Sequence[Column]) -> None:
    unused = [
        column.name
        for column in head.columns
        if column.is_temperature and not column.says(names.SUMMARY, names.ORDINAL)
    ]
    for family in families(head.columns) if len(unused) < 2 else ():
        is_plain = not family[0].unit and not family[0].says(names.NOT_A_READING, names.SUMMARY)
        if is_plain and len(family) > 2 and 10 < (physics.probe_level(head.some(family)) or 0) < 50:
            unused += [column.name for column in family if column not in cells]
    if len(unused) > 1:
        head.notes.ask(
            f"Do any of {brief(unused)} sit on the cells? They are not taken as probes. If so, "
            f"list those, as in {line('columns', compact(unused)[:6], 'probes')}."
        )


def _cell_as_current(head: Head, current: Column, cells: Sequence[Column]) -> None:
    level = physics.cell_level(head.some(cells)) or 0
    middle = np.median(np.nan_to_num(head.some(cells)), axis=1)
    # A steady charge of 3.6 A is near the cells too, but does not follow them so closely.
    if np.mean((np.abs(head.values(current) - middle) < 0.015 * level) & (middle > 0)) > 0.9:
        head.notes.ask(
            f"{current.name} is taken as the current, but behaves like one of the cells. Is it "
            "one? Then name it like them, in the file or in `header` under [log] in pack.toml."
        )
