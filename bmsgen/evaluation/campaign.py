"""Runs every method over faults, magnitudes and groups, through the generated C."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from bmsgen.detectors.fit import USUAL_FALSE_EVENTS_PER_DAY
from bmsgen.errors import BmsgenError
from bmsgen.evaluation.causes import day_long_rows, try_slow_faults
from bmsgen.evaluation.excerpt import Excerpt
from bmsgen.evaluation.healthy import Detector, false_alarms
from bmsgen.evaluation.in_pack import JUDGE_GROUPS_APART, sections
from bmsgen.evaluation.indices import summarise
from bmsgen.evaluation.results import Campaign, Case, Causes
from bmsgen.evaluation.subjects import Bench, Subject
from bmsgen.evaluation.threshold import THRESHOLD, FixedThreshold, moments
from bmsgen.evaluation.trials import Task, run_task
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.models.methods import METHODS
from bmsgen.models.model import Model
from bmsgen.models.training import train
from bmsgen.progress import progress
from bmsgen.simulation.faults import PAPER_FAULTS
from bmsgen.workers import run_tasks

MAGNITUDES = tuple(step / 10 for step in range(1, 11))


@dataclass(frozen=True)
class Plan:
    methods: Sequence[str] = (*METHODS, THRESHOLD)
    faults: Sequence[str] = PAPER_FAULTS
    magnitudes: Sequence[float] = MAGNITUDES
    groups: int | None = None  # So many voltage groups, spread over the pack; None is all.
    seed: int = 0  # Of the cell that each case picks, and of injected noise.
    false_events_per_day: float = USUAL_FALSE_EVENTS_PER_DAY
    bleed_mA: float | None = None
    slow_cells: int = 3  # So many get the faults that take days.

    def __post_init__(self) -> None:
        for what, names, known in (
            ("method", self.methods, (*METHODS, THRESHOLD)),
            ("fault", self.faults, PAPER_FAULTS),
        ):
            for name in set(names) - set(known):
                raise BmsgenError(
                    f"a campaign has no {what} {name!r}. Use one of: {', '.join(known)}."
                )
        for magnitude in self.magnitudes:
            if not 0 < magnitude <= 1:
                raise BmsgenError(f"a magnitude is {magnitude:g}. Give one above 0, and up to 1.")
        if self.groups is not None and self.groups < 1:
            raise BmsgenError(f"the number of groups is {self.groups}. Give at least 1.")
        if self.seed < 0:
            raise BmsgenError(f"the seed is {self.seed}. Give one of 0 or more.")


def make_plan(quick: bool, **choices: Any) -> Plan:
    """Choices that are None keep their defaults."""
    plan = Plan(magnitudes=(0.2, 0.5, 1.0), groups=2, slow_cells=1) if quick else Plan()
    return replace(plan, **{name: value for name, value in choices.items() if value is not None})


def chosen_groups(available: int, wanted: int | None) -> list[int]:
    count = min(wanted or available, available)
    return [place * available // count for place in range(count)]


def run_campaign(
    subject: Subject, plan: Plan, *, workers: int | None = None, scheduler: str | None = None
) -> Campaign:
    available = sum(group.signal == "voltage" for group in subject.pack.groups)
    groups = chosen_groups(available, plan.groups)
    count = len(groups)
    methods = list(dict.fromkeys(plan.methods))
    models: dict[str, Model] = {}
    healthy = {}
    with progress("Training, and replaying healthy rows", len(methods) + 1) as advance:
        bench = subject.bench(groups)
        share = len(bench.window.pack.groups) / len(subject.pack.groups)
        budget = plan.false_events_per_day * share
        advance(1)
        for name in methods:
            detector: Detector = FixedThreshold()
            if name != THRESHOLD:
                models[name] = train(bench.training, name, budget, bleed_mA=plan.bleed_mA)
                detector = CompiledDetector(models[name])
            healthy[name] = false_alarms(detector, bench.testing, share)
            advance(1)

    pack_moments = moments(bench.window) if THRESHOLD in methods else None
    faults, magnitudes = tuple(dict.fromkeys(plan.faults)), tuple(sorted(set(plan.magnitudes)))
    own_models = _models_by_module(bench, models, budget)
    tasks = [
        Task(group, module, own, pack_moments, faults, magnitudes, plan.seed)
        for group, module, own in zip(groups, bench.modules, own_models, strict=True)
    ]
    done = run_tasks(run_task, tasks, workers=workers, scheduler=scheduler, label="Trying faults")
    cases = [case for some, _ in done for case in some]
    remarks = Counter(note for _, some in done for note in some)
    notes = [f"in {times} of {count} groups, {note}" for note, times in remarks.items()]
    if not cases:
        raise BmsgenError(f"no fault could be tried: {'; '.join(notes)}. Try a loose lead.")
    for name, model in models.items():
        # A warning about a few groups' share of the budget would mean nothing to the user.
        own = [text for text in model.warnings if share == 1 or f" {budget:g} " not in text]
        notes += [f"{name}: {warning}" for warning in own]
    if (parts := len(set(sections(bench)))) > 1:
        notes += [
            f"{name} met the faults in {parts} sections of the pack, each trained as a pack"
            for name in models
            if name not in JUDGE_GROUPS_APART
        ]
    if count < available:
        notes.append(
            f"only {count} of {available} groups were tested: false events are scaled up to the "
            "whole pack, and the other figures are of these groups alone"
        )
        notes += [
            f"{name} compares across groups, and had only these as its pack"
            for name in models
            if name not in JUDGE_GROUPS_APART
        ]
    return Campaign(
        subject=subject.description,
        simulated=subject.simulated,
        seed=plan.seed,
        groups=count,
        healthy_hours=healthy[methods[0]].logged_hours,
        notes=notes,
        methods={name: summarise(cases, name, healthy[name]) for name in methods},
        cases=cases,
        causes=_causes(subject, plan, bench, own_models[0], cases),
    )


def _causes(
    subject: Subject, plan: Plan, bench: Bench, models: dict[str, Model], cases: list[Case]
) -> Causes | None:
    if "tiered" not in models:
        return None
    if subject.simulated:
        slow = Causes(
            reason="the simulated day is too short. Evaluate a log of some weeks, your own or one "
            "from `bmsgen simulate --preset`"
        )
    elif set(plan.faults) != set(PAPER_FAULTS):
        slow = Causes(reason="only some faults were asked for")
    else:
        slow = try_slow_faults(bench, models["tiered"], plan.slow_cells, plan.seed)
    return replace(slow, table=[*slow.table, *day_long_rows(cases)])


def _models_by_module(
    bench: Bench, models: dict[str, Model], budget: float
) -> list[dict[str, Model]]:
    """A method that compares across groups is trained anew for each section of a large pack."""
    own_sections, trained = sections(bench), {}
    for section in dict.fromkeys(own_sections):
        rows = Excerpt.of_groups(bench.training, section)
        share = len(section) / len(bench.training.pack.groups)
        anew = [name for name in models if share < 1 and name not in JUDGE_GROUPS_APART]
        trained[section] = models | {
            name: train(rows, name, budget * share, bleed_mA=models[name].pack.bleed_mA)
            for name in anew
        }
    return [trained[section] for section in own_sections]
