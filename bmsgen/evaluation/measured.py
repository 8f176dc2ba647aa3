"""A user's healthy log as the subject of a campaign: faults are injected into its later rows."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bmsgen.errors import BmsgenError
from bmsgen.evaluation.excerpt import Excerpt
from bmsgen.evaluation.scoring import logged_clock_s
from bmsgen.evaluation.subjects import Bench, Module, Site, Trial
from bmsgen.pack.description import Pack, Signal
from bmsgen.pack.recording import Recording, Source
from bmsgen.simulation.circuit_fit import MIN_ROWS, Unfit
from bmsgen.simulation.faults import LOOSE_LEADS, Fault, PlacedFault
from bmsgen.simulation.history import History
from bmsgen.simulation.hybrid import Twin
from bmsgen.simulation.injection import (
    Surroundings,
    check_capacity,
    nearest,
    overlay,
    probe_weights,
    read_history,
)

_WINDOW_S = 24 * 3600


@dataclass(frozen=True)
class MeasuredPack:
    log: Source
    name: str = "a log"
    training_share: float = 0.4
    surroundings: Surroundings = field(default_factory=dict)
    capacity_Ah: float | None = None

    simulated = False

    def __post_init__(self) -> None:
        check_capacity(self.capacity_Ah)
        if not 0 < self.training_share < 1:
            raise BmsgenError("the share of rows to train on must lie between 0 and 100%.")
        if self.log.rows - self._split < MIN_ROWS:
            raise BmsgenError(
                f"{self.name}: only {self.log.rows - self._split} rows are left to test on, and "
                f"{MIN_ROWS} are needed. Give a longer log."
            )

    @property
    def pack(self) -> Pack:
        return self.log.pack

    @property
    def description(self) -> str:
        return (
            f"{self.name}, trained on the first {100 * self.training_share:g}% of its rows, "
            "with modelled faults added to the rest"
        )

    def bench(self, groups: list[int]) -> Bench:
        owner = {name: group.name for group in self.pack.groups for name in group.channels}
        sites = [[self._site(cell) for cell in self.pack.groups[g].channels] for g in groups]
        members = [
            frozenset(owner[name] for site in some for name in (site.cell, site.probe) if name)
            for some in sites
        ]
        chosen = frozenset().union(*members)
        if len(groups) == sum(group.signal == "voltage" for group in self.pack.groups):
            chosen = frozenset(owner.values())  # With more probes than cells, some lie on none.
        testing = Excerpt(self.log, chosen, self._split, self.log.rows)
        clock_s = logged_clock_s(np.concatenate([chunk.time_ms for chunk in testing.chunks()]))
        stop_row = self._split + int(np.searchsorted(clock_s[:-1], _WINDOW_S))
        window = Excerpt(self.log, chosen, self._split, stop_row).read()
        around = {name: rows[self._split : stop_row] for name, rows in self.surroundings.items()}
        modules: list[Module] = [
            MeasuredModule(window, names, some, around, self.capacity_Ah)
            for names, some in zip(members, sites, strict=True)
        ]
        training = Excerpt(self.log, chosen, 0, self._split)
        return Bench(training, testing, window, modules, self.capacity_Ah)

    @property
    def _split(self) -> int:
        return round(self.log.rows * self.training_share)

    def _site(self, cell: str) -> Site:
        pack = self.pack
        if not pack.probes:
            return Site(cell, None)
        index = pack.cells.index(cell)
        probe = nearest(index, len(pack.cells), len(pack.probes))
        share = probe_weights(pack, "internal-short", [index], [probe])[0]
        return Site(cell, pack.probes[probe], float(share))


@dataclass(frozen=True)
class MeasuredModule:
    whole_pack: Recording
    groups: frozenset[str]
    sites: list[Site]
    surroundings: Surroundings
    capacity_Ah: float | None

    @cached_property
    def healthy(self) -> Recording:
        return Excerpt.of_groups(self.whole_pack, self.groups).read()

    def obstacle(self, kind: str) -> str | None:
        if kind in LOOSE_LEADS.values():
            return None
        if isinstance(self._twin, Unfit):
            return "the log cannot support a fit of the cell's circuit"
        if kind == "air-flow" and self._twin.thermal is None:
            return "the log cannot support a thermal fit"
        return None

    def caveats(self) -> list[str]:
        twin = self._twin
        if isinstance(twin, Unfit):
            return [str(twin)]
        no_heat = ["an internal short makes no heat, for want of a thermal fit"]
        return twin.caveats() + (no_heat if twin.why_no_thermal else [])

    def trial(self, fault: Fault, site: Site, seed: int) -> Trial:
        pack, (history, steps) = self.healthy.pack, self._history
        probes = [pack.probes.index(site.probe)] if site.probe else []
        placed = PlacedFault(fault, [pack.cells.index(site.cell)], probes, history.time_s[-1])
        twin = None if fault.kind in LOOSE_LEADS.values() else self._twin
        assert not isinstance(twin, Unfit)
        weights = np.full(len(probes), site.heat_share if fault.kind == "internal-short" else 1.0)
        injection = overlay(self.healthy, placed, history.time_s, twin, steps, weights, seed)
        return Trial(injection.read(), injection.peaks)

    @cached_property
    def _history(self) -> tuple[History, dict[Signal, int]]:
        pack = self.healthy.pack
        probes = sorted({pack.probes.index(site.probe) for site in self.sites if site.probe})
        return read_history(self.healthy, list(range(len(pack.cells))), probes, self.surroundings)

    @cached_property
    def _twin(self) -> Twin | Unfit:
        """One fit, to the module's mean cell, serves all its cases."""
        try:
            return Twin.fit(self._history[0], 0.0, bool(self.healthy.pack.probes), self.capacity_Ah)
        except Unfit as reason:
            return reason
