"""A worker's job: every fault and magnitude on one module, through every method."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np

from bmsgen.detectors.results import Results, is_detailed
from bmsgen.evaluation.healthy import Detector
from bmsgen.evaluation.in_pack import JUDGE_GROUPS_APART, InPack, restricted
from bmsgen.evaluation.results import Case
from bmsgen.evaluation.scoring import Truth, logged_clock_s, reported_cause, score
from bmsgen.evaluation.subjects import Module, Site, Trial
from bmsgen.evaluation.threshold import THRESHOLD, FixedThreshold, Moments, moments
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.models.model import Model
from bmsgen.pack.recording import Recording
from bmsgen.simulation.faults import LOOSE_LEADS, PAPER_FAULTS, SHOWS_IN, Fault
from bmsgen.simulation.streams import Stream, random_stream

_ONSET_SHARE = 30_000 / 86_400  # The paper's 8.33 h of 24.
_LOOSE_LEAD_S = 2 * 3600
_LOOSE_LEAD_MOST_SHARE = 0.25  # Leaves a short log the time to recover.


@dataclass(frozen=True)
class Task:
    group: int
    module: Module
    models: dict[str, Model]  # Of the whole bench, or of the module's section.
    pack_moments: Moments | None  # None leaves the fixed threshold out.
    faults: tuple[str, ...]
    magnitudes: tuple[float, ...]
    seed: int


class Rig:
    """Detectors for one module, and what they say of its healthy rows."""

    def __init__(self, healthy: Recording, detectors: Mapping[str, Detector]) -> None:
        self.clock_s = logged_clock_s(healthy.time_ms)
        self._pack, self._time_s = healthy.pack, healthy.time_ms / 1000
        self._detectors = detectors
        self._rows = healthy
        self._healthy = {name: detector.run(healthy) for name, detector in detectors.items()}
        self._states: dict[tuple[str, int], bytes] = {}  # By method, before a healthy row.

    def case(self, fault: Fault, channels: tuple[str, ...], trial: Trial) -> Case:
        """`channels` are those that it is right to name."""
        places = {
            index: [place for place, name in enumerate(group.channels) if name in channels]
            for index, group in enumerate(self._pack.groups)
            if not set(channels).isdisjoint(group.channels)
        }
        first_row, stop_row = np.searchsorted(self._time_s, [fault.start_s, fault.end_s])
        truth = Truth(places, int(first_row), int(stop_row), self.clock_s)
        literal, strict, cause = {}, {}, None
        onset = _first_change(self._rows[:first_row], trial.recording[:first_row])
        for name in self._detectors:
            results = self._replay(name, trial.recording, onset)
            literal[name], strict[name] = score(results, self._healthy[name], truth)
            if is_detailed(results) and strict[name].detection_s is not None:
                cause = reported_cause(results, truth)
        peaks = trial.peaks.get("voltage"), trial.peaks.get("temperature")
        group = self._pack.groups[0].name
        return Case(fault.kind, fault.magnitude, group, channels, *peaks, literal, strict, cause)

    def _replay(self, name: str, rows: Recording, onset: int) -> Results:
        """The healthy rows before `onset` are replayed once for all cases."""
        detector = self._detectors[name]
        if (name, onset) not in self._states:
            detector.reset()
            detector.run(rows[:onset])
            self._states[name, onset] = detector.save_state()
        detector.restore_state(self._states[name, onset])
        return np.concatenate([self._healthy[name][:onset], detector.run(rows[onset:])])


def _first_change(healthy: Recording, faulty: Recording) -> int:
    """The first row that differs, or else their length."""
    differs = healthy.current_mA != faulty.current_mA
    for name in "cells", "probes", "cell_flags", "probe_flags":
        differs |= (getattr(healthy, name) != getattr(faulty, name)).any(axis=1)
    return int(np.append(differs, True).argmax())


def run_task(task: Task) -> tuple[list[Case], list[str]]:
    """The cases, and what stood in the way of others."""
    module = copy(task.module)  # What it caches is freed with this copy.
    healthy = module.healthy
    detectors: dict[str, Detector] = {
        name: CompiledDetector(restricted(model, healthy.pack))
        if name in JUDGE_GROUPS_APART
        else InPack(model, module.whole_pack, healthy.pack)
        for name, model in task.models.items()
    }
    if task.pack_moments:
        own = moments(healthy)
        detectors[THRESHOLD] = FixedThreshold({s: task.pack_moments[s] - own[s] for s in own})
    rig = Rig(healthy, detectors)
    cases, notes = [], []
    for kind in task.faults:
        sites = [site for site in module.sites if site.probe or "voltage" in SHOWS_IN[kind]]
        obstacle = module.obstacle(kind) if sites else "there are no temperatures"
        if obstacle:
            notes.append(f"{kind} is left out, as {obstacle}")
            continue
        start_s, duration_s = _timing(kind, healthy, rig)
        for magnitude in task.magnitudes:
            key = (task.group, PAPER_FAULTS.index(kind), round(magnitude * 1e6))
            random = random_stream(task.seed, Stream.CASE, *key)
            site = sites[random.integers(len(sites))]
            fault = Fault(kind, (site.cell,), magnitude, start_s, duration_s)
            trial = module.trial(fault, site, int(random.integers(2**32)))
            cases.append(rig.case(fault, _channels(site, trial), trial))
    if set(task.faults) - set(LOOSE_LEADS.values()):
        notes += module.caveats()
    return cases, notes


def _timing(kind: str, healthy: Recording, rig: Rig) -> tuple[float, float]:
    """The start and the duration. Only a loose lead ends before the rows do."""
    logged_s, time_s = rig.clock_s[-1], healthy.time_ms / 1000

    def when_logged(seconds: float) -> float:
        return float(time_s[min(int(np.searchsorted(rig.clock_s, seconds)), len(time_s) - 1)])

    onset_s = round(_ONSET_SHARE * logged_s, 3)
    start_s = when_logged(onset_s)
    if kind not in LOOSE_LEADS.values():
        return start_s, np.inf
    end_s = when_logged(onset_s + min(_LOOSE_LEAD_S, _LOOSE_LEAD_MOST_SHARE * logged_s))
    # Ending between two stamps keeps rounding from deciding the last row.
    return start_s, max(end_s - start_s, 0.001) - 0.0005


def _channels(site: Site, trial: Trial) -> tuple[str, ...]:
    names = {"voltage": site.cell, "temperature": site.probe}
    return tuple(name for signal in trial.peaks if (name := names[signal]))
