"""Finds the cells and the probes among a table's numbered families of columns."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.context import NOUN, Context, brief, line
from bmsgen.logs.names import Column
from bmsgen.logs.tables.header import REPEAT_MARK
from bmsgen.logs.tables.table import Table, some_of
from bmsgen.logs.units import VOLTS_PER, cell_level, thousandfold, typical_of, unit_by_level
from bmsgen.pack.description import MIN_CELLS, Signal
from bmsgen.pack.ranges import compact

_MODULE = r"(?:module?|mod|string|bank|pack|slave|segment|seg|stack|side)"
_LETTERED_MODULE = re.compile(rf"\b({_MODULE}) ([a-z])\b(?= .*\d)|(?<=\d )(module?) ([a-h])$")
_SIDE = re.compile(r"\b([a-h]|pos|neg|plus|minus|top|bottom|left|right|front|rear)\b")
_MODULE_LAST = re.compile(rf"\d.* (?:{_MODULE}|m|cmu|bmu|ic) \d+\D*$")

Ranked = tuple[tuple[bool, ...], list[Column]]


def position(column: Column) -> tuple[int, ...]:
    """The module's numbers, then the channel's own."""
    column = _with_module_numbered(column)
    numbers = column.numbers
    return (numbers[-1], *numbers[:-1]) if _MODULE_LAST.search(column.words) else numbers


def positions(channels: Sequence[str]) -> list[tuple[int, ...]]:
    """As `position`, where a letter or side that varies among the names is a number too."""
    columns = [_with_module_numbered(names.parse(name)) for name in channels]
    sides = sorted({side for column in columns for side in _SIDE.findall(column.words)})
    if len({column.template for column in columns}) > 1 == len({_sideless(c) for c in columns}):
        numbered = (_SIDE.sub(lambda m: str(sides.index(m[1]) + 1), c.words) for c in columns)
        return [position(names.parse(words + " _")) for words in numbered]
    return [position(names.parse(name)) for name in channels]


def modules_of(channels: Sequence[str]) -> list[str] | None:
    """Each channel's module, where the names give one."""
    places = positions(channels)
    if len({len(place) for place in places}) != 1:
        return None
    varying = [at for at, column in enumerate(zip(*places, strict=True)) if len(set(column)) > 1]
    if len(varying) < 2:
        return None
    return [".".join(str(place[at]) for at in varying[:-1]) for place in places]


def families(columns: Sequence[Column]) -> list[list[Column]]:
    """Columns whose names differ only in their numbers, each family in the order of those."""
    found: dict[tuple[str, str | None], dict[tuple[int, ...], Column]] = {}
    for column in sorted(columns, key=lambda c: (c.unit is None, c.unit not in ("degC", "V"))):
        if column.numbers:
            template = re.sub(r"s(?=#)", "", _with_module_numbered(column).template)
            kin = (
                key for key in found if key[0] == template and position(column) not in found[key]
            )
            key = (template, column.quantity) if column.unit else next(kin, (template, None))
            found.setdefault(key, {}).setdefault(position(column), column)
    order = {column: at for at, column in enumerate(columns)}
    ordered = [[members[place] for place in sorted(members)] for members in found.values()]
    return sorted(ordered, key=lambda family: order[family[0]])


def find_channels(table: Table, signal: Signal, context: Context) -> dict[str, Column]:
    """The columns by channel name: those that are asked for, or else the likeliest family."""
    if signal in context.wanted:
        asked = context.wanted[signal]
        found = {name: column for name in asked if (column := table.columns.find(name, signal))}
    else:
        found = {column.name: column for column in _guess(table, signal, context)}
    for name in context.extra.get(signal, ()):
        if column := table.columns.find(name, signal):
            at = table.columns.all.index
            if at(column) < np.median([at(other) for other in found.values()] or 0):
                context.leading.add(name)
            found[name] = column
    first_names: dict[Column, str] = {}
    for name, column in found.items():
        if (other := first_names.setdefault(column, name)) != name:
            raise BmsgenError(
                f"{table.name}: {other} and {name} are the same column here. "
                "Name each channel once in pack.toml, and give logs that have them all."
            )
        if column.header + REPEAT_MARK in table.schema:
            raise BmsgenError(
                f"{table.name}: has two columns named {column.header!r}. Rename one, or name all "
                f"columns anew, as in {line('header', ['time_s', 'V_{1..12}'])}."
            )
    return found


