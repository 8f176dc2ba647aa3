"""Finds the pack current: its column, its unit, and which way it counts."""

import re
from collections.abc import Iterable, Sequence
from os.path import commonprefix

import numpy as np

from bmsgen.logs import names
from bmsgen.logs.containers import LARGEST_NUMBER, Floats, Integers
from bmsgen.logs.decode.store import Part, Store
from bmsgen.logs.guess import physics
from bmsgen.logs.guess.head import Head
from bmsgen.logs.guess.physics import Voltages
from bmsgen.logs.known import Known
from bmsgen.logs.names import Column
from bmsgen.logs.notes import Notes, line
from bmsgen.pack.units import Unit, unwrapped

_MOST_OPTIONS = 16
_CLEARLY_BETTER = 0.05  # Of correlations.
_NEAR_THE_TOP = 0.95
_MOST_UNLABELLED_AMPERES = 2000
_CURRENT = re.compile(
    r"curr(?!ency)|amp(s|ere)|strom|ström|stroom|intensité|courant|corrente|corriente|电流|電流"
    r"|\b(i|cur|ibat+|ipack|ток)\b"
)
_OF_THE_PACK = re.compile(r"pack|batt|total|sum|bms|\bhv\b|main|string|总")
_OTHER = re.compile(
    r"limit|allow|request|target|set|recommend|\b12 v|\b(lv|ccl|dcl)\b|dc ?dc|heat|fan|pump|solar"
    r"|\bpv\b|phase|soc|time|stat(e|us)|mode|step|cycle|capacity|hour|counter|sensor temp"
)
_MEAN = re.compile("avg|aver|mean")
_DISCHARGE = "dis(?=ch)|d(?=chg)"


def current_column(head: Head, cells: Sequence[Column]) -> Column | None:
    if (named := head.named("current")) is not None or head.known.given.current:
        return named[0] if named else None

    def rank(column: Column) -> tuple[bool | int, ...]:
        is_plain = bool(_CURRENT.fullmatch(column.words)) or column.words == "current"
        is_one_way = "charg" in column.words
        # Among several devices' topics, the current is nearest to the cells.
        shared_levels = commonprefix([c.name for c in (column, *cells[:1])]).count("/")
        return (
            not is_one_way, shared_levels, not column.says(_MEAN),
            not column.numbers, is_plain or column.says(_OF_THE_PACK),
            bool(np.nan_to_num(head.values(column)).any()), -len(column.words),
        )  # fmt: skip

    if options := named_currents(head.columns):
        return max(options, key=rank)
    # A name such as Iinst says little, so the cells have to bear it out.
    options = [c for c in possible_currents(head.columns) if c.words.startswith("i")]
    return shown_by_the_cells(head, options, cells)


def named_currents(columns: Iterable[Column]) -> list[Column]:
    return possible_currents(c for c in columns if c.quantity == "current" or c.says(_CURRENT))


def possible_currents(columns: Iterable[Column]) -> list[Column]:
    return [
        column
        for column in columns
        if column.quantity in (None, "current")
        and (not column.says(_OTHER) or re.search(r"(?i)[/.]current$", column.name))
        and not column.says(names.EXTREME, names.BALANCING, names.NOT_ON_A_CELL)
        and (column.words.endswith(" current") or not column.says(names.VOLTAGE, names.TEMPERATURE))
    ]


def shown_by_the_cells(
    head: Head, options: Sequence[Column], cells: Sequence[Column]
) -> Column | None:
    others = [column for column in options if column not in cells][:_MOST_OPTIONS] if cells else []
    sureness = {c: physics.moves_the_cells(head.values(c), head.samples(cells[:5])) for c in others}
    best = max(sureness, key=sureness.__getitem__, default=None)
    return best if best and sureness[best] > physics.SURELY_MOVES else None


def current_headers(head: Head, current: Column | None) -> tuple[str, ...]:
    """The current, and then the charge current if it is the discharge current, or the reverse."""
    if current is None:
        return ()
    opposite = head.named("opposite_current")
    if opposite is None or current in opposite:
        opposite = [
            column
            for column in head.columns
            if column.template != current.template
            and re.sub(_DISCHARGE, "", column.template) == re.sub(_DISCHARGE, "", current.template)
            and (column.unit, column.numbers) == (current.unit, current.numbers)
        ][:1]
    head.origin.record(current=current.name)
    if opposite:
        head.origin.record(opposite_current=opposite[0].name)
    return tuple(column.header for column in (current, *opposite))


def amperes(head: Head, column: Column, logged: Floats, cell_V: Voltages) -> Floats:
    """From the whole column. NaN where it is not known."""
    is_as_before = head.known.remembered.current == column.name
    wrap = head.known.setting("current_wrap") if is_as_before else head.known.given.current_wrap
    if wrap := _wrap_shown(head, column, logged, cell_V) if wrap is None else wrap:
        head.origin.record(current_wrap=wrap)
    logged = unwrapped(logged, wrap)
    values = _unit(head, column, logged).convert(logged)
    return np.where(np.abs(values) < physics.MOST_AMPERES, values, np.nan)


