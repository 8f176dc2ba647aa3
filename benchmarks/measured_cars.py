"""Scores the methods on the measured cars, through the generated C, and prints Markdown.

    BMSGEN_FIELD_DATA=folder python -m benchmarks.measured_cars [--methods NAME...]

A model is trained on the first rows of a log, with the default settings, and tried on the rest.
"""

import argparse
import os
from dataclasses import replace
from datetime import timedelta
from functools import cache
from itertools import product
from pathlib import Path

from benchmarks.trials import Bench, bits, halves
from benchmarks.workstation import heading, row
from bmsgen.detectors.results import is_anomaly
from bmsgen.detectors.training import train
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.logs.reading import open_log
from bmsgen.pack.grouping import consecutive_groups
from bmsgen.replay.events import find_events

# Model-labelled from the data.
CAR4_HEALTHY_ROWS, CAR4_FAILS_AT_ROW = 14_890, 14_900
CAR2_FAILING_CELL = "V_82"
SHARES, GROUP_SIZES = (0.3, 0.4, 0.6), (6, 12, 24)


@cache
def car(number):
    path = Path(os.environ["BMSGEN_FIELD_DATA"], "ev", f"car{number}_processed.zip")
    return open_log([path], open_log([path], until="40%").pack).read()


def healthy_car(number):
    return car(number)[: CAR4_HEALTHY_ROWS if number == 4 else None]


def regrouped(log, size):
    pack = log.pack
    cells = consecutive_groups(pack.cells, "voltage", size)
    probes = consecutive_groups(pack.probes, "temperature", size)
    return replace(log, pack=type(pack)(groups=(*cells, *probes), device=pack.device))


@cache
def bench_of(method, number, share=0.4, group_size=None):
    log = healthy_car(number)
    return Bench(*halves(regrouped(log, group_size) if group_size else log, share), method)


def quietness(bench):
    """The share of the time in alarm, and the number of events of any kind."""
    results = CompiledDetector(bench.model).run(bench.rows)
    return is_anomaly(results).any(axis=1).mean(), len(find_events(bench.rows, results))


def failing_cell(method):
    """Whether training warns of it, its events, and its share of the voltage alarm time."""
    bench = bench_of(method, 2)
    warns = any(text.startswith(f"{CAR2_FAILING_CELL} ") for text in bench.model.warnings)
    events = find_events(bench.rows, CompiledDetector(bench.model).run(bench.rows))
    events = [event for event in events if (event.kind, event.signal) == ("anomaly", "voltage")]
    own = [event for event in events if event.channel == CAR2_FAILING_CELL]
    total = sum(event.samples for event in events)
    return warns, own, sum(event.samples for event in own) / max(total, 1)


def collapse(method):
    """The sample of car4's collapse on which a cell is first named, from 1, and the cells."""
    training, rest = halves(car(4), 0.4)
    results = CompiledDetector(train(training, method)).run(rest)
    named = bits(rest.pack, results[CAR4_FAILS_AT_ROW - training.rows :], "named")
    for sample, marks in enumerate(named, 1):
        if cells := [name for name, mark in zip(rest.pack.cells, marks, strict=False) if mark]:
            return sample, cells
    return None, []


def _worst_of_all_cuts(method, number):
    benches = [bench_of(method, number, *cut) for cut in product(SHARES, GROUP_SIZES)]
    shares, events = zip(*map(quietness, benches), strict=True)
    named = [bench.steps_named() for bench in benches]
    return f"{max(shares):.2%}; {max(events)}; {min(named):.1%} to {max(named):.1%}"


def _dates(events):
    if not events:
        return "never"
    first, alarms = events[0], [event for event in events if event.alarm_s is not None]
    words = f"{first.start:%m-%d}"
    if alarms:
        delay = timedelta(seconds=alarms[0].alarm_s - first.start_s)
        words += f"; alarm {first.start + delay:%m-%d}"
    return f"{words}; {len(events)}"


def main(methods):
    heading("Case", *(f"`{method}`" for method in methods))
    for number in 1, 3, 4:
        found = (_worst_of_all_cuts(method, number) for method in methods)
        row(f"car{number}, worst of 9 cuts: in alarm; events; 10 mV steps named", *found)
    warns, events, shares = zip(*map(failing_cell, methods), strict=True)
    row(f"car2: `train` warns of {CAR2_FAILING_CELL}", *("yes" if each else "no" for each in warns))
    row("car2: first named; events", *map(_dates, events))
    row("car2: its share of the voltage alarm time", *(f"{share:.0%}" for share in shares))
    found = (f"{sample}: {', '.join(cells)}" for sample, cells in map(collapse, methods))
    row("car4: first sample of the collapse in alarm", *found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--methods", nargs="+", default=["tiered", "field"])
    main(**vars(parser.parse_args()))