def point_out_strays(
    table: Table, signal: Signal, chosen: Sequence[Column], context: Context
) -> None:
    """Say which other columns behave like one of the chosen."""
    in_families = {c for family in families(table.columns.all) if len(family) > 2 for c in family}
    others = [
        column
        for column in table.columns.all
        if column not in in_families
        and column not in chosen
        and column.unit in (None, chosen[0].unit, "V", "mV")
        and (signal == "voltage" or column.says(names.TEMPERATURE))
        and not column.says(names.SUMMARY, names.NOT_ON_A_CELL, names.BALANCING)
    ]
    rough = table.samples(some_of(chosen))
    level = typical_of(np.abs(rough), (0, 255, 511, 65_535))
    if not others or level is None:
        return
    near = 0.04 * level if signal == "voltage" else max(4.0, 0.1 * level)
    chosen_keys = {column.key for column in chosen}
    for column, values in zip(others, table.samples(others).T, strict=True):
        own = typical_of(np.abs(values)[:, None], (0,))
        factor = thousandfold(values, level) if signal == "voltage" else 1
        if column.key in chosen_keys or own is None or abs(own * factor - level) > 3 * near:
            continue
        if _behaves_alike(np.abs(values) * factor, np.abs(table.samples(chosen)), level, near):
            context.warn(
                f"{column.name} behaves like one of the {NOUN[signal]} but is not named like them, "
                f"so is not watched. To add it, put {line('extra', [column.name], NOUN[signal])}."
            )


def point_out_cell_as_current(
    table: Table, current: Column, cells: Sequence[Column], context: Context
) -> None:
    level = cell_level(table, cells)
    values, peers = table.samples([current])[:, 0], table.samples(some_of(cells))
    middle = np.median(np.nan_to_num(peers), axis=1)
    # A steady charge of 3.6 A is near the cells too, but does not follow them so closely.
    if level and np.mean((np.abs(values - middle) < 0.015 * level) & (middle > 0)) > 0.9:
        context.warn(
            f"{current.name} is taken as the current, but behaves like one of the cells. If it is "
            "one, name it like them, in the file or in `header` under [log] in pack.toml."
        )


def _behaves_alike(values: np.ndarray, peers: np.ndarray, level: float, near: float) -> bool:
    live = np.array(
        [abs((typical_of(peer[:, None], ()) or 0) - level) < 0.5 * level for peer in peers.T]
    )
    rows = ~np.isnan(values) & ~np.isnan(peers[:, live]).any(axis=1)
    if not rows.any() or not live.any():
        return False
    values, peers = values[rows], peers[rows][:, live]
    middle = np.median(peers, axis=1)
    if np.median(np.abs(values - middle)) > near or (np.ptp(values) == 0 and np.ptp(middle) > 0):
        return False
    steps = np.diff(np.unique(values))
    rounding = 0.51 * steps.min() if len(steps) else 0
    summaries = (peers.mean(axis=1), middle, peers.max(axis=1), peers.min(axis=1))
    return not any(np.mean(np.abs(values - s) <= rounding + 1e-9) > 0.95 for s in summaries)


def _guess(table: Table, signal: Signal, context: Context) -> list[Column]:
    rank_of = _cell_rank if signal == "voltage" else _probe_rank
    ranked = [(rank, f) for f in families(table.columns.all) if (rank := rank_of(table, f))]
    if not ranked:
        return []
    ranked = _with_siblings_joined(ranked)
    ranked.sort(key=lambda pair: (pair[0], len(pair[1])), reverse=True)
    (best_rank, best), *rest = ranked
    rivals = [family for rank, family in rest if rank == best_rank and 4 * len(family) > len(best)]
    if signal == "voltage" and (rivals := [f for f in rivals if not _is_copy(table, best, f)]):
        first, second = (compact([column.name for column in f]) for f in (best, rivals[0]))
        raise BmsgenError(
            f"{table.name}: both {names.listed(first)} and {names.listed(second)} could be the "
            f"cell voltages. Name those that are, as in {line('columns', first, 'cells')}."
        )
    for _, family in rest:
        if len(family) >= MIN_CELLS:
            context.tell(
                f"Not used: {brief([column.name for column in family])}. To watch those instead, "
                f"or as well, list them in `columns` under [{NOUN[signal]}] in pack.toml."
            )
    return best


