"""Scores the methods on days and weeks of simulated packs, through the generated C, as Markdown.

    python -m benchmarks.long_runs [--seed N] [--groups N]

Each model is trained on the days before the run, with the default settings.
"""

import argparse
from dataclasses import replace

from benchmarks.measured_cars import quietness
from benchmarks.trials import Bench, halves
from benchmarks.workstation import heading, row
from bmsgen.detectors.training import train
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.replay.events import EventFinder
from bmsgen.simulation import SENSORS, Fault, Scenario, Sensors, Simulation

METHODS = ("tiered", "field")
HOUR_S, DAY_S = 3600, 86_400
CELL = "V_3"
_ALL_DAY = {"balancing_all_day": True, "flag_balancing": False}
AWKWARD = {
    "A link in each module": {"link_mOhm": 0.2},
    "Three cells 3% low": {"low_cells": 3},
    "Unflagged balancing all day, paused for readings": _ALL_DAY
    | {"sensors": Sensors(sense_wire_ohm=0)},
    "The same, with 34 mV lost in the sense wires": _ALL_DAY,
}


def events_of(scenario, days, *faults, training_days=1):
    """Each method's events in the days after its training."""
    training = Simulation(replace(scenario, hours=24 * training_days)).read()
    later = replace(scenario, skip_hours=24 * training_days, hours=24 * days, faults=faults)
    detectors = [CompiledDetector(train(training, method)) for method in METHODS]
    finders = [EventFinder(scenario.pack) for _ in METHODS]
    for chunk in Simulation(later).chunks():
        for detector, finder in zip(detectors, finders, strict=True):
            finder.add(chunk, detector.run(chunk))
    return [finder.finish() for finder in finders]


def quiet_and_sharp(scenario):
    """Trained on one day, and tried on the next two."""
    rows = halves(Simulation(replace(scenario, hours=72)).read(), 1 / 3)
    for method in METHODS:
        bench = Bench(*rows, method)
        share, events = quietness(bench)
        yield f"{share:.2%}; {events}; {bench.steps_named(100):.0%}"


def day_after(scenario, cells):
    """The share of the day in alarm, from an hour after five hours of bleeding without flags."""
    bleed = Fault("balancing", cells, start_s=18 * HOUR_S, duration_s=5 * HOUR_S)
    for events in events_of(replace(scenario, flag_balancing=False), 2, bleed):
        seconds = {s for e in events for s in range(int(e.start_s), int(e.end_s)) if s >= DAY_S}
        yield f"{len(seconds) / DAY_S:.2%}"


def finding(events, healthy):
    """Strictly: an event of the cell that begins while the healthy pack is quiet there."""
    own = [
        event
        for event in events
        if event.channel in (CELL, CELL.replace("V", "T"))
        and not any(
            h.group == event.group and h.start_s <= event.start_s <= h.end_s for h in healthy
        )
    ]
    if not own:
        return "not found"
    first, last_s = own[0], max(event.end_s for event in own)
    size = f"{abs(first.deviation):.2g} {first.unit}"
    return f"day {first.start_s / DAY_S:.1f} ({size}) to {last_s / DAY_S:.1f}; {len(own)}"


def main(seed, groups):
    pack = Scenario(seed=seed, pack_seed=seed, groups=groups)
    heading("Case", *(f"`{method}`" for method in METHODS))
    for chemistry in "nmc", "lfp":
        found = events_of(replace(pack, chemistry=chemistry, balancing=True), 7)
        row(f"{chemistry.upper()}, 7 healthy days, flagged balancing: events", *map(len, found))

    coarse = replace(pack, sensors=SENSORS["coarse"], balancing=True, power_off=True)
    found = events_of(replace(coarse, groups=min(groups, 4)), 365, training_days=7)
    halves = (sum(event.start_s < 183 * DAY_S for event in events) for events in found)
    counts = (
        f"{first}, {len(events) - first}" for first, events in zip(halves, found, strict=True)
    )
    row("A year of ageing, coarse sensors, 4 groups: events in each half", *counts)

    every_other = tuple(pack.pack.cells[::2])
    bled = {"one cell": (CELL,), "a module": ("voltage-1",), "every other cell": every_other}
    for name, cells in bled.items():
        row(f"The day after unflagged balancing of {name}: in alarm", *day_after(pack, cells))

    for name, changes in AWKWARD.items():
        row(f"{name}: in alarm; events; steps named", *quiet_and_sharp(replace(pack, **changes)))

    short = Fault("internal-short", (CELL,), 0.0, final_magnitude=0.5)
    for name, sensors in SENSORS.items():
        month = replace(pack, groups=1, sensors=sensors, balancing=True, power_off=True)
        days = 1 if name == "fine" else 7
        runs = (events_of(month, 30, *faults, training_days=days) for faults in ([short], []))
        row(f"A short that grows for 30 days, {name} sensors: named; events", *map(finding, *runs))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=808)
    parser.add_argument("--groups", type=int, default=8)
    main(**vars(parser.parse_args()))
