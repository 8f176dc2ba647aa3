"""Simulated strings in parallel, which divide one load by their voltages and resistances."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from bmsgen.errors import BmsgenError
from bmsgen.pack.recording import Recording, concatenate
from bmsgen.simulation.checks import check_range
from bmsgen.simulation.faults import Fault
from bmsgen.simulation.scenario import Scenario
from bmsgen.simulation.simulator import Simulation
from bmsgen.simulation.streams import Stream, random_stream

MOST_STRINGS = 64


@dataclass(frozen=True)
class BankSimulation:
    """The first string's duty, chemistry and clock are those of all."""

    strings: dict[str, Scenario]

    @classmethod
    def of(cls, scenario: Scenario, count: int) -> Self:
        """Strings of that pack's type, from String1 on. The first has the pack's own cells."""
        check_range("the number of strings", count, 2, MOST_STRINGS)
        if not scenario.service:
            raise BmsgenError("parallel strings are simulated in service. Name a preset.")
        seeds = random_stream(scenario.pack_seed, Stream.STRINGS).integers(2**32, size=count - 1)
        strings = {
            f"String{n}": replace(scenario, pack_seed=seed, name_prefix=f"String{n}_", faults=())
            for n, seed in enumerate([scenario.pack_seed, *seeds.tolist()], 1)
        }
        return cls(strings).with_faults(*scenario.faults)

    @property
    def first(self) -> Simulation:
        return self._simulations[0]

    def with_service(self, string: str, **settings: float | tuple[float, float]) -> Self:
        """That string gets other fields of `Service`, such as `switched_out_s` or `age_years`."""
        if string not in self.strings:
            names = ", ".join(self.strings)
            raise BmsgenError(f"the bank has no string {string!r}. Name one of {names}.")
        own = self.strings[string]
        service = replace(own.service, **settings)  # type: ignore[type-var]
        return type(self)(self.strings | {string: replace(own, service=service)})

    def with_faults(self, *faults: Fault) -> Self:
        """Each goes to the string of its first cell. The first string refuses an unknown one."""
        scenarios = list(self.strings.values())

        def owner(fault: Fault) -> Scenario:
            named = (own for own in scenarios if fault.cells[0].startswith(own.name_prefix))
            return next(named, scenarios[0])

        return type(self)(
            {
                name: replace(own, faults=tuple(f for f in faults if owner(f) is own))
                for name, own in self.strings.items()
            }
        )

    def chunks(self) -> Iterator[dict[str, Recording]]:
        """The same rows of every string."""
        first, *others = (simulation.in_service() for simulation in self._simulations)
        previous_ms = 0
        for parts in first.signals(*others):
            # Each string's sensors get noise of their own.
            measured = [
                simulation.measure([replace(part, key=(*part.key, number))], previous_ms)
                for number, (simulation, part) in enumerate(
                    zip(self._simulations, parts, strict=True)
                )
            ]
            for chunks in zip(*measured, strict=True):
                previous_ms = int(chunks[0].time_ms[-1])
                yield dict(zip(self.strings, chunks, strict=True))

    def read(self) -> dict[str, Recording]:
        chunks = list(self.chunks())
        return {name: concatenate([chunk[name] for chunk in chunks]) for name in self.strings}

    @cached_property
    def _simulations(self) -> list[Simulation]:
        return [Simulation(scenario) for scenario in self.strings.values()]
