"""Finds the unit and the offset of temperatures, or asks."""

import re
from collections.abc import Sequence
from typing import get_args

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.guess import physics
from bmsgen.logs.guess.head import Head
from bmsgen.logs.guess.physics import ORDINARY_DEGC, POSSIBLE_DEGC, SEASON_DEGC, Extremes, is_within
from bmsgen.logs.names import Column
from bmsgen.logs.notes import Notes, line
from bmsgen.pack.settings import ProbeHabit
from bmsgen.pack.units import ProbeUnit, Unit

_ROOM_DEGC = 25.0
_OFFSET_HANDICAP_DEGC = 5.0  # Another unit is more common than an offset.
_FIRST_ROWS = 10
_PLAIN = Unit("degC")
_UNITS = (
    _PLAIN, Unit("degC", 40), Unit("degC", 50), Unit("ddegC", 400),
    *map(Unit, get_args(ProbeUnit)[1:]),
)  # fmt: skip


class ProbeUnitError(BmsgenError):
    """The probes' unit is not known. Another table's extremes may yet show it."""


def extremes_of(head: Head) -> Extremes:
    columns = [
        column
        for column in head.columns
        if column.says(names.EXTREME)
        and column.is_temperature
        and not column.says(names.ORDINAL, names.NOT_ON_A_CELL, names.NOT_A_READING)
    ][:8]
    return [
        (bool(re.search(r"min|lo|低|小", c.words)), Unit(c.unit or "degC").convert(head.values(c)))
        for c in columns
    ]


def probe_units(head: Head, probes: Sequence[Column], elsewhere: Extremes) -> dict[Column, Unit]:
    """`elsewhere` are the extremes of a table that has no probes of its own."""
    by_label = {}
    for label in dict.fromkeys(column.unit for column in probes):
        alike = _Probes(head, [column for column in probes if column.unit == label], elsewhere)
        by_label[label] = unit = alike.unit()
        head.origin.record(probe_unit=unit.name, probe_offset=unit.offset)
        if alike.level is not None and head.known.habit is None:
            head.known.habit = alike.habit(unit)
    return {column: by_label[column.unit] for column in probes}


def ask_about(notes: Notes, unit: Unit, level: float) -> None:
    others = [other for other in _UNITS if other != unit]
    notes.ask(
        f"Are the probes at {unit.convert(level):.0f} °C? They read about {level:g}, taken as "
        f"{unit}. {_advice(level, others, _ROOM_DEGC)}",
        topic="probes",
    )


def _advice(level: float, units: Sequence[Unit], usual_degC: float) -> str:
    """Two units: plain °C if that fits, then those that come nearest to the usual temperature."""
    likely = sorted(
        (u for u in units if is_within(u.convert(level), (3 if u.factor < 0.5 else -30, 56))),
        key=lambda u: abs(u.convert(level) - usual_degC) + _OFFSET_HANDICAP_DEGC * bool(u.offset),
    )
    likely.sort(key=lambda unit: unit != _PLAIN)
    sentences = [
        f"If they are in {unit}, which makes {unit.convert(level):.0f} °C, put "
        + f"`probe_offset = {unit.offset:g}` and " * bool(unit.offset)
        + f"{line('probe_unit', unit.name)}."
        for unit in likely[:2]
    ]
    return " ".join(sentences) or f"To leave them out, put {line('columns', [], 'probes')}."


