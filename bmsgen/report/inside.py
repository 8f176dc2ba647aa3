"""Looks into the device's own states as a log is replayed, to tell why it named a channel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.channels import Flags, Floats
from bmsgen.detectors.results import Results, Status
from bmsgen.events.detect import DeviceForm, device_form
from bmsgen.events.events import Event
from bmsgen.events.health.figures import read_figures
from bmsgen.fixedpoint.detector import States
from bmsgen.methods.tiered.constants import TUNED
from bmsgen.methods.tiered.fit import TieredFit
from bmsgen.methods.tiered.reference import TieredDetector
from bmsgen.methods.tiered.stages.schedule import begins_judging
from bmsgen.models.model import Model
from bmsgen.pack.recording import Recording


@dataclass(frozen=True)
class Moment:
    """What the device knew of one channel after one row."""

    row: int
    by_guard: bool
    by_change: bool
    change: dict[str, float]  # The error, the limit and its terms; NaN unless a round was judged.
    # For a cell, [FIGURES, (value, error, the least of the others, their most)]; NaN if not known.
    figures: Floats | None


def steps_of(
    device: DeviceForm, reference: TieredDetector, rows: Recording
) -> Iterator[tuple[Results, States, States]]:
    """Also the states before and after each row, in pieces that are small enough to hold."""
    for piece in rows.chunks(reference.rows_to_follow):
        reference.restore_state(device.save_state())
        results, after = device.run_with_states(piece)
        yield results, np.concatenate([reference.state_record(), after[:-1]]), after


class Limits:
    """Runs a device, and gives every channel's error and limit as its latest round had them."""

    def __init__(self, model: Model) -> None:
        self._device, channels = device_form(model), len(model.pack.cells + model.pack.probes)
        is_tiered = isinstance(model.whole, TieredFit)
        self._reference = TieredDetector(self._device.calibration) if is_tiered else None
        self._latest = np.full((2, 1, channels), np.nan)
        self.of_last_chunk: dict[str, Floats] = {}  # [rows, channels]; NaN for other methods.

    def run(self, chunk: Recording) -> Results:
        results, rounds, has_ended = [], [self._latest], np.zeros(chunk.rows, bool)
        if self._reference is None:
            results.append(self._device.run(chunk))
        else:
            first = 0
            for found, before, after in steps_of(self._device, self._reference, chunk):
                results.append(found)
                if len(ends := np.flatnonzero(begins_judging(before, after))):
                    trace = self._reference.errors_and_limits(chunk[first + ends], before[ends])
                    rounds.append(np.array([trace["error"], trace["limit"]]))
                has_ended[first + ends], first = True, first + len(found)
        held = np.concatenate(rounds, axis=1)[:, has_ended.cumsum()]
        self._latest, self.of_last_chunk = held[:, -1:], {"error": held[0], "limit": held[1]}
        return np.concatenate(results)


class Inside:
    """Runs a device. For each event it keeps its first row, and the round after each given row."""

    def __init__(
        self, model: Model, device: DeviceForm, events: Sequence[tuple[Event, NDArray[np.int64]]]
    ) -> None:
        self._device, self._reference = device, TieredDetector(device.calibration)
        channels, self._cells = model.pack.cells + model.pack.probes, len(model.pack.cells)
        round_rows = int(TUNED.ROUND_ms / 1000 / model.period_s) + 1
        self._channels = [channels.index(event.channel) for event, _ in events]
        self._firsts = [_first_row(event) for event, _ in events]
        self._spans = [
            np.append(rows, first + 1 - round_rows)[:, None] + [0, round_rows]
            for first, (_, rows) in zip(self._firsts, events, strict=True)
        ]
        self._row = 0
        self.moments: list[list[Moment]] = [[] for _ in events]

    def run(self, chunk: Recording) -> Results:
        is_wanted = np.zeros((len(self._spans), chunk.rows), bool)
        for own, spans in zip(is_wanted, self._spans, strict=True):
            for first, stop in (spans - self._row).clip(0, chunk.rows).tolist():
                own[first:stop] = True
        is_any, results, kept = np.any(is_wanted, axis=0), [], []
        for first, stop in pairwise([0, *(np.flatnonzero(np.diff(is_any)) + 1), chunk.rows]):
            if not is_any[first]:
                results.append(self._device.run(chunk[first:stop]))
                continue
            for found, before, after in steps_of(self._device, self._reference, chunk[first:stop]):
                rows, first = first + np.arange(len(found)), first + len(found)
                is_kept = begins_judging(before, after) | np.isin(self._row + rows, self._firsts)
                results.append(found)
                kept.append((rows[is_kept], before[is_kept], after[is_kept]))
        if kept:
            rows, before, after = map(np.concatenate, zip(*kept, strict=True))
            self._note(chunk[rows], self._row + rows, before, after, is_wanted[:, rows])
        self._row += chunk.rows
        return np.concatenate(results)

    def _note(
        self, samples: Recording, rows: NDArray[np.intp], before: States, after: States, of: Flags
    ) -> None:
        """`of` says for each event which of the rows are its own."""
        if not len(rows):
            return
        trace, ledgers = self._reference.errors_and_limits(samples, before), {}
        has_change = "change" not in self._reference.calibration.design.without
        for event, at in np.argwhere(of).tolist():
            channel, figures = self._channels[event], None
            if channel < self._cells:
                if at not in ledgers:
                    ledgers[at] = read_figures(self._reference.ledgers_in(after[at : at + 1]))
                others = np.delete(ledgers[at][..., 0], channel, axis=0)
                ends = (end.reduce(others) for end in (np.fmin, np.fmax))
                figures = np.column_stack([ledgers[at][channel], *ends])
            moment = Moment(
                row=int(rows[at]),
                by_guard=bool(after["guard.alert"][at, channel] != Status.OK),
                by_change=has_change and bool(after["change.status"][at, channel] != Status.OK),
                change={name: float(values[at, channel]) for name, values in trace.items()},
                figures=figures,
            )
            self.moments[event].append(moment)


def _first_row(event: Event) -> int:
    """Of the event's own channel, which need not be the first that was named."""
    own = (part.first_row for part in event.parts if part.channel == event.channel)
    return min(own, default=event.first_row)
