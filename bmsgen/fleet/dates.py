"""Keeps a wrong date out of a pack's history, where it would stay ahead of every later scan."""

import time
from datetime import timedelta

import numpy as np

from bmsgen.events.wording import counted, moment, span
from bmsgen.logs.read.stamps import DAY_MS
from bmsgen.logs.reading import Log

_LONG_GAP_MS = 30 * DAY_MS
_MOST_LONE_ROWS = 16


class Dates:
    """Rows after a long gap are not believed if they are only a few, or dated in the future."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._time_ms = np.concatenate([chunk.time_ms for chunk in log.chunks()])
        after_gaps = np.flatnonzero(np.diff(self._time_ms) > _LONG_GAP_MS) + 1
        self.believed_rows: int = next(filter(self._is_doubted, after_gaps.tolist()), log.rows)
        self.believed_ms = int(self._time_ms[self.believed_rows - 1])  # From the first row.

    def is_wrong(self, clock_ms: int) -> bool:
        """A time in the future is wrong, unless these logs reach it too, as simulated ones may."""
        return self._is_in_the_future(clock_ms) and not self._is_in_the_future(
            self._log.clock_ms + self.believed_ms
        )

    def questions(self) -> list[str]:
        log = self._log
        if self.believed_rows == log.rows:
            return []
        doubted_s = int(self._time_ms[self.believed_rows]) / 1000
        when = moment(doubted_s, log.start and log.start + timedelta(seconds=doubted_s))
        return [
            f"is {when} right? The logs end with {counted(log.rows - self.believed_rows, 'row')} "
            f"from then on, {span(doubted_s - self.believed_ms / 1000)} after the others. That "
            "part is judged, but kept out of the pack's state. Mend its time if it is wrong."
        ]

    def _is_doubted(self, row: int) -> bool:
        is_lone = self._log.rows - row <= min(_MOST_LONE_ROWS, row)
        return is_lone or self._is_in_the_future(self._log.clock_ms + int(self._time_ms[row]))

    def _is_in_the_future(self, clock_ms: int) -> bool:
        """By over a day, which no time zone explains."""
        return self._log.start is not None and clock_ms > 1000 * time.time() + DAY_MS