def _wrap_shown(head: Head, column: Column, logged: Floats, cell_V: Voltages) -> float | None:
    if not (wrap := physics.possible_wrap(logged)):
        return None
    logged = np.where((logged >= 0) & (logged < wrap), logged, np.nan)
    signed, plain = (physics.bearing(v, cell_V).max() for v in (unwrapped(logged, wrap), logged))
    if signed > plain + _CLEARLY_BETTER:
        head.origin.warn(
            f"{column.name} wraps around: its high values are negative, less {wrap:g}."
        )
        return wrap
    if signed > plain - _CLEARLY_BETTER and np.nanmax(logged) > _NEAR_THE_TOP * wrap:
        head.notes.ask(
            f"Does {column.name} reach {np.nanmax(logged):g}? It was read so. If such values are "
            f"negative ones that wrapped around, add {line('current_wrap', wrap)}."
        )
    return None


def _unit(head: Head, column: Column, logged: Floats) -> Unit:
    values = logged[np.abs(logged) < LARGEST_NUMBER]
    level, peak = (np.median(values), np.quantile(np.abs(values), 0.9)) if len(values) else (0, 0)
    given, former = head.known.given, head.known.remembered
    unit: str | None = given.current_unit
    offset, is_as_before = given.current_offset, former.current == column.name
    if is_as_before and offset is None and former.current_offset:
        is_small = abs(former.current_offset) < 100  # A sensor's error, which no level shows.
        offset = former.current_offset if is_small or level / former.current_offset > 0.5 else None
    if is_as_before and not unit and former.current_unit and head.is_as_trained(column):
        unit = former.current_unit
        if head.known.stated("current_unit"):
            is_possible = Unit(unit, offset or 0).convert(float(peak)) < physics.MOST_AMPERES
        else:  # Fractions of an ampere are logged as whole numbers.
            is_possible = (
                peak <= _MOST_UNLABELLED_AMPERES if unit == "A" else physics.are_whole(values)
            )
        unit = unit if is_possible else None
    unit = unit or (column.unit if column.quantity == "current" else None)
    if not unit:
        unit = "mA" if peak > _MOST_UNLABELLED_AMPERES else "A"
        is_total = re.search("sum|total|总", column.words)
        if is_total and 9000 < level < 11_500 and values.min() > 4000:
            unit, offset = "100mA", 10_000  # As GB/T 32960 sends it.
        if unit != "A" or (peak > 500 and physics.are_whole(values)):
            other = line("current_unit", "mA" if unit == "A" else "A")
            head.notes.ask(
                f"Is {column.name} in {Unit(unit, offset or 0)}? It has no unit, and was read so. "
                f"If not, give the unit, as in {other}."
            )
    head.origin.record(current_unit=unit, current_offset=offset)
    return Unit(unit, offset or 0)


def current_signs(store: Store, layers: Integers, known: Known, notes: Notes) -> list[str]:
    """What is positive in each part. One that does not show it takes that of the others."""
    parts, shown = store.parts, [_sign_shown(part, store, layers) for part in store.parts]
    usual = next(filter(None, shown), None)
    signs = []
    for part, own in zip(parts, shown, strict=True):
        column = part.origin.found.get("current")
        is_as_before = known.remembered.current in (None, column)
        stated = known.stated("current_positive") if is_as_before else known.given.current_positive
        by_name = "discharge" if column == names.DISCHARGE_CURRENT else None
        sign = stated or own or by_name or usual or known.remembered.current_positive
        signs.append(sign or "discharge")
        if own:
            part.origin.record(current_positive=sign)
        flows = part.current is not None and np.nan_to_num(part.current).any()
        if own and own != sign:
            notes.ask(
                f"Is {column} positive on {sign}, as stated? The cells of {part.origin.name} say "
                f"otherwise. If they are right, put {line('current_positive', own)}.",
                topic="sign",
            )
        elif flows and not sign and not known.has_model:
            notes.ask(
                f"Is {column} positive on discharge? The cells do not show it. "
                f"If not, add {line('current_positive', 'charge')}.",
                topic="sign",
            )
    return signs


def _sign_shown(part: Part, store: Store, layers: Integers) -> str | None:
    if part.current is None or len(part.cell_V):
        return None if part.current is None else physics.sign_shown(part.current, part.cell_V)
    # A table without cells is held against the cells that it was joined to.
    layer, rows = np.nonzero((layers >= part.first_row) & (layers < part.first_row + part.rows))
    cell_V = np.full(store.rows, np.nan, np.float32)
    for other in store.parts:
        cell_V[other.first_row :][: len(other.cell_V)] = other.cell_V
    current = part.current[layers[layer, rows] - part.first_row]
    return physics.sign_shown(current, cell_V[layers[0, rows]])
