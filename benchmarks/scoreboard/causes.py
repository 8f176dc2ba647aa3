"""Simulated faults in packs in service: whether each is given its cause in time, and only once."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.scoreboard.figures import Case, share_right
from benchmarks.scoreboard.lives import LFP, NMC, TRAINING_DAYS
from benchmarks.scoreboard.recordings import DAY_S, row_at
from benchmarks.scoreboard.replays import listed
from bmsgen.pack.recording import FLAG_BALANCING
from bmsgen.simulation import Fault

LATEST_START_DAY = 30
LEAST_DAYS_WATCHED = 20  # After the latest start, so that a fault has the time to be told twice.
FADE_DAYS = 20
LEAST_PERCENT = 90
JOINT_MOHM = {"nmc-car": 0.4, "lfp-home": 0.3}
BAD_WIRE_OHM, BAD_WIRE_MV = 2.0, 15.0


class Outcome(NamedTuple):
    days: float  # Until the right cause was first given.
    late: list[str]  # This and the next two are empty if all is well.
    called_leak: list[str]
    told_often: list[str]


def draw(life, seed, label):
    """Two cells that are far apart, as their places, and the fault's start."""
    random = np.random.default_rng([seed, *label.encode()])
    scenario = life.scenario(seed)
    count, size = len(scenario.pack.cells), scenario.group_size
    # It is never a module's last cell, so that it shares a sense wire with the next.
    first = int(random.integers(scenario.groups) * size + random.integers(size - 1))
    start_s = round(random.uniform(TRAINING_DAYS + 1, LATEST_START_DAY) * DAY_S)
    return first, (first + count // 2) % count, start_s


def name_of(place):
    return f"V_{place + 1}"


def judge(replay, seed, cells, cause, start_s, deadline_days):
    label = f"seed {seed}, {cells[0]} from day {start_s / DAY_S:.1f}"
    events = listed(label, replay.events) or [f"{label}: no event"]
    days = (replay.first_s(cells[0], cause, start_s) - start_s) / DAY_S
    false_leaks = [cell for cell in replay.leaking if cause != "leak" or cell not in cells]
    return Outcome(
        days,
        [f"{label}: {cause} after {days:.1f} days", *events] * (days > deadline_days),
        [f"{label}: leaks in {' '.join(false_leaks)}", *events] * bool(false_leaks),
        events * (len(replay.events) > 2),
    )


def figures(deadline_days, outcomes):
    days, late, called_leak, told_often = zip(*outcomes, strict=True)
    found = [
        share_right("no false leak", called_leak, LEAST_PERCENT),
        share_right("at most 2 events", told_often, LEAST_PERCENT),
    ]
    if deadline_days is None:
        return found
    remark = f"; median {np.median(days):.1f} d"
    return [share_right(f"right cause in {deadline_days} d", late, LEAST_PERCENT, remark), *found]


def sized(life, kind, size, deadline_days, is_from_start=False):
    life = life.lasting(
        LATEST_START_DAY * (not is_from_start) + max(deadline_days, LEAST_DAYS_WATCHED)
    )

    def trial(seed):
        place, _, start_s = draw(life, seed, f"{kind} {size}")
        start_s, ramp_s = 0 if is_from_start else start_s, FADE_DAYS * DAY_S * (kind == "capacity")
        fault = Fault(kind, (name_of(place),), size=size, start_s=start_s, ramp_s=ramp_s)
        replay = life.replay(seed, life.log(seed, (fault,)))
        return judge(replay, seed, fault.cells, kind, start_s, deadline_days)

    return Case(trial, partial(figures, deadline_days))


def lost_parallel_cell(life, seed, place, start_s):
    return life.log(seed, (Fault("lost-parallel-cell", (name_of(place),), start_s=start_s),))


def bad_joint(life, seed, place, start_s):
    """A resistance inside the cell's sense span. Unlike the cell's own, no cold changes it."""
    log = life.log(seed)
    drop_mV = log.current_mA / 1000 * JOINT_MOHM[life.preset]
    return _with_error(log, start_s, {place: -drop_mV})


def bad_wire(life, seed, place, start_s):
    """The monitor's own current and the balancer's both drop a voltage in the shared wire."""
    offsets = tuple(
        Fault("sensor-offset", (name_of(cell),), size=size_mV, start_s=start_s)
        for cell, size_mV in ((place, -BAD_WIRE_MV), (place + 1, BAD_WIRE_MV))
    )
    log = life.log(seed, offsets)
    is_bled = (log.cell_flags[:, place : place + 2] & FLAG_BALANCING > 0).astype(float)
    drop_mV = (is_bled[:, 0] - is_bled[:, 1]) * life.scenario(seed).service.bleed_mA * BAD_WIRE_OHM
    return _with_error(log, start_s, {place: -drop_mV, place + 1: drop_mV})


def _with_error(log, start_s, errors_mV):
    cells, first = log.cells.copy(), row_at(log, start_s)
    count_mV = log.pack.device.shown_per_count("voltage")
    for place, error_mV in errors_mV.items():
        cells[first:, place] = cells[first:, place] + np.rint(error_mV[first:]) / count_mV
    return replace(log, cells=cells)


def no_leak(life, make_log, cause):
    life = life.lasting(60)

    def trial(seed):
        place, _, start_s = draw(life, seed, cause)
        replay = life.replay(seed, make_log(life, seed, place, start_s))
        return judge(replay, seed, [name_of(place)], cause, start_s, np.inf)

    return Case(trial, partial(figures, None))


def unrelated(life, *kinds_and_sizes):
    """Two faults begin in the same minute, in cells that are far apart."""
    life = life.lasting(LATEST_START_DAY + LEAST_DAYS_WATCHED)

    def trial(seed):
        *places, start_s = draw(life, seed, "unrelated")
        faults = tuple(
            Fault(kind, (name_of(place),), size=size, start_s=start_s)
            for place, (kind, size) in zip(places, kinds_and_sizes, strict=True)
        )
        events = life.replay(seed, life.log(seed, faults)).events
        cells = {fault.cells[0] for fault in faults}
        named = [cells & set(event.channels) for event in events]
        if cells not in named and set().union(*named) == cells:
            return []
        label = f"seed {seed}, {' and '.join(sorted(cells))} from day {start_s / DAY_S:.1f}"
        return listed(label, events) or [f"{label}: no event"]

    return Case(trial, lambda faults: [share_right("both named, apart", faults, LEAST_PERCENT)])


# The pack, the fault, its size in Ω, % or mV, and the days within which it is to be named.
DEADLINES = {
    "nmc-leak-300": (NMC, "leak", 300, 7),
    "nmc-leak-100": (NMC, "leak", 100, 7),
    "nmc-leak-10": (NMC, "leak", 10, 7),
    "nmc-resistance": (NMC, "resistance", 30, 7),
    "nmc-capacity": (NMC, "capacity", 6, 40),
    "nmc-offset-high": (NMC, "sensor-offset", 12, 21),
    "nmc-offset-low": (NMC, "sensor-offset", -12, 21),
    "lfp-leak-100": (LFP, "leak", 100, 21),
    "lfp-leak-30": (LFP, "leak", 30, 10),
    "lfp-leak-3": (LFP, "leak", 3, 7),
    "lfp-resistance": (LFP, "resistance", 50, 7),
    "lfp-capacity": (LFP, "capacity", 8, 40),
}
CASES = {name: sized(*row) for name, row in DEADLINES.items()}
CASES |= {f"{name}-cold": sized(life.cold, *rest) for name, (life, *rest) in DEADLINES.items()}
CASES["nmc-leak-100-from-start-cold"] = sized(NMC.cold, "leak", 100, 14, is_from_start=True)
CASES["lfp-leak-30-from-start-cold"] = sized(LFP.cold, "leak", 30, 14, is_from_start=True)
for _name, _life, _leak_ohm in ("nmc", NMC, 100), ("lfp", LFP, 30):
    CASES |= {
        f"{_name}-lost-parallel-cell": no_leak(_life, lost_parallel_cell, "capacity"),
        f"{_name}-bad-joint": no_leak(_life, bad_joint, "resistance"),
        f"{_name}-bad-wire": no_leak(_life, bad_wire, "sense-wire"),
        f"{_name}-unrelated": unrelated(_life, ("leak", _leak_ohm), ("resistance", 50)),
    }
CASES["nmc-unrelated-steps"] = unrelated(NMC, ("sensor-offset", -15), ("leak", 30))
