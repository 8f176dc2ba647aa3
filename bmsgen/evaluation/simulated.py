"""A simulated pack as the subject of a campaign: trained on one day, and tested on the next."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from bmsgen.evaluation.subjects import Bench, Site, Trial
from bmsgen.pack.description import Pack, Signal
from bmsgen.pack.recording import Recording, concatenate
from bmsgen.simulation import Fault, Scenario, Simulation
from bmsgen.simulation.faults import SHOWS_IN
from bmsgen.simulation.signals import Signals

_SHOWN_PER_UNIT: dict[Signal, float] = {"voltage": 1000.0, "temperature": 1.0}


@dataclass(frozen=True)
class SimulatedPack:
    scenario: Scenario = Scenario()  # Of the training rows.

    simulated = True

    @property
    def pack(self) -> Pack:
        return self.scenario.pack

    @property
    def description(self) -> str:
        scenario = self.scenario
        return (
            f"a simulated {scenario.chemistry.upper()} pack of {len(self.pack.cells)} cells, "
            f"trained on {scenario.hours:g} h and tested on another {scenario.hours:g} h"
        )

    def bench(self, groups: list[int]) -> Bench:
        training = replace(self.scenario, only_groups=tuple(groups))
        testing = replace(training, skip_hours=24 * np.ceil(training.hours / 24))
        window = _rows_of(testing)
        return Bench(
            Simulation(training).read(),
            window,
            window,
            [SimulatedModule(replace(testing, only_groups=(group,)), testing) for group in groups],
        )


@lru_cache(maxsize=1)  # A worker simulates the pack once, and is not sent it with each module.
def _rows_of(scenario: Scenario) -> Recording:
    return Simulation(scenario).read()


@dataclass(frozen=True)
class SimulatedModule:
    scenario: Scenario
    pack_scenario: Scenario

    @property
    def groups(self) -> frozenset[str]:
        return frozenset(group.name for group in self.scenario.pack.groups)

    @property
    def whole_pack(self) -> Recording:
        return _rows_of(self.pack_scenario)

    @cached_property
    def healthy(self) -> Recording:
        return concatenate(list(Simulation(self.scenario).measure(self._healthy_signals)))

    @property
    def sites(self) -> list[Site]:
        pack = self.scenario.pack
        probes = dict(zip(self.scenario.probed_cells, pack.probes, strict=True))
        return [Site(cell, probes.get(index)) for index, cell in enumerate(pack.cells)]

    def obstacle(self, kind: str) -> str | None:
        return None

    def caveats(self) -> list[str]:
        return []

    def trial(self, fault: Fault, site: Site, seed: int) -> Trial:
        simulation = Simulation(self.scenario).with_faults(fault)
        signals = list(simulation.signals())
        pairs = list(zip(signals, self._healthy_signals, strict=True))
        peaks = {
            signal: _SHOWN_PER_UNIT[signal]
            * max(float(np.abs(ill.of(signal) - well.of(signal)).max()) for ill, well in pairs)
            for signal in SHOWS_IN[fault.kind]
            if signal == "voltage" or site.probe
        }
        return Trial(concatenate(list(simulation.measure(signals))), peaks)

    @cached_property
    def _healthy_signals(self) -> list[Signals]:
        return list(Simulation(self.scenario).signals())
