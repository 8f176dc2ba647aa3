"""Tells a lost sensor from a glitch. It counts whole milliseconds, so every form shares it."""

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.channels import (
    Flags,
    channel_spans,
    first_channels,
    group_sizes,
    whole_groups,
)
from bmsgen.detectors.results import Results, Status
from bmsgen.pack.description import Pack

# Start-up garbage in measured cars lasts up to 20 s.
LOST_AFTER_MS = 30_000
# One sample adds at most this, so even at a long period it takes three to lose a sensor.
LONGEST_DOUBT_STEP_MS = 12_000
# A sample that took no time counts for this, so that a stopped clock cannot hide a lost sensor.
TIMELESS_DOUBT_STEP_MS = 100


class SensorWatch:
    """Counts each channel's invalid time, which the frozen methods' C calls `doubt_ms`.

    A sensor is lost after 30 s of invalid readings, and its count then turns negative. Each valid
    second moves the count half a second towards zero, so a flickering sensor stays lost.
    """

    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self.doubt_ms = np.zeros(sum(group_sizes(pack)), np.int16)
        self.doubtful = np.zeros(len(pack.groups), bool)  # Lets the device skip sound groups.

    def run(self, elapsed_ms: NDArray[np.uint32], valid: Flags) -> tuple[NDArray[np.int16], Flags]:
        """`doubt_ms` and `doubtful` after each row."""
        whole = whole_groups(self._pack, valid)
        doubts_ms = np.tile(self.doubt_ms, (len(valid), 1))
        doubtful = np.zeros_like(whole)
        sizes, firsts = np.array(group_sizes(self._pack)), np.array(first_channels(self._pack))
        capped_ms = np.minimum(elapsed_ms, LONGEST_DOUBT_STEP_MS)
        steps_ms = np.where(elapsed_ms == 0, TIMELESS_DOUBT_STEP_MS, capped_ms).tolist()
        in_doubt = self.doubtful.any()
        changed = False
        sound_rows: list[bool] = np.all(whole, axis=1).tolist()
        for row, all_valid in enumerate(sound_rows):
            if in_doubt or not all_valid:
                watched = self.doubtful | ~whole[row]
                stepped = next_doubts(self.doubt_ms, valid[row], steps_ms[row])
                self.doubt_ms = np.where(watched.repeat(sizes), stepped, self.doubt_ms)
                self.doubtful = watched & np.logical_or.reduceat(stepped != 0, firsts)
                doubtful[row], in_doubt, changed = self.doubtful, self.doubtful.any(), True
            if changed:
                doubts_ms[row] = self.doubt_ms
        return doubts_ms, doubtful


def next_doubts(doubt_ms: NDArray[np.int16], valid: Flags, step_ms: int) -> NDArray[np.int16]:
    relief_ms = (step_ms + 1) // 2
    relieved = doubt_ms - np.minimum(np.maximum(doubt_ms, -relief_ms), relief_ms)
    raised = doubt_ms + np.int32(step_ms)
    raised[(doubt_ms < 0) | (raised >= LOST_AFTER_MS)] = -LOST_AFTER_MS
    return np.where(valid, relieved, raised).astype(np.int16)


def mark_lost(pack: Pack, doubt_ms: NDArray[np.int16], doubtful: Flags, results: Results) -> None:
    """Set the `lost` bits, and SENSOR wherever the verdict is no graver."""
    spans = channel_spans(pack)
    for group in np.flatnonzero(doubtful.any(axis=0)):
        lost = (doubt_ms[:, spans[group]] < 0) & doubtful[:, group, None]
        bits = np.packbits(lost, axis=1, bitorder="little")
        verdicts = results[:, group]
        verdicts["lost"][:, : bits.shape[1]] = bits
        rows = lost.any(axis=1) & (verdicts["status"] == Status.OK)
        verdicts["status"][rows] = Status.SENSOR
        verdicts["channel"][rows] = lost[rows].argmax(axis=1)
