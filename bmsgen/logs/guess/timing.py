"""Learns how often each carrier arrives, and where a sweep of the cells begins."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bmsgen.logs.containers import Floats
from bmsgen.logs.decode.sweeps import BURST_SILENCE_SWEEPS, SweepTiming
from bmsgen.logs.read.traffic import Traffic

_ARRIVALS_STUDIED = 1000
_SAME_PERIOD = 1.1


def find_timing(traffic: Traffic, cell_carriers: Sequence[int]) -> SweepTiming:
    """`cell_carriers` are in the order of their cells' numbers."""
    times = _first_arrivals(traffic)
    period_s = np.array([_period_s(times[carrier]) for carrier in range(len(traffic.carriers))])
    steps_back = [np.mean(np.diff(times[c]) < 0) for c in cell_carriers if len(times[c]) > 20]
    if steps_back and np.mean(steps_back) > 1 / 4:
        raise traffic.origin.error(
            "its time keeps going back, so the stamps are not a clock or the frames are "
            "out of order. Export it in the order recorded, with absolute times."
        )
    known = sorted(period_s[carrier] for carrier in cell_carriers if period_s[carrier] > 0)
    if not known:
        raise traffic.origin.error(
            "holds less than two sweeps of the cells, or its time stands still. "
            "Record for longer, with time stamps."
        )
    sweep_s = float(known[len(known) // 2])
    period_s[period_s == 0] = sweep_s
    ratio = period_s / sweep_s
    regular = [c for c in cell_carriers if 1 / _SAME_PERIOD <= ratio[c] <= _SAME_PERIOD]
    leader, late = _order({carrier: times[carrier] for carrier in regular}, sweep_s)
    return SweepTiming(sweep_s, period_s, frozenset(regular), leader, late)


def _first_arrivals(traffic: Traffic) -> defaultdict[int, Floats]:
    times: defaultdict[int, Floats] = defaultdict(lambda: np.empty(0))
    for batch in traffic.batches():
        for carrier, positions in batch.by_carrier():
            wanted = positions[: _ARRIVALS_STUDIED - len(times[carrier])]
            times[carrier] = np.append(times[carrier], batch.time_s[wanted])
        if sum(len(t) == _ARRIVALS_STUDIED for t in times.values()) == len(traffic.carriers):
            break
    return times


def _period_s(times: Floats) -> float:
    """The usual step, or 0 if unknown. A frame that is sent again at once makes no step."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        return 0.0
    long_step = np.quantile(steps, 0.9, method="lower")
    return float(np.quantile(steps[steps > long_step / 4], 0.5, method="lower"))


def _order(times: dict[int, Floats], sweep_s: float) -> tuple[int | None, frozenset[int]]:
    regular = list(times)
    time_s = np.concatenate(list(times.values()))
    order = np.argsort(time_s, kind="stable")
    carrier = np.repeat(regular, [len(arrivals) for arrivals in times.values()])[order]
    silence_s = np.diff(time_s[order], prepend=time_s.min())
    sweeps = np.median([len(arrivals) for arrivals in times.values()])
    if np.sum(silence_s > BURST_SILENCE_SWEEPS * sweep_s) + 1 >= 0.8 * sweeps:
        return None, frozenset()

    is_fresh = np.diff(carrier, prepend=-1) != 0  # Not a frame that was sent again.
    carrier, silence_s = carrier[is_fresh], silence_s[is_fresh]
    before_s = np.array([np.median(silence_s[carrier == own]) for own in regular])
    # The lowest cell leads, unless the silence before another carrier is clearly longer.
    leader = regular[int(np.argmax(before_s >= before_s.max() / 1.5))]
    position = np.arange(len(carrier))
    since_leader = position - np.maximum.accumulate(np.where(carrier == leader, position, 0))
    late = (p for p in regular if 2 * np.median(since_leader[carrier == p]) >= len(regular))
    return leader, frozenset(late)
