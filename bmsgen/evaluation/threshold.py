"""The fixed threshold that packs have today, by the rule of OVMS.

A channel is flagged when it is further from the pack's mean than one standard deviation plus a
margin. It needs no training, and is the one method here that does not run as generated C.
"""

from dataclasses import dataclass

import numpy as np

from bmsgen.detectors.results import NO_CHANNEL, Results, Status, quiet_results
from bmsgen.pack.description import Signal
from bmsgen.pack.recording import Recording
from bmsgen.simulation.recurrence import Floats

THRESHOLD = "threshold"
_MARGINS: dict[Signal, float] = {"voltage": 20.0, "temperature": 2.0}  # mV, °C

Moments = dict[Signal, Floats]  # [count, sum, sum of squares] of the valid readings of each row.


def moments(recording: Recording) -> Moments:
    totals = {signal: np.zeros((3, recording.rows)) for signal in _MARGINS}
    for index, group in enumerate(recording.pack.groups):
        valid = recording.valid(index).astype(np.float64)
        counts = recording.readings(index) * valid
        ones = np.ones_like(counts)
        pairs = ((valid, ones), (counts, ones), (counts, counts))
        totals[group.signal] += [np.einsum("rc,rc->r", *pair) for pair in pairs]
    return totals


@dataclass
class FixedThreshold:
    rest_of_pack: Moments | None = None  # When the recording holds only some of its groups.
    _row: int = 0  # Of `rest_of_pack`, which is all that it remembers.

    def reset(self) -> None:
        self._row = 0

    def save_state(self) -> bytes:
        return self._row.to_bytes(8)

    def restore_state(self, image: bytes) -> None:
        self._row = int.from_bytes(image)

    def run(self, chunk: Recording) -> Results:
        results, own = quiet_results(chunk.pack, chunk.rows), moments(chunk)
        rows = slice(self._row, self._row + chunk.rows)
        self._row = rows.stop
        for index, group in enumerate(chunk.pack.groups):
            rest = self.rest_of_pack[group.signal][:, rows] if self.rest_of_pack else 0.0
            count, total, squares = own[group.signal] + rest
            mean = total / np.maximum(count, 1)
            spread = np.sqrt(np.maximum(squares / np.maximum(count, 1) - mean**2, 0))
            margin = _MARGINS[group.signal] / chunk.pack.device.shown_per_count(group.signal)
            distance = (chunk.readings(index) - mean[:, None]) * chunk.valid(index)
            furthest = np.abs(distance).argmax(axis=1)
            deviation = distance[np.arange(chunk.rows), furthest]
            flagged = np.abs(deviation) > spread + margin
            results["status"][:, index] = np.where(flagged, Status.ALARM, Status.OK)
            results["channel"][:, index] = np.where(flagged, furthest, NO_CHANNEL)
            results["deviation"][:, index] = np.rint(deviation * flagged).clip(-32767, 32767)
        return results