class _Probes:
    """Probes that share a label, and what the table shows about them."""

    def __init__(self, head: Head, probes: Sequence[Column], elsewhere: Extremes) -> None:
        self._head, self._first, self._is_lone = head, probes[0], len(probes) == 1
        self._values = values = head.some(probes)
        self._label = probes[0].unit if probes[0].quantity == "temperature" else None
        self._as_labelled = Unit(self._label or "degC", probes[0].offset or 0.0)
        self.level = physics.probe_level(values)
        if self.level is None:
            self.level = physics.probe_level(head.samples(probes))
        # Tenths and hundredths are logged as whole numbers.
        self._units = [unit for unit in _UNITS if unit.factor > 0.5 or physics.are_whole(values)]
        self._has_steps = not self._label and physics.has_fahrenheit_steps(values)
        self._by_extremes = None
        self._are_extremes_own = bool(own := extremes_of(head))
        if extremes := own or elsewhere:
            fitting = [unit for unit in _UNITS if self._label in (None, unit.name, "degC")]
            self._by_extremes = physics.unit_by_extremes(head.samples(probes), extremes, fitting)

    def unit(self) -> Unit:
        known, level, former = self._head.known, self.level, self._former()
        if known.given.probe_unit or known.given.probe_offset is not None:
            return self._as_given()
        is_stated = known.stated("probe_unit") or known.stated("probe_offset") is not None
        if former and (level is None or is_stated) and self._is_possible(former):
            return former
        if level is None or self._first.offset is not None:
            return self._as_labelled
        if self._by_extremes and self._by_extremes != self._as_labelled:
            self._head.notes.tell(f"Probes are in {self._by_extremes}, as the extremes show.")
            if not self._are_extremes_own and former != self._by_extremes:  # Of another day?
                ask_about(self._head.notes, self._by_extremes, level)
            return self._by_extremes
        if self._has_steps:
            self._head.notes.tell("Probes are in °F, as their steps of 1.8 show.")
            return Unit("degF")
        if former and known.habit:
            return self._as_in_training(level, former, known.habit)
        return self._by_level(level)

    def habit(self, unit: Unit) -> ProbeHabit:
        by_extremes = "extremes" if unit == self._by_extremes != _PLAIN else None
        shown = {"labelled": self._label, "evidence": "steps" if self._has_steps else by_extremes}
        return ProbeHabit.model_validate({"typical_degC": round(self._degC(unit)), **shown})

    def _former(self) -> Unit | None:
        """The training log's unit, if its probes had the same label."""
        known = self._head.known
        if not (known.has_model and known.habit and known.habit.labelled == self._label):
            return None
        if self._first.offset is not None and not self._head.is_as_trained(self._first):
            return None
        former = known.remembered
        return Unit(former.probe_unit or self._as_labelled.name, former.probe_offset or 0.0)

    def _degC(self, unit: Unit) -> float:
        return unit.convert(self.level or 0.0)

    def _is_possible(self, unit: Unit) -> bool:
        return self.level is None or is_within(self._degC(unit), POSSIBLE_DEGC)

    def _units_within(self, low_degC: float, high_degC: float) -> list[Unit]:
        return [u for u in self._units if low_degC <= self._degC(u) <= high_degC]

    def _as_given(self) -> Unit:
        given, label = self._head.known.given, self._label
        unit = Unit(given.probe_unit or label or "degC", given.probe_offset or 0.0)
        if not self._is_possible(unit):
            raise self._unit_error(f"which is {self._degC(unit):.0f} °C by pack.toml")
        if label and label != unit.name:
            self._head.origin.warn(f"the probes are labelled {label}; pack.toml says {unit.name}.")
        return unit

    def _as_in_training(self, level: float, unit: Unit, habit: ProbeHabit) -> Unit:
        """The training log's unit, unless the level is far off and fits another unit instead."""
        if self._by_extremes and habit.evidence == "extremes":
            return self._by_extremes
        degC, usual_degC = unit.convert(level), habit.typical_degC
        is_ordinary, is_possible = is_within(degC, ORDINARY_DEGC), self._is_possible(unit)
        # A pack that starts as usual and then heats up has not changed its unit.
        first = physics.typical(self._values[:_FIRST_ROWS], physics.NO_PROBE) or level
        if min(abs(degC - usual_degC), abs(unit.convert(first) - usual_degC)) <= SEASON_DEGC:
            return unit
        if unit == self._as_labelled and (is_ordinary or (self._label and is_possible)):
            return unit
        others = self._units_within(usual_degC - 15, usual_degC + 15)
        if others == [_PLAIN] and (habit.evidence or not is_ordinary):
            unit = _PLAIN
        elif len(others) == 1 and not is_possible:
            unit = others[0]
        elif not is_possible or any(other.name != unit.name for other in others):
            raise self._unit_error(
                f"which would be {degC:.0f} °C against {usual_degC:g} °C in training"
            )
        ask_about(self._head.notes, unit, level)
        return unit

    def _by_level(self, level: float) -> Unit:
        unit, habit = self._as_labelled, self._head.known.habit
        # A lone probe may sit anywhere, and is watched only if other files have its peers.
        if self._is_possible(unit):
            is_in_doubt = level > ORDINARY_DEGC[1] and not self._label and not self._is_lone
            if is_in_doubt and habit and level - habit.typical_degC > SEASON_DEGC:
                raise self._unit_error(f"against {habit.typical_degC:g} °C before")
            return unit
        fitting = [u for u in self._units_within(-20, ORDINARY_DEGC[1]) if not u.offset]
        fitting = [u for u in fitting if u.name in ("K", "dK") or u.convert(level) > 6]
        if physics.are_whole(self._values) and -300 < level < 0:
            fitting = [Unit("ddegC")]
        if len(fitting) == 1:
            ask_about(self._head.notes, fitting[0], level)
            return fitting[0]
        if self._is_lone:
            return unit
        raise self._unit_error(f"which could be {' or '.join(map(str, fitting)) or 'anything'}")

    def _unit_error(self, why: str) -> ProbeUnitError:
        level, habit = self.level or 0.0, self._head.known.habit
        advice = _advice(level, self._units, habit.typical_degC if habit else _ROOM_DEGC)
        return ProbeUnitError(
            f"{self._head.origin.name}: {self._first.name} and the other probes read about "
            f"{level:g}, {why}. {advice}"
        )
