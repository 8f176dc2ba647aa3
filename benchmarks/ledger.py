"""Scores the ledger through the generated C, and prints Markdown.

    python -m benchmarks.ledger [--packs 20] [--first-seed 600] [--presets NAME...] [--any-pack]
    BMSGEN_FIELD_DATA=folder python -m benchmarks.ledger --measured

Each simulated pack lives for 100 days. Its model is trained on the first 20, and is then started on
the rest, in which one cell gets a fault between days 21 and 30. With --any-pack, one other pack's
model runs every pack from its first day.
"""

import argparse
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from benchmarks.measured_cars import CAR2_FAILING_CELL, car, healthy_car
from benchmarks.workstation import heading, row
from bmsgen.detectors.results import Cause, is_anomaly
from bmsgen.detectors.tiered.any_pack import type_model
from bmsgen.detectors.tiered.ledger.reading import FIGURES
from bmsgen.detectors.training import train
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.replay.events import find_events
from bmsgen.replay.wording import describe
from bmsgen.simulation.faults import Fault
from bmsgen.simulation.injection import inject
from bmsgen.simulation.presets import PRESETS, preset
from bmsgen.simulation.simulator import Simulation
from bmsgen.workers import run_tasks

DAY_S, DAYS, TRAINING_DAYS = 86_400, 100, 20
TYPE_SEED = 99


@dataclass(frozen=True)
class Case:
    label: str
    kind: str | None = None
    size: float = 0.0
    deadline_days: int = 0
    settings: tuple = ()
    is_from_start: bool = False


HEALTHY = (
    Case("Balancing flagged"),
    Case("Not flagged", settings=(("flag_balancing", False),)),
    Case("Active, flagged", settings=(("balancer", "active"),)),
    Case("Active, not flagged", settings=(("balancer", "active"), ("flag_balancing", False))),
    Case("Three cells 4% low", settings=(("low_cells", 3), ("low_charge_percent", 4.0))),
)
_STEPS = (
    Case("Sensor +12 mV", "sensor-offset", 12, 21),
    Case("Sensor −12 mV", "sensor-offset", -12, 21),
)
FAULTS = {
    "nmc-car": (
        Case("Leak, 1,000 Ω", "leak", 1000, 21),
        Case("Leak, 300 Ω", "leak", 300, 7),
        Case("Leak, 100 Ω", "leak", 100, 7),
        Case("Resistance +30%", "resistance", 30, 7),
        Case("Capacity −6%", "capacity", 6, 40),
        *_STEPS,
    ),
    "lfp-home": (
        Case("Leak, 100 Ω", "leak", 100, 21),
        Case("Leak, 30 Ω", "leak", 30, 10),
        Case("Resistance +50%", "resistance", 50, 7),
        Case("Capacity −8%", "capacity", 8, 40),
        *_STEPS,
    ),
}
FROM_START = {
    "nmc-car": Case("Leak, 100 Ω, from the start", "leak", 100, 14, is_from_start=True),
    "lfp-home": Case("Leak, 30 Ω, from the start", "leak", 30, 14, is_from_start=True),
}
CAUSES = {
    "leak": Cause.LEAK,
    "resistance": Cause.RESISTANCE,
    "capacity": Cause.CAPACITY,
    "sensor-offset": Cause.SENSOR_OFFSET,
}


@dataclass(frozen=True)
class Outcome:
    days: float
    other_events: list  # Those that name any cell but the faulty one, or no cell.
    covered: np.ndarray  # [figure, (within the stated error, stated)]
    own_events: int = 0
    named_after_days: float = np.inf
    size_ratio: float = np.nan  # At the deadline.
    wrong_causes: tuple = ()


def scenario_of(name, seed, case, days=DAYS, faults=()):
    return preset(name, pack_seed=seed, hours=24.0 * days, faults=faults, **dict(case.settings))


@lru_cache(maxsize=8)
def model_of(name, seed, settings, any_pack):
    scenario = scenario_of(name, seed, Case("", settings=settings), TRAINING_DAYS)
    bleed_mA = scenario.service.bleed_mA if scenario.flag_balancing else None
    model = train(Simulation(scenario).read(), "tiered", bleed_mA=bleed_mA)
    return type_model([model]) if any_pack else model


