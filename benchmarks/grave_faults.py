"""Tries ramps, faults of many channels and frozen modules on many packs, and prints Markdown.

    [BMSGEN_FIELD_DATA=folder] python -m benchmarks.grave_faults [--seed N] [--trials N] [PACK...]

Faults are added to the readings of simulated packs, and of the measured cars if they are there.
"""

import argparse
import os
from dataclasses import replace

import numpy as np

from benchmarks.measured_cars import healthy_car
from benchmarks.trials import Bench, frozen, halves, shifted
from benchmarks.workstation import heading, row
from bmsgen.pack.recording import FLAG_BALANCING
from bmsgen.simulation import SENSORS, Sensors, simulate

PROBE_RATES_DEGC_S = (0.05, 0.3, 2, 10, 50)
CELL_RATES_MV_S = (2, 15, 100, 300, 1000)
PROMPT = {"cells": 100, "probes": 2}  # From these rates on, a ramp is to be named within 5 s.
# A ramp that goes further than this in one sample looks like a jump to a sentinel.
WITHIN_RANGE = {"cells": 2500, "probes": 100}
SIMULATED = {
    "4 cells, no probes": {"groups": 1, "group_size": 4, "probes_per_group": 0},
    "11 cells": {"groups": 1},
    "2 modules": {"groups": 2, "group_size": 12},
    "400 cells": {"groups": 25, "group_size": 16, "probes_per_group": 2, "hours": 16},
    "balancing": {"groups": 4, "balancing": True},
    "LFP": {"groups": 1, "group_size": 16, "probes_per_group": 4, "chemistry": "lfp"},
    "no current": {"groups": 4},
    "0.1 s": {"groups": 2, "sensors": Sensors(0.1), "hours": 8},
    "30 s, 1 mV, 1 °C": {"groups": 6, "sensors": SENSORS["coarse"], "hours": 240},
    "2 min": {"groups": 4, "sensors": Sensors(120, 1.0, 0.1), "hours": 480},
    "20 mV": {"groups": 3, "sensors": Sensors(1.0, 20.0, 1.0)},
}


def bench_of(name, seed):
    if name.startswith("car"):
        return Bench(*halves(healthy_car(int(name[3:])), 0.4))
    log = simulate(**{"hours": 48} | SIMULATED[name], seed=seed, pack_seed=seed)
    if name == "no current":
        log = replace(log, current_mA=0 * log.current_mA)
    return Bench(*halves(log, 0.5))


def ramp(choose, per_s, most=np.inf):
    def fault(rows, time_s, random):
        channels = choose(random)
        return shifted(rows, channels, (per_s * time_s).clip(-most, most)), channels

    return fault


def ramps(bench, trials, seed):
    """Of all ramps: how many were right; and the longest delay of the quick ones."""
    among = (bench.rows.cell_flags & FLAG_BALANCING).any(axis=1)
    right, delays_s = [], []
    for name, rates, sign in ("cells", CELL_RATES_MV_S, -1), ("probes", PROBE_RATES_DEGC_S, 1):
        channels = getattr(bench, name)
        for number, rate in enumerate(rates if len(channels) else ()):
            if rate * bench.model.period_s > WITHIN_RANGE[name]:
                continue
            fault = ramp(lambda random, own=channels: [random.choice(own)], sign * rate)
            for outcome in bench.trials(
                trials, 2400, fault, seed + number, among=among if among.any() else None
            ):
                right.append(outcome.is_held and not outcome.blames_others)
                delays_s += [outcome.first_s()] * (rate >= PROMPT[name])
    return (
        f"{sum(right)} of {len(right)}; {max(delays_s):.3g} s"
        if delays_s
        else f"{sum(right)} of {len(right)}"
    )


def several(bench, trials, seed, channels, size, per_min, within_min, most=np.inf):
    """How many were named in time, all of them and no other; and the longest delay."""
    if 2 * size > len(channels):
        return ""

    def neighbours(random):
        first = size * random.integers(len(channels) // size)
        return channels[first : first + size]

    outcomes = list(bench.trials(trials, 3600, ramp(neighbours, per_min / 60, most), seed))
    right = sum(
        o.first_s() <= 60 * within_min and o.is_held and not o.blames_others for o in outcomes
    )
    return f"{right}; {max(o.first_s() for o in outcomes) / 60:.0f} min"


def frozen_module(bench, trials, seed):
    """How many had their cells reported as lost, with no other channel blamed and no alarm."""
    modules = [group for group in bench.groups if group[0] in bench.cells]

    def fault(rows, time_s, random):
        channels = modules[random.integers(len(modules))]
        return frozen(rows, channels), channels

    moves = np.abs(np.diff(np.median(bench.rows.cells[:, :5], axis=1), prepend=0))
    outcomes = bench.trials(trials, 3600, fault, seed, among=moves > 8 * moves.mean())
    return sum(o.first_s(o.lost) < np.inf and not o.named.any() for o in outcomes)


def endings(bench, trials, seed):
    """The longest time from the going of a cell's step, small or large, to the event's end."""

    def fault(rows, time_s, random):
        cell, size_mV = random.choice(bench.cells), random.choice([-40, 40, -200, -1500])
        return shifted(rows, [cell], size_mV * (time_s < 1800)), [cell]

    return (
        f"{max(o.last_s - 1800 for o in bench.trials(2 * trials, 7200, fault, seed)) / 60:.0f} min"
    )


def main(seed, trials, packs):
    cars = ["car1", "car3", "car4"] * bool(os.environ.get("BMSGEN_FIELD_DATA"))
    heading(
        "Pack", "Ramps", "Three probes", "A module heats", "Four cells", "A module sags",
        "A module freezes", "An event ends",
    )  # fmt: skip
    for name in packs or [*SIMULATED, *cars]:
        bench = bench_of(name, seed)
        module = len(bench.groups[0])
        probes = max(len(bench.probes) * module // len(bench.cells), 2)
        row(
            name,
            ramps(bench, trials, seed),
            several(bench, trials, seed, bench.probes, 3, 0.12, 30),
            several(bench, trials, seed, bench.probes, probes, 1, 15),
            several(bench, trials, seed, bench.cells, 4, -1.2, 30),
            several(bench, trials, seed, bench.cells, module, -200, 15, most=200),
            frozen_module(bench, trials, seed),
            endings(bench, trials, seed),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=707)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("packs", nargs="*")
    main(**vars(parser.parse_args()))
