"""Scores the model of a type on packs that start cold, through the generated C, as Markdown.

    [BMSGEN_FIELD_DATA=folder] python -m benchmarks.commissioning [--packs 50] [--first-seed 200]

The model is trained on 20 days of one other simulated pack. benchmarks/ledger.py --any-pack has
the faults that the ledger names.
"""

import argparse
import os
from functools import partial

import numpy as np

from benchmarks.measured_cars import healthy_car, quietness
from benchmarks.trials import Bench, halves
from benchmarks.workstation import heading, row
from bmsgen.detectors.results import Tier
from bmsgen.detectors.tiered.any_pack import type_model
from bmsgen.detectors.training import train
from bmsgen.evaluation.scoring import logged_clock_s
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.replay.events import find_events
from bmsgen.simulation import Simulation, preset
from bmsgen.workers import run_tasks

PRESETS, PROTOTYPE_SEED, DAYS = ("nmc-car", "lfp-home"), 99, 100
LEARNED_S, STEPS_PER_PACK = 10 * 3600, 20


def prototype_model(name):
    scenario = preset(name, pack_seed=PROTOTYPE_SEED, hours=20 * 24)
    return type_model([train(Simulation(scenario).read(), bleed_mA=scenario.service.bleed_mA)])


def early_steps_named(model, log, count, seed=0):
    """Of 10 mV steps in the ten logged hours after the first ten: of all, and of those that begin
    while the change tier says that it judges the cells. NaN if it never does."""
    clock_s = logged_clock_s(log.time_ms)
    early = log[: np.searchsorted(clock_s, 2 * LEARNED_S)]
    tiers = CompiledDetector(model).run(early)["tiers"]
    of_cells = [group.signal == "voltage" for group in log.pack.groups]
    is_judged = (tiers[:, of_cells] & Tier.CHANGE).all(axis=1)
    is_judged &= np.abs(clock_s[: early.rows] - 1.5 * LEARNED_S) < LEARNED_S / 2 - 1900
    bench = Bench(None, early, model=model)
    named = partial(bench.steps_named, count, seed=seed, settled_s=LEARNED_S)
    return named(), named(among=is_judged) if is_judged.any() else np.nan


def percents(shares):
    return [f"{share:.1%}" for share in np.nanmean(shares, axis=0)]


def try_sister(task):
    name, model, seed = task
    log = Simulation(preset(name, pack_seed=seed, hours=DAYS * 24)).read()
    events = find_events(log, CompiledDetector(model).run(log))
    return [f"{seed}: {event}" for event in events], early_steps_named(
        model, log, STEPS_PER_PACK, seed
    )


def main(packs, first_seed, workers):
    heading("Packs", "False events", "10 mV steps named after 10 logged hours", "While judging")
    false_events = []
    for name in PRESETS:
        model = prototype_model(name)
        tasks = [(name, model, first_seed + number) for number in range(packs)]
        events, named = zip(*run_tasks(try_sister, tasks, workers=workers), strict=True)
        false_events += [f"{name} {event}" for own in events for event in own]
        years = packs * DAYS / 365
        count = sum(map(len, events))
        row(f"{packs} of {name}", f"{count} in {years:.1f} pack-years", *percents(named))
    for number in (1, 3, 4) if os.environ.get("BMSGEN_FIELD_DATA") else ():
        training, rest = halves(healthy_car(number), 0.4)
        model = type_model([train(training)])
        share, count = quietness(Bench(None, rest, model=model))
        named = early_steps_named(model, rest, 200)
        row(f"car{number}", f"{count}; {share:.2%} in alarm", *percents([named]))
    print("", *false_events, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--packs", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=200)
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