def fault_of(name, seed, case):
    random = np.random.default_rng([seed, *case.label.encode()])
    cell = random.integers(PRESETS[name]["groups"] * PRESETS[name]["group_size"]) + 1
    start_s = 0.0 if case.is_from_start else random.uniform(TRAINING_DAYS + 1, 30) * DAY_S
    ramp_s = 20 * DAY_S * (case.kind == "capacity")
    return Fault(case.kind, (f"V_{cell}",), size=case.size, start_s=start_s, ramp_s=ramp_s)


def diagnoses(log, results, cell):
    """The rows on which the cell's group reports on it, with the cause and the size."""
    group = next(i for i, group in enumerate(log.pack.groups) if cell in group.channels)
    own, place = results[:, group], log.pack.groups[group].channels.index(cell)
    is_first = own["channel"] == place
    rows = np.flatnonzero(is_anomaly(own) & (is_first | (own["second_channel"] == place)))
    causes, sizes = (
        np.where(is_first, own[n], own[f"second_{n}"])[rows] for n in ("cause", "size")
    )
    return rows, causes, sizes


def coverage(ledgers, truth):
    known = truth.against_median()
    # The ledger's charge is the distance on the curve, and not the charge above empty.
    ahead_mAh = 1000 * (truth.soc - np.median(truth.soc)) * np.median(truth.capacity_Ah)
    true = (
        ahead_mAh,
        1000 * known["leak_mA"],
        1000 * known["resistance_mOhm"],
        100 * known["capacity_percent"],
    )
    counts = []
    for (bit, name), values in zip(FIGURES.items(), true, strict=True):
        is_stated = ledgers["known"] & bit != 0
        is_within = np.abs(ledgers[name] - values) <= ledgers[f"{name}_error"]
        counts.append([(is_within & is_stated).sum(), is_stated.sum()])
    return np.array(counts)


def prepare(name, seed, case, any_pack):
    faults = (fault_of(name, seed, case),) if case.kind else ()
    log, truth = Simulation(scenario_of(name, seed, case, faults=faults)).read_with_truth()
    if not any_pack:
        log = log[np.searchsorted(log.time_ms, 1000 * TRAINING_DAYS * DAY_S) :]
    return (
        model_of(name, TYPE_SEED if any_pack else seed, case.settings, any_pack),
        log,
        truth,
        faults,
    )


def try_case(name, seed, case, any_pack):
    model, log, truth, faults = prepare(name, seed, case, any_pack)
    detector = CompiledDetector(model)
    results = detector.run(log)
    events = find_events(log, results)
    outcome = Outcome(
        np.ptp(log.time_ms) / 1000 / DAY_S, events, coverage(detector.read_ledgers(), truth)
    )
    if not faults:
        return outcome
    (cell,), days = faults[0].cells, (log.time_ms / 1000 - faults[0].start_s) / DAY_S
    rows, causes, sizes = diagnoses(log, results, cell)
    is_right = causes == CAUSES[case.kind]
    in_time = is_right & (days[rows] <= case.deadline_days)
    size_ratio = np.nan
    if in_time.any():
        last = np.flatnonzero(in_time)[-1]
        volts = log.cells[: rows[last], log.pack.cells.index(cell)].mean() / 1e4
        true = {"leak": 1e4 * volts / case.size, "capacity": 100 * case.size}
        size_ratio = sizes[last] / true.get(case.kind, np.nan)
    return replace(
        outcome,
        other_events=[event for event in events if set(event.channels) != {cell}],
        own_events=sum(cell in event.channels for event in events),
        named_after_days=days[rows[is_right]].min(initial=np.inf),
        size_ratio=size_ratio,
        wrong_causes=tuple(Cause(c).name for c in set(causes[~is_right]) - {Cause.UNKNOWN}),
    )


def cases_of(name, any_pack):
    return (*HEALTHY, *FAULTS[name], *([FROM_START[name]] if any_pack else []))


def try_pack(task):
    """The rarer kinds of healthy pack are tried on every fourth seed."""
    name, seed, any_pack = task
    cases = [c for c in cases_of(name, any_pack) if seed % 4 == 0 or c not in HEALTHY[2:]]
    return {case.label: try_case(name, seed, case, any_pack) for case in cases}


