"""Cuts the stream of arrivals into sweeps of the pack."""

from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass, field
from itertools import chain, pairwise

import numpy as np

from bmsgen.logs.containers import Floats
from bmsgen.logs.read.traffic import Traffic

BURST_SILENCE_SWEEPS = 0.6
# A carrier that is faster than this share of a sweep is simply read when the sweep ends.
_FAST = 2 / 3
_SILENT_CELLS_SWEEPS = 3
_PAUSE_SWEEPS = 1.5
_OVERDUE_SWEEPS = 1.1  # Above 1, since a sweep that fills its period ends late with any jitter.
_AS_LONG = 2 / 3  # Silences that differ by less than this factor are alike.


@dataclass(frozen=True)
class SweepTiming:
    sweep_s: float
    period_s: Floats  # By carrier.
    cell_carriers: frozenset[int]  # Those that arrive once a sweep.
    leader: int | None  # The one that begins a sweep; None where silence parts the sweeps.
    late: frozenset[int]  # Those of a sweep's second half.


@dataclass(slots=True)
class Sweep:
    """`first` and `last` count arrivals from the start of the log."""

    time_s: float
    first: int
    last: int
    last_s: float
    cell_carriers: dict[int, float] = field(default_factory=dict)  # Each with its time of arrival.


def whole_sweeps(
    traffic: Traffic, timing: SweepTiming, probe_carriers: Set[int]
) -> Iterator[Sweep]:
    """A sweep with lost frames is kept; one that the recording itself cut short is not."""
    sweeps = _cut(_slow_arrivals(traffic, timing), timing, probe_carriers)
    for (before, sweep), (_, after) in pairwise(pairwise(chain([None], sweeps, [None]))):
        if sweep and not _is_fragment(before, sweep, after, timing.sweep_s):
            yield sweep


def _is_fragment(before: Sweep | None, sweep: Sweep, after: Sweep | None, sweep_s: float) -> bool:
    since = (sweep.time_s - before.time_s) / sweep_s if before else np.inf
    until = (after.time_s - sweep.time_s) / sweep_s if after else np.inf
    is_opening = not 0 <= since <= _PAUSE_SWEEPS or 0 <= until < 0.5
    is_closing = not 0 <= until <= _PAUSE_SWEEPS
    return (
        is_opening and after is not None and len(sweep.cell_carriers) < len(after.cell_carriers)
    ) or (
        is_closing and before is not None and len(sweep.cell_carriers) < len(before.cell_carriers)
    )


def _slow_arrivals(traffic: Traffic, timing: SweepTiming) -> Iterator[tuple[int, float, int]]:
    is_slow = timing.period_s >= _FAST * timing.sweep_s
    offset = 0
    for batch in traffic.batches():
        slow = np.flatnonzero(is_slow[batch.carrier])
        columns = (slow + offset, batch.time_s[slow], batch.carrier[slow])
        yield from zip(*(column.tolist() for column in columns), strict=True)
        offset += len(batch.time_s)


def _cut(
    arrivals: Iterable[tuple[int, float, int]], timing: SweepTiming, probe_carriers: Set[int]
) -> Iterator[Sweep]:
    sweep_s = timing.sweep_s
    starts = _SweepStarts(timing)
    sweep: Sweep | None = None
    previous, previous_s = 0, 0.0  # The arrival before this one.
    tail_s, longest_s = 0.0, 0.0  # Where the sweep's tail starts, and its longest silence.
    for index, time_s, carrier in arrivals:
        # Probes and current that follow the cells belong to them, up to the last long silence.
        silence_s = abs(time_s - previous_s)
        if sweep and abs(previous_s - tail_s) < sweep_s and silence_s >= longest_s * _AS_LONG:
            sweep.last, sweep.last_s = previous, previous_s
            longest_s = max(longest_s, silence_s)
        previous, previous_s = index, time_s

        has_cells = carrier in timing.cell_carriers
        if has_cells:
            begins = starts.begins_sweep(sweep, carrier, time_s)
        elif sweep and carrier in probe_carriers and starts.lacks_cells(sweep, time_s):
            begins = True  # Probes that go on alone show that the cells are lost, not switched off.
        else:
            continue
        if begins or sweep is None:
            if sweep:
                yield sweep
            sweep = Sweep(time_s, index, index, time_s)
        if has_cells:
            sweep.cell_carriers[carrier] = time_s
        tail_s, longest_s = time_s, 0.0
    if sweep:
        if sweep.time_s + sweep_s - previous_s >= longest_s * _AS_LONG:
            sweep.last, sweep.last_s = previous, previous_s
        yield sweep


class _SweepStarts:
    """Tells where sweeps begin. Their period grows where a BMS slows down as it is parked."""

    def __init__(self, timing: SweepTiming) -> None:
        self._timing = timing
        self._pause_sweeps = BURST_SILENCE_SWEEPS if timing.leader is None else 1
        self._sweep_s = self._step_before_s = timing.sweep_s
        self._arrival_s: dict[int, float] = {}
        self._latest_s = 0.0

    def begins_sweep(self, sweep: Sweep | None, carrier: int, time_s: float) -> bool:
        begins = (
            sweep is None
            or abs(time_s - self._latest_s) > self._pause_sweeps * self._sweep_s
            or self._is_out_of_turn(sweep, carrier, time_s)
        )
        if begins:
            # One long step is a gap or a lost frame; two are a new period.
            step_s = abs(time_s - self._arrival_s.get(carrier, time_s))
            self._sweep_s = max(self._timing.sweep_s, min(step_s, self._step_before_s))
            self._step_before_s = step_s
        self._arrival_s[carrier] = self._latest_s = time_s
        return begins

    def lacks_cells(self, sweep: Sweep, time_s: float) -> bool:
        is_due = abs(time_s - sweep.time_s) > 0.9 * self._sweep_s
        return is_due and abs(time_s - self._latest_s) > _SILENT_CELLS_SWEEPS * self._sweep_s

    def _is_out_of_turn(self, sweep: Sweep, carrier: int, time_s: float) -> bool:
        seen, timing = sweep.cell_carriers, self._timing
        if carrier in seen:
            is_echo = abs(time_s - seen[carrier]) < timing.sweep_s / 4
            return not is_echo or (
                len(seen) == len(timing.cell_carriers) and carrier == next(iter(seen))
            )
        age = abs(time_s - sweep.time_s) / self._sweep_s
        if carrier == timing.leader and (age > 1 / 4 or not timing.late.isdisjoint(seen)):
            return True
        return not seen or age >= _OVERDUE_SWEEPS
