"""When each frame is sent. Every row is, and again as often as its message's cycle time asks."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bmsgen.play.catalogue import Layout

# A longer step of a log, such as a night parked, is a pause.
_PAUSE_PERIODS = 10
_USUAL_PERIOD_S = 1.0  # For a log whose own time does not tell.
_FRAME_SPACING_S = 0.001
# A sweep's frames stay this close together, so that a receiver can tell one sweep from the next.
_BURST_SHARE = 0.4
# A row that lasts a little longer than a whole number of cycles needs no further one.
_SLACK_CYCLES = 0.1


class Timetable:
    def __init__(
        self, time_ms: NDArray[np.int64], layouts: Sequence[Layout], *, cuts_pauses: bool
    ) -> None:
        steps_s = np.diff(time_ms) / 1000
        self.period_s = float(np.median(steps_s[steps_s > 0])) if steps_s.any() else _USUAL_PERIOD_S
        self._layouts = layouts
        self._cell_cycle_s = layouts[-1].message.cycle_s or math.inf
        sweep_s = min(self.period_s, self._cell_cycle_s)
        self._spacing_s = min(_FRAME_SPACING_S, _BURST_SHARE * sweep_s / len(layouts))
        is_pause = steps_s > _PAUSE_PERIODS * self.period_s
        self.pauses = int(is_pause.sum())
        if cuts_pauses:
            steps_s[is_pause] = self.period_s
        # Rows with one stamp wait for each other's frames.
        queued_s = np.arange(len(time_ms)) * self._spacing_s * len(layouts)
        logged_s = np.concatenate([[0], steps_s.cumsum()])
        self.start_s = np.maximum.accumulate(logged_s - queued_s) + queued_s
        lengths_s = np.where(is_pause, self.period_s, np.diff(self.start_s))
        self.length_s = np.append(lengths_s, self.period_s).round(6)
        self.turns = lru_cache(1024)(self._turns)

    @property
    def duration_s(self) -> float:
        return float(self.start_s[-1] + self.length_s[-1])

    def interval_s(self, layout: Layout, length_s: float) -> float:
        """A message without a cycle time goes with each sweep of the cells."""
        cycles = length_s / (layout.message.cycle_s or self._cell_cycle_s)
        return length_s / max(math.ceil(cycles - _SLACK_CYCLES), 1)

    @property
    def bits_per_s(self) -> float:
        """As classic frames, with a usual share of stuff bits."""
        return sum(
            1.1
            * ((67 if layout.message.is_extended else 47) + 8 * layout.message.length)
            / self.interval_s(layout, self.period_s)
            for layout in self._layouts
        )

    def _turns(self, length_s: float) -> list[tuple[float, int]]:
        """For a row of this length: each frame's time within it, and its layout's index."""
        turns = []
        for index, layout in enumerate(self._layouts):
            interval_s = self.interval_s(layout, length_s)
            first_s = index * self._spacing_s % interval_s
            repeats = range(round(length_s / interval_s))
            turns += [(first_s + repeat * interval_s, index) for repeat in repeats]
        return sorted(turns)