def print_simulated(name, seeds, any_pack, workers):
    packs = run_tasks(try_pack, [(name, seed, any_pack) for seed in seeds], workers=workers)
    by_case = {
        case: [pack[case.label] for pack in packs if case.label in pack]
        for case in cases_of(name, any_pack)
    }
    print(f"\n### {name}: {len(seeds)} simulated packs")
    heading("Healthy", "Pack-years", "Events", "With a cause from the ledger")
    for case in HEALTHY:
        events = [event for outcome in by_case[case] for event in outcome.other_events]
        years = sum(outcome.days for outcome in by_case[case]) / 365
        row(case.label, f"{years:.1f}", len(events), sum(event.cause in CAUSES for event in events))
    heading(
        "Fault", "Named in time", "Days: median, most", "Sized within 30%", "A wrong cause",
        "Over 2 events", "Events elsewhere",
    )  # fmt: skip
    for case, outcomes in list(by_case.items())[len(HEALTHY) :]:
        days = np.array([outcome.named_after_days for outcome in outcomes])
        sized = sum(abs(outcome.size_ratio - 1) <= 0.3 for outcome in outcomes)
        row(
            case.label,
            f"{(days <= case.deadline_days).sum()} in {case.deadline_days} days",
            f"{np.median(days):.1f}, {days.max():.1f}",
            sized if case.kind in ("leak", "capacity") else "",
            sum(bool(outcome.wrong_causes) for outcome in outcomes),
            sum(outcome.own_events > 2 for outcome in outcomes),
            sum(len(outcome.other_events) for outcome in outcomes),
        )
    within, stated = sum(outcome.covered for pack in packs for outcome in pack.values()).T
    heading("On the last day", *(figure.name.capitalize() for figure in FIGURES))
    row("The truth is within the stated error", *(f"{share:.1%}" for share in within / stated))


def run_measured(log):
    first = int(0.4 * log.rows)
    return log[first:], CompiledDetector(train(log[:first], "tiered")).run(log[first:])


def injected_leaks(log):
    """The leaking cell's ledger, and the largest leak of the others in mA."""
    first = int(0.4 * log.rows)
    model = train(log[:first], "tiered")
    for place in range(3, len(log.pack.cells), 4):
        cells, start_s = (log.pack.cells[place],), log.time_ms[first] / 1000
        fault = Fault("leak", cells, size=10, unit="mA", start_s=start_s)
        detector = CompiledDetector(model)
        detector.run(inject(log, fault).read()[first:])
        ledgers = detector.read_ledgers()
        yield ledgers[place], np.abs(np.delete(ledgers["leak_uA"], place)).max() / 1000


def print_measured(cars):
    heading("Measured", "In alarm", "Events", "With a cause from the ledger")
    for number in cars:
        rest, results = run_measured(healthy_car(number))
        events = find_events(rest, results)
        share = is_anomaly(results).any(axis=1).mean()
        row(f"car{number}", f"{share:.2%}", len(events), sum(e.cause in CAUSES for e in events))
    heading(
        "10 mA put into every fourth cell of", "Cells", "Named as a leak", "Read within 30%",
        "The rest read, in mA", "The other cells' largest",
    )  # fmt: skip
    for number in sorted({3, 4} & set(cars)):
        owns, others_mA = zip(*injected_leaks(healthy_car(number)), strict=True)
        missed = [own for own in owns if abs(own["leak_uA"] - 10_000) > 3000]
        row(
            f"car{number}",
            len(owns),
            sum(own["cause"] == Cause.LEAK for own in owns),
            len(owns) - len(missed),
            "; ".join(
                f"{m['leak_uA'] / 1000:.1f} ± {m['leak_uA_error'] / 1000:.0f}" for m in missed
            ),
            f"{max(others_mA):.1f}",
        )
    rest, results = run_measured(car(2))
    print(f"\ncar2's events that name {CAR2_FAILING_CELL}:\n")
    for event in find_events(rest, results):
        if CAR2_FAILING_CELL in event.channels:
            print(f"- {describe(event, rest.pack)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--presets", nargs="+", default=list(FAULTS), choices=list(FAULTS))
    parser.add_argument("--packs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=600)
    parser.add_argument("--any-pack", action="store_true")
    parser.add_argument("--measured", nargs="*", type=int, metavar="CAR")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if options.measured is not None:
        print_measured(options.measured or (1, 3, 4))
        return
    seeds = range(options.first_seed, options.first_seed + options.packs)
    for name in options.presets:
        print_simulated(name, seeds, options.any_pack, options.workers)


if __name__ == "__main__":
    main()
