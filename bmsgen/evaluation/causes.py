"""True against reported causes. Faults that take days go into all of the rows that are tested."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bmsgen.detectors.causes import CAUSE_NAMES
from bmsgen.detectors.channels import Integers
from bmsgen.evaluation.excerpt import Excerpt
from bmsgen.evaluation.results import Case, CauseRow, Causes
from bmsgen.evaluation.scoring import NOT_NAMED, held_causes, last_cause
from bmsgen.evaluation.subjects import Bench
from bmsgen.events.bits import places
from bmsgen.events.wording import span
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.methods.tiered.fit import TieredFit
from bmsgen.models.model import Model
from bmsgen.pack.recording import Source
from bmsgen.progress import progress
from bmsgen.simulation.circuit_fit import Unfit
from bmsgen.simulation.faults import Fault, PlacedFault
from bmsgen.simulation.hybrid import Twin
from bmsgen.simulation.injection import overlay, read_history
from bmsgen.simulation.streams import Stream, random_stream

_DAY_S = 86_400
_ONSET_S = _DAY_S  # The ledger has begun to judge by then.
_FEWEST_DAYS, _MOST_DAYS = 8, 31
_FIXED_SIZES = ("resistance", "capacity", "sensor-offset")  # Each at its default size.
# Three halvings search seven sizes. The least is near what sound cells differ by.
_LEAK_SIZES, _LEAST_LEAK_A_DAY = 7, 0.0002
_ROUND_LEAKS_MA = [digit * 10.0**power for power in range(-3, 4) for digit in (1, 2, 5)][:-2]


@dataclass(frozen=True)
class _Outcome:
    fault: Fault
    reported: str | None
    named_after_days: float | None  # With the right cause, if that was the last one held.


def day_long_rows(cases: list[Case]) -> list[CauseRow]:
    by_fault = defaultdict(list)
    for case in cases:
        by_fault[case.fault].append(case.cause)
    return [_row(kind, reported) for kind, reported in by_fault.items()]


def _row(kind: str, reported: Sequence[str | None]) -> CauseRow:
    return CauseRow(
        kind, len(reported), reported.count(None), dict(Counter(filter(None, reported)))
    )


def try_slow_faults(bench: Bench, model: Model, cells: int, seed: int) -> Causes:
    """In so many of the model's cells, one fault at a time."""
    assert isinstance(model.whole, TieredFit)
    times_s = np.concatenate([chunk.time_ms for chunk in bench.testing.chunks()]) / 1000
    if times_s[-1] < _FEWEST_DAYS * _DAY_S:
        return Causes(
            reason=f"the log is too short: the rows to test on span {span(times_s[-1])}, and "
            f"{_FEWEST_DAYS} days are needed"
        )
    if model.whole.ledger is None:
        return Causes(reason="the ledger is off, as a note from training says")
    stop_row = int(np.searchsorted(times_s, _MOST_DAYS * _DAY_S))
    rows = Excerpt(bench.testing, frozenset(group.name for group in model.pack.groups), 0, stop_row)
    if times_s[stop_row - 1] < _FEWEST_DAYS * _DAY_S:
        return Causes(reason="the rows to test on have a gap of weeks in their first month")
    least_mA = 1000 * model.whole.ledger.cell.span_Ah * _LEAST_LEAK_A_DAY / 24
    leaks_mA = [size for size in _ROUND_LEAKS_MA if size >= least_mA][:_LEAK_SIZES]

    random = random_stream(seed, Stream.CASE)
    chosen = random.permutation(len(model.pack.cells))[:cells].tolist()
    outcomes: list[_Outcome] = []
    with progress("Trying slow faults", len(chosen)) as advance:
        for cell in chosen:
            try:
                rig = _CellRig(model, rows, cell, seed, bench.capacity_Ah)
            except Unfit as reason:
                return Causes(
                    reason=f"the log cannot support a fit of the cell's circuit: {reason}"
                )
            outcomes += _search_leaks(rig, leaks_mA) + [rig.attempt(kind) for kind in _FIXED_SIZES]
            advance(1)
    return replace(_summary(outcomes), days=(times_s[stop_row - 1] - _ONSET_S) / _DAY_S)


class _CellRig:
    """Puts faults into one cell. They make no heat, so a probe gives no help."""

    def __init__(
        self, model: Model, rows: Source, cell: int, seed: int, capacity_Ah: float | None
    ) -> None:
        self._rows, self._cell, self._seed = rows, cell, seed
        self._detector = CompiledDetector(model)
        history, self._steps = read_history(rows, [cell], [], {})
        self._time_s, self._twin = history.time_s, Twin.fit(history, _ONSET_S, False, capacity_Ah)
        self._healthy = self._replay(rows)

    def attempt(self, kind: str, size: float | None = None, unit: str | None = None) -> _Outcome:
        name = self._rows.pack.cells[self._cell]
        fault = Fault(kind, (name,), start_s=_ONSET_S, size=size, unit=unit)
        placed = PlacedFault(fault, [self._cell], [], self._time_s[-1])
        twin = self._twin if fault.needs_cell_model else None
        faulty = overlay(
            self._rows, placed, self._time_s, twin, self._steps, np.ones(0), self._seed
        )
        held = self._replay(faulty)
        held[held == self._healthy] = NOT_NAMED  # Not the fault's doing.
        reported = last_cause(held)
        if reported != kind:
            return _Outcome(fault, reported, None)
        code = next(code for code, cause in CAUSE_NAMES.items() if cause == kind)
        return _Outcome(fault, kind, (self._time_s[np.argmax(held == code)] - _ONSET_S) / _DAY_S)

    def _replay(self, rows: Source) -> Integers:
        group, place = places(rows.pack)[self._cell]
        self._detector.reset()
        return np.concatenate(
            [held_causes(self._detector.run(chunk)[:, group], place) for chunk in rows.chunks()]
        )


def _search_leaks(rig: _CellRig, sizes_mA: list[float]) -> list[_Outcome]:
    """By bisection, which assumes that a larger leak is found wherever a smaller one is."""
    outcomes = []
    while sizes_mA:
        middle = len(sizes_mA) // 2
        outcomes.append(rig.attempt("leak", sizes_mA[middle], "mA"))
        is_found = outcomes[-1].reported == "leak"
        sizes_mA = sizes_mA[:middle] if is_found else sizes_mA[middle + 1 :]
    return outcomes


def _summary(outcomes: list[_Outcome]) -> Causes:
    alike: dict[tuple[str, float, str | None], list[_Outcome]] = defaultdict(list)
    for outcome in outcomes:
        alike[outcome.fault.kind, outcome.fault.size or 0.0, outcome.fault.unit].append(outcome)
    rows = []
    for (kind, size, unit), some in sorted(alike.items(), key=lambda e: (e[0][0] != "leak", e[0])):
        days = [each.named_after_days for each in some if each.named_after_days is not None]
        row = _row(kind, [each.reported for each in some])
        rows.append(
            replace(row, size=size, size_unit=unit, named_after_days=max(days, default=None))
        )
    leaks = [row for row in rows if row.fault == "leak"]
    missed = [row.size for row in leaks if row.reported.get("leak", 0) < row.cases]
    found = [row.size for row in leaks if not missed or (row.size or 0) > (missed[-1] or 0)]
    return Causes(
        table=rows,
        smallest_leak_mA=found[0] if found else None,
        largest_missed_leak_mA=missed[-1] if missed else None,
    )
