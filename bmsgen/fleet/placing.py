"""Places a log on its pack's clock, which runs through all scans. Dates are that clock already."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.channels import Integers
from bmsgen.fleet.history import History
from bmsgen.logs.decode.timeline import usual_step_ms
from bmsgen.logs.reading import Log

_RUN_ROWS = 64
_LANDMARKS_PER_SCAN, _MOST_LANDMARKS = 64, 1024
_ODD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Place:
    first_ms: int  # Of the log's first row.
    landmarks: dict[str, int]  # The earlier ones, and this log's.
    is_guessed: bool = False  # Nothing tells how long the pack was off before it.


def place(log: Log, history: History) -> Place:
    """Without dates, rows that were scanned before are known by their readings. Others are new."""
    if log.start is not None:
        return Place(log.clock_ms, history.landmarks)
    hashes, time_ms = _distinct_runs(log)
    known = np.array([int(key, 16) for key in history.landmarks], np.uint64)
    first_ms, is_guessed = log.clock_ms + history.offset_ms, False
    if len(met := np.flatnonzero(np.isin(hashes, known))):
        first_ms = history.landmarks[f"{hashes[met[-1]]:x}"] - int(time_ms[met[-1]])
    elif history.checkpoints and first_ms <= (last_ms := history.checkpoints[-1].clock_ms):
        period_ms = usual_step_ms(next(log.chunks()).time_ms)
        # Where the overlap is too short to recognise, a time counter that has run on is believed.
        if not last_ms - first_ms <= _RUN_ROWS * period_ms < log.clock_ms:
            first_ms, is_guessed = last_ms + period_ms, True
    chosen = np.linspace(0, len(hashes) - 1, min(len(hashes), _LANDMARKS_PER_SCAN)).astype(int)
    landmarks = history.landmarks | {f"{hashes[i]:x}": first_ms + int(time_ms[i]) for i in chosen}
    return Place(first_ms, dict(list(landmarks.items())[-_MOST_LANDMARKS:]), is_guessed)


def _distinct_runs(log: Log) -> tuple[NDArray[np.uint64], Integers]:
    """The hash and last time of each run of rows that occurs once, unlike those of a long rest."""
    rows, times_ms = [], []
    for chunk in log.chunks():
        table = np.column_stack([chunk.cells, np.abs(chunk.known_current_mA)]).astype(np.uint64)
        mixed = table @ np.cumprod(np.full(table.shape[1], _ODD))
        rows.append((mixed ^ mixed >> np.uint64(29)) * _ODD)
        times_ms.append(chunk.time_ms)
    totals = np.cumsum(np.concatenate(rows))
    totals[_RUN_ROWS:] -= totals[:-_RUN_ROWS].copy()
    # The last row may be half written.
    whole = slice(max(min(_RUN_ROWS - 1, log.rows - 2), 0), max(log.rows - 1, 1))
    hashes, time_ms = totals[whole], np.concatenate(times_ms)[whole]
    _, firsts, counts = np.unique(hashes, return_index=True, return_counts=True)
    once = np.sort(firsts[counts == 1])
    return hashes[once], time_ms[once]