def _with_siblings_joined(ranked: list[Ranked]) -> list[Ranked]:
    """Cell A1 and Cell B1, or T1 pos and T1 neg, are of one family."""
    alike: dict[object, list[list[Column]]] = {}
    for rank, family in ranked:
        alike.setdefault((rank, _sideless(family[0])), []).append(family)
    joined = []
    for rank, family in ranked:
        siblings = alike[rank, _sideless(family[0])]
        sides = {side for other in siblings for side in _SIDE.findall(other[0].words)}
        if len(siblings) == 1 or not ({"a", "b"} <= sides or min(map(len, sides), default=0) > 1):
            joined.append((rank, family))
        elif family is siblings[0]:
            members = [column for other in siblings for column in other]
            places = dict(zip(members, positions([c.name for c in members]), strict=True))
            joined.append((rank, sorted(members, key=places.__getitem__)))
    return joined


def _sideless(column: Column) -> str:
    return re.sub(r"\d+", "#", _SIDE.sub("*", column.words))


def _cell_rank(table: Table, family: list[Column]) -> tuple[bool, ...] | None:
    first = family[0]
    if len(family) < 2 or first.quantity not in (None, "voltage"):
        return None
    if first.says(names.SUMMARY, names.NOT_A_READING, names.BALANCING) or (
        not first.unit and first.says(names.TEMPERATURE)
    ):
        return None
    is_named = bool(first.unit) or first.says(names.VOLTAGE, names.CELL)
    level = cell_level(table, family)
    if level == 1 and not first.unit:  # Flags.
        return None
    unit = unit_by_level(level)
    if first.unit and level and 0.5 <= level * VOLTS_PER[first.unit] < 60:
        unit = first.unit
    is_cell_level = bool(level and unit and 1 <= level * VOLTS_PER[unit] < 5)
    if not is_named and not (
        is_cell_level and len(family) >= MIN_CELLS and _is_tight(table, family)
    ):
        return None
    is_on_cells = not first.says(names.NOT_ON_A_CELL)
    return (
        len(family) >= MIN_CELLS,
        bool(unit),
        is_on_cells,
        is_cell_level,
        is_named,
        first.says(names.CELL),
    )


def _probe_rank(table: Table, family: list[Column]) -> tuple[bool, ...] | None:
    first = family[0]
    if not (first.quantity == "temperature" or (not first.unit and first.says(names.TEMPERATURE))):
        return None
    if first.says(names.SUMMARY, names.NOT_A_READING, names.BALANCING):
        return None
    # Testers and monitor chips take the cells' probes on their auxiliary inputs.
    is_on_cells = not first.says(names.NOT_ON_A_CELL)
    elsewhere = names.NOT_ON_A_CELL.search(re.sub(r"\b(aux|gpio)\b", "", first.words))
    if not is_on_cells and (len(family) < 3 or (elsewhere and "cell temp" not in first.words)):
        return None
    has_values = typical_of(table.samples(some_of(family)), (0,)) is not None
    return len(family) > 1, has_values, is_on_cells, len(family) > 2 and first.says(names.CELL)


def _is_tight(table: Table, family: list[Column]) -> bool:
    """Cells in series lie close together, and are not small whole numbers."""
    values = table.samples(some_of(family))
    levels = [level for column in values.T if (level := typical_of(column[:, None], (0, 65_535)))]
    middle = float(np.median(levels))
    is_count = abs(middle) < 500 and not np.nan_to_num(values % 1).any()
    return not is_count and np.median(np.abs(np.array(levels) - middle)) < 0.02 * middle


def _is_copy(table: Table, family: list[Column], other: list[Column]) -> bool:
    """The same readings, perhaps in another unit."""
    if len(family) != len(other):
        return False
    ours, theirs = (np.nan_to_num(table.samples(some_of(f))) for f in (family, other))
    return any(np.allclose(ours * scale, theirs, rtol=1e-6) for scale in (1, 1e3, 1e-3))


def _with_module_numbered(column: Column) -> Column:
    """Module A, B and C count as 1, 2 and 3."""
    words = _LETTERED_MODULE.sub(
        lambda m: f"{m[1] or m[3]} {ord(m[2] or m[4]) - ord('a') + 1}", column.words
    )
    if words == column.words:
        return column
    renamed = names.parse(words + " _")
    return replace(column, words=words, template=renamed.template, numbers=renamed.numbers)
