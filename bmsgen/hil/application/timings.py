"""The rows that a sound application's detector may have been given, on its own clock.

A method may do its slow work in rounds that count from power-on, so when an application was
switched on, and when it samples, can move an event by a round or decide one that is borderline.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bmsgen.detectors.sensors import LOST_AFTER_MS
from bmsgen.hil.application.echo import Echo
from bmsgen.hil.application.reports import Reports, rows_at
from bmsgen.pack.recording import FLAG_INVALID, Recording, elapsed_from

_PERIOD_SLACK = 1.25
_CLOCK_SLACK = 0.02  # Of a chip's own oscillator.


def timings(
    played: Recording, reports: Reports, echoes: Sequence[Echo], period_s: float, *, was_lost: bool
) -> Iterator[Recording]:
    """First the rows as they were played, which is what `detect` would be given."""
    yield played
    time_ms, period_ms, clock_rate = played.time_ms, round(1000 * period_s), 1.0
    heard_ms = reports["time_ms"][reports["group"] == reports["group"][0]]
    usual_ms = np.diff(heard_ms).mean() if len(heard_ms) > 1 else 0
    if period_ms / _PERIOD_SLACK < usual_ms < period_ms * _PERIOD_SLACK:  # One status a step.
        time_ms = np.append(heard_ms, time_ms[time_ms > heard_ms[-1] + period_ms / 2])
        if abs(usual_ms / period_ms - 1) < _CLOCK_SLACK:
            clock_rate = period_ms / usual_ms
    rows = (np.searchsorted(played.time_ms, time_ms, "right") - 1).clip(0)

    if echoes:
        counted = echoes[0].steps - 1 - round((1000 * echoes[0].time_s - time_ms[0]) / period_ms)
        waits = np.add(counted, [0, 1, -1])
    else:  # Sensors are lost after a known wait, which halves the search.
        waits_ms = np.arange(0, LOST_AFTER_MS, 1000) + LOST_AFTER_MS * was_lost
        waits = np.rint(waits_ms / period_ms).astype(int)
    for wait in dict.fromkeys(waits.clip(0).tolist()):
        # Until the first frame is played, an application steps with no valid reading.
        before_ms = time_ms[0] - period_ms * np.arange(wait, 0, -1)
        given = rows_at(played, np.append(np.zeros(wait, int), rows), np.append(before_ms, time_ms))
        given.cells[:wait] = given.probes[:wait] = given.current_mA[:wait] = 0
        given.cell_flags[:wait] = given.probe_flags[:wait] = FLAG_INVALID
        own_ms = np.rint(clock_rate * (given.time_ms - given.time_ms[0])).astype(np.int64)
        yield replace(given, elapsed_ms=elapsed_from(own_ms))
