"""What a campaign tests: a simulated pack or a measured one, cut into modules.

A module is one group of cells with the groups of probes that lie on them. A fault changes
the rows of its module alone.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bmsgen.pack.description import Pack, Signal
from bmsgen.pack.recording import Recording, Source
from bmsgen.simulation.faults import Fault


class Site(NamedTuple):
    """Where a fault can be put."""

    cell: str
    probe: str | None
    heat_share: float = 1.0  # Of the cell's heat, in the probe's reading.


class Trial(NamedTuple):
    recording: Recording
    peaks: dict[Signal, float]  # In mV and °C, without noise, for the signals that it shows in.


class Module(Protocol):
    """Is sent to a worker, which does the heavy work."""

    @property
    def groups(self) -> frozenset[str]: ...

    @property
    def healthy(self) -> Recording: ...

    @property
    def whole_pack(self) -> Recording:
        """The healthy rows of all the modules chosen, this one among them."""

    @property
    def sites(self) -> list[Site]: ...

    def obstacle(self, kind: str) -> str | None:
        """Why this kind of fault cannot be tried here, if so."""

    def caveats(self) -> list[str]: ...

    def trial(self, fault: Fault, site: Site, seed: int) -> Trial: ...


@dataclass(frozen=True)
class Bench:
    """The rows of the modules chosen."""

    training: Source
    testing: Source  # All the rows that were not trained on.
    window: Recording  # Those of them that faults are put into.
    modules: list[Module]
    capacity_Ah: float | None = None  # Where the user has given it.


class Subject(Protocol):
    @property
    def pack(self) -> Pack: ...

    @property
    def description(self) -> str: ...

    @property
    def simulated(self) -> bool: ...

    def bench(self, groups: list[int]) -> Bench:
        """`groups` index the voltage groups."""
