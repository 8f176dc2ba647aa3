"""Scans a pack's logs as the continuation of its earlier scans.

Every row is judged, starting from the last checkpoint before the first. At each later checkpoint,
the state that has seen more rows goes on: that checkpoint's, or the one at hand, which replaces it.
So no row counts twice, a scan can be repeated, and logs that are gone are not forgotten.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from bmsgen.detectors.results import Results
from bmsgen.events.detect import Detection, DeviceForm, detect, device_form
from bmsgen.events.event import Event
from bmsgen.events.suspects import by_channel
from bmsgen.events.wording import counted
from bmsgen.fleet.dates import Dates
from bmsgen.fleet.history import Checkpoint, History
from bmsgen.fleet.placing import place
from bmsgen.fleet.screening import screen
from bmsgen.logs.reading import Log
from bmsgen.models.model import Model
from bmsgen.pack.recording import Recording, elapsed_from
from bmsgen.service.orders import Order, carry_out

_MOST_CHECKPOINTS = 40
_KEPT_BEFORE_START = 2  # For a log that comes late.


@dataclass(frozen=True)
class Scan:
    detection: Detection
    history: History
    samples_before: int  # Those in the state that these logs do not hold.
    earlier_s: dict[tuple[str, str], float]  # How much sooner a kind and channel's event began.
    losses: list[str]  # What of the earlier history is not in this one, in words.
    notes: list[str]


def continue_scan(model: Model, log: Log, history: History) -> Scan:
    detector, dates = device_form(model), Dates(log)
    screened = screen(history, detector, dates)
    history, notes = screened.history, dates.questions()
    where = place(log, history)
    screened.check_can_be_rebuilt(where.first_ms, where.first_ms + dates.believed_ms)
    run = _Run(detector, history.checkpoints, where.first_ms, dates.believed_rows)
    detection = detect(model, log, run.step_through)
    parts = [part for event in detection.events for part in by_channel(event)]
    checkpoints = run.finish(parts)
    if where.is_guessed:
        notes.append(
            "the logs have no dates, so they are taken to follow the last scan's with no time off."
        )
    if run.rows_not_kept:
        notes.append(
            f"an earlier scan has gone past {counted(run.rows_not_kept, 'row')} of these logs. "
            "They are judged, but the pack's state stays the one that has seen more."
        )
    earlier_s: dict[tuple[str, str], float] = {}
    for part in sorted(parts, key=lambda part: part.first_row):
        sooner_ms = run.clock_ms(part) - run.began_ms(part)
        earlier_s.setdefault((part.kind, part.channel), sooner_ms / 1000)
    offset_ms = history.offset_ms if run.is_in_the_past else where.first_ms - log.clock_ms
    history = History(checkpoints=checkpoints, offset_ms=offset_ms, landmarks=where.landmarks)
    return Scan(detection, history, run.samples_before, earlier_s, screened.losses, notes)


class _Run:
    def __init__(
        self, detector: DeviceForm, checkpoints: tuple[Checkpoint, ...], first_ms: int, rows: int
    ) -> None:
        """Only the first `rows` go into a checkpoint."""
        self._detector, self._first_ms, self._kept_rows = detector, first_ms, rows
        self._before = [each for each in checkpoints if each.clock_ms < first_ms]
        self._ahead = deque(checkpoints[len(self._before) :])
        # Each with the number of this log's rows before it.
        self._taken: list[tuple[int, Checkpoint]] = []
        self._made: list[tuple[int, Checkpoint]] = []
        self._row, self._samples, self._last_ms = 0, 0, first_ms
        self.rows_not_kept = 0
        if self._before:
            self._take(self._before[-1])

    @property
    def samples_before(self) -> int:
        return max(self._samples - self._row, 0)

    @property
    def is_in_the_past(self) -> bool:
        return bool(self._ahead)

    def step_through(self, chunk: Recording) -> Results:
        kept, results = max(self._kept_rows - self._row, 0), []
        if kept:
            results = self._through_checkpoints(chunk[:kept])
            if self._row == self._kept_rows:
                self._close()
        return np.concatenate(results + self._step(chunk[kept:]))

    def _through_checkpoints(self, chunk: Recording) -> list[Results]:
        clock_ms, results, row = self._first_ms + chunk.time_ms, [], 0
        while self._ahead and self._ahead[0].clock_ms < clock_ms[-1]:
            stop = int(np.searchsorted(clock_ms, self._ahead[0].clock_ms, side="right"))
            results += self._step(chunk[row:stop])
            self._meet(self._ahead.popleft())
            row = stop
        return results + self._step(chunk[row:])

    def _close(self) -> None:
        if self._ahead and self._ahead[0].clock_ms == self._last_ms:
            self._meet(self._ahead.popleft())
        else:
            self._make()
        if self._ahead:
            self.rows_not_kept = self._row

    def finish(self, parts: list[Event]) -> tuple[Checkpoint, ...]:
        made = [
            checkpoint.model_copy(update={"ongoing": self._ongoing(parts, rows - 1)})
            for rows, checkpoint in self._made
        ]
        taken = (checkpoint for rows, checkpoint in self._taken if rows)
        by_clock = {each.clock_ms: each for each in (*made, *taken, *self._ahead)}
        later = [by_clock[clock_ms] for clock_ms in sorted(by_clock)]
        return (*self._before[-1 - _KEPT_BEFORE_START :], *_thinned(later))

    def clock_ms(self, part: Event) -> int:
        return self._first_ms + round(1000 * part.start_s)

    def began_ms(self, part: Event) -> int:
        """Earlier than its start in this log, if it was under way in a state that was taken up."""
        starts_ms = (
            checkpoint.ongoing.get(_key(part))
            for rows, checkpoint in self._taken
            if part.first_row <= rows <= part.last_row + (rows == self._row)
        )
        return min([self.clock_ms(part), *(ms for ms in starts_ms if ms is not None)])

    def _ongoing(self, parts: list[Event], row: int) -> dict[str, int]:
        return {_key(p): self.began_ms(p) for p in parts if p.first_row <= row <= p.last_row}

    def _step(self, rows: Recording) -> list[Results]:
        if not rows.rows:
            return []
        elapsed_ms = elapsed_from(rows.time_ms, self._last_ms - self._first_ms)
        self._row, self._samples = self._row + rows.rows, self._samples + rows.rows
        self._last_ms = self._first_ms + int(rows.time_ms[-1])
        return [self._detector.run(replace(rows, elapsed_ms=elapsed_ms))]

    def _meet(self, checkpoint: Checkpoint) -> None:
        if checkpoint.samples > self._samples:
            self.rows_not_kept = self._row
            self._take(checkpoint)
        else:
            self._make(checkpoint.orders)

    def _take(self, checkpoint: Checkpoint) -> None:
        self._detector.restore_state(checkpoint.state)
        self._samples, self._last_ms = checkpoint.samples, checkpoint.clock_ms
        self._taken.append((self._row, checkpoint))

    def _make(self, orders: tuple[Order, ...] = ()) -> None:
        carry_out(self._detector, orders)
        checkpoint = Checkpoint(
            clock_ms=self._last_ms, samples=self._samples, orders=orders,
            state=self._detector.save_state(),
        )  # fmt: skip
        self._made.append((self._row, checkpoint))


def _key(part: Event) -> str:
    return f"{part.kind} {part.channel}"


def _thinned(checkpoints: list[Checkpoint]) -> list[Checkpoint]:
    """Without those that leave the smallest gaps. The ends stay, as do those with orders."""
    while len(checkpoints) > _MOST_CHECKPOINTS:
        samples = [checkpoint.samples for checkpoint in checkpoints]
        spare = [at for at in range(1, len(checkpoints) - 1) if not checkpoints[at].orders]
        if not spare:
            break
        del checkpoints[min(spare, key=lambda at: abs(samples[at + 1] - samples[at - 1]))]
    return checkpoints
