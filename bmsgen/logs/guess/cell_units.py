"""Finds the unit of cell voltages, from their headers and their values."""

from collections import Counter
from collections.abc import Sequence

from bmsgen.logs.guess import physics
from bmsgen.logs.guess.head import Head
from bmsgen.logs.names import Column
from bmsgen.logs.notes import line
from bmsgen.pack.units import WORTH, Unit

_THOUSANDFOLD = {("V", 1e-3): "mV", ("mV", 1e3): "V", ("mV", 1e-3): "uV", ("uV", 1e3): "mV"}


def cell_units(head: Head, cells: Sequence[Column]) -> tuple[dict[Column, Unit], float | None]:
    """Each column's unit, and the typical reading in volts."""
    _refuse_taps(head, cells)
    strays = _strays_in_another_unit(head, cells)
    usual = [column for column in cells if column not in strays]
    by_label, typical_V = {}, None
    for label in dict.fromkeys(column.unit for column in usual):
        alike = [column for column in usual if column.unit == label]
        level = physics.cell_level(head.some(alike))
        by_label[label] = unit = _unit(head, alike[0], level)
        head.origin.record(cell_unit=unit)
        typical_V = typical_V or (level and level * WORTH[unit])
    units = {column: by_label[column.unit] for column in usual}
    for column, (peer, factor) in strays.items():
        units[column] = _THOUSANDFOLD.get((units[peer], factor), units[peer])
    return {column: Unit(unit) for column, unit in units.items()}, typical_V


def _unit(head: Head, cell: Column, level: float | None) -> str:
    given, label = head.known.given.cell_unit, cell.unit if cell.quantity == "voltage" else None
    former = head.known.remembered.cell_unit if not label or head.is_as_trained(cell) else None
    if level is None:
        return given or former or label or "V"
    possible_V = physics.BLOCK_V[0], max(physics.CELL_V[1], head.known.highest_cell_V)
    if former and not given and physics.are_volts(level, former, possible_V):
        return former
    if (said := given or label) and physics.are_volts(level, said, physics.BLOCK_V):
        return said
    found = physics.cell_unit_at(level)
    if not found or given:
        raise head.origin.error(
            f"{cell.name} and the other cells read about {level:g}, which is no cell "
            f"voltage{f' in {said}' if said else ''}. Check the columns and the decimal mark, "
            f"or give the unit, as in {line('cell_unit', found or 'mV')}."
        )
    if label:
        head.origin.warn(f"the cells are labelled {label}, but {level:g} is taken as {found}.")
    return found


def _strays_in_another_unit(
    head: Head, cells: Sequence[Column]
) -> dict[Column, tuple[Column, float]]:
    """Cells not named like the rest: one of the rest, and the factor to that one's unit."""
    counts = Counter(column.template for column in cells)
    family = [column for column in cells if counts[column.template] > 2]
    family = [column for column in family if column.unit == family[0].unit]
    strays = [column for column in cells if counts[column.template] <= 2]
    if not strays or not family or not (level := physics.cell_level(head.some(family))):
        return {}
    factors = (physics.thousandfold(values, level) for values in head.samples(strays).T)
    return {c: (family[0], f) for c, f in zip(strays, factors, strict=True) if f != 1}


def _refuse_taps(head: Head, cells: Sequence[Column]) -> None:
    if len(cells) < 3:
        return
    levels = physics.column_levels(head.samples(cells[:4]))
    if physics.are_taps(levels):
        raise head.origin.error(
            f"{cells[0].name}, {cells[1].name} and {cells[2].name} read about "
            f"{levels[0]:g}, {levels[1]:g} and {levels[2]:g}: taps of the string, not its cells. "
            "Subtract from each column the one before it."
        )
