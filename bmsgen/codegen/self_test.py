"""The power-on self-test's samples and known answer. templates/self_test.c.j2 is its twin."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmsgen.methods.tiered import self_test as tiered
from bmsgen.methods.tiered.design import TieredDesign
from bmsgen.models.calibration import Calibration
from bmsgen.models.integer_reference import integer_detector
from bmsgen.pack.description import Pack
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID, Recording


class Step(NamedTuple):
    elapsed_ms: int
    calm: int  # The readings spread over the valid range divided by 2^calm.
    flags: int  # FLAG_INVALID goes to each group's first channel, and FLAG_BALANCING to all.


# From nearly even readings to a large fault, then a sensor that is lost and comes back.
SCRIPT = (
    Step(0, 12, 0),
    Step(1000, 10, 0),
    Step(60000, 8, 0),
    Step(100, 6, 0),
    Step(30000, 4, 0),
    Step(15000, 4, FLAG_INVALID),
    Step(15000, 4, FLAG_INVALID),
    Step(15000, 4, FLAG_INVALID),
    Step(65535, 1, 0),
    Step(30000, 1, 0),
    Step(1000, 1, 0),
    Step(1000, 12, FLAG_BALANCING),
)


def known_answer(calibration: Calibration) -> int:
    if isinstance(calibration.design, TieredDesign):
        return tiered.known_answer(calibration)
    results = integer_detector(calibration).run(_samples(calibration.design.pack))
    answer = 0
    in_order: list[Any] = results.T.ravel().tolist()
    for result in in_order:
        score, deviation, second_deviation, status, channel, second_channel, lost = result
        answer = _mix(answer, score) + status + int(lost[0])
        answer = _mix(answer, (deviation + second_deviation) % 2**32) + channel + second_channel
    return answer


def _mix(answer: int, word: int) -> int:
    bits = answer ^ word
    return (bits & 0xFFFFFF) * 251 + (bits >> 24)


def _samples(pack: Pack) -> Recording:
    elapsed_ms, calm, first_flags = np.array(SCRIPT).T
    noise = [np.arange(1, len(SCRIPT) + 1)]
    for _ in range(pack.largest_group):
        noise.append((noise[-1] * 25173 + 13849) & 0xFFFF)
    readings: list[NDArray[np.int64]] = []
    flags: list[NDArray[np.int64]] = []
    for group in pack.groups:
        low, high = pack.device.valid_counts(group.signal)
        for channel in range(len(group.channels)):
            rise = (noise[channel + 1] * ((high - low) >> calm)) >> 16
            readings.append(low + (high - low) // 2 + rise)
            flags.append(first_flags & FLAG_BALANCING if channel else first_flags)
    cells, probes = np.hsplit(np.transpose(readings), [len(pack.cells)])
    cell_flags, probe_flags = np.hsplit(np.transpose(flags).astype(np.uint8), [len(pack.cells)])
    return Recording(
        pack,
        np.cumsum(elapsed_ms),
        elapsed_ms.astype(np.uint32),
        np.zeros(len(SCRIPT), np.int32),
        cells.astype(np.uint16),
        probes.astype(np.int16),
        cell_flags,
        probe_flags,
    )
