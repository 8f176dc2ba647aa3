"""What every method's trainer and float detector have in common."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bmsgen.detectors.results import Results
from bmsgen.pack.description import Pack, Strict
from bmsgen.pack.recording import DerivedSource, Recording, Source
from bmsgen.progress import progress

USUAL_FALSE_EVENTS_PER_DAY = 0.1
_STORED_DIGITS = 9


class Fit(Strict):
    """The numbers fitted for one group. Voltages are in mV and temperatures in °C."""

    # Each channel's usual offset from its group.
    mu_r: tuple[float, ...]

    @abstractmethod
    def figures(self) -> dict[str, float]:
        """The few numbers that `train` shows."""

    def check(self, channels: int) -> None:
        """Raise ValueError unless this is a sound fit for a group of that size."""
        require_length("mu_r", self.mu_r, channels)


class PackFit(Strict):
    """The numbers of a method that works on the whole pack, and not group by group."""

    any_pack: bool = False  # The numbers fit a type of pack, and each device learns its own.

    @abstractmethod
    def check(self, pack: Pack) -> None:
        """Raise ValueError unless this is a sound fit for that pack."""


class Trained(NamedTuple):
    groups: Sequence[Fit]
    warnings: list[str]
    whole: PackFit | None = None


class Detector(Protocol):
    def run(self, chunk: Recording) -> Results:
        """Step through the rows. The state carries over to the next chunk."""


class Oversight(Protocol):
    """Estimates from the rows when a method without tiers watches less closely."""

    def add(self, chunk: Recording) -> None: ...

    def notes(self) -> tuple[str, ...]: ...


class TrainingLog(DerivedSource):
    """A Source that shows the progress of each pass, and learns the period on the first."""

    def __init__(self, source: Source, pack: Pack | None = None) -> None:
        self.source, self._pack = source, pack or source.pack
        self._passes = 0
        self.period_s = 0.0  # The median time step; known after one whole pass.
        self.duration_s = 0.0

    @property
    def pack(self) -> Pack:
        return self._pack

    def chunks(self, rows: int | None = None) -> Iterator[Recording]:
        self._passes += 1
        counts: dict[int, int] = {}
        with progress(f"Training, pass {self._passes}", self.rows) as advance:
            for chunk in self.source.chunks(rows):
                if self._passes == 1:
                    steps_ms, repeats = np.unique(chunk.elapsed_ms, return_counts=True)
                    for step_ms, count in zip(steps_ms.tolist(), repeats.tolist(), strict=True):
                        counts[step_ms] = counts.get(step_ms, 0) + count
                yield chunk
                advance(chunk.rows)
        counts.pop(0, None)
        if counts:
            steps = sorted(counts)
            seen = np.cumsum([counts[step_ms] for step_ms in steps])
            self.period_s = steps[np.searchsorted(seen, seen[-1] / 2)] / 1000
            self.duration_s = sum(step_ms * count for step_ms, count in counts.items()) / 1000


@dataclass(frozen=True)
class Method:
    """A method's float form."""

    fit_type: type[Fit]
    # Takes the log and the budget of false events a day; gives the members of `Trained`.
    train: Callable[[TrainingLog, float], Trained | tuple[Sequence[Fit], list[str]]]
    # Takes the pack and the model's `fits`.
    detector: Callable[[Pack, Any], Detector]
    whole_type: type[PackFit] | None = None
    # Makes a `whole_type` from what a model file of version 2 holds.
    from_version_2: Callable[[Mapping[str, object], Pack], PackFit] | None = None
    oversight: Callable[[Sequence[Fit]], Oversight] | None = None


def stored(values: ArrayLike) -> Any:
    """A number or nested lists, cut to the digits that a model file keeps."""
    array = np.asarray(values, np.float64)
    if array.ndim:
        return [stored(item) for item in array]
    return float(f"{round(float(array), 12):.{_STORED_DIGITS}g}") + 0.0


def require_length(name: str, values: Sequence[object], channels: int) -> None:
    if len(values) != channels:
        raise ValueError(f"{name} has {len(values)} values for {channels} channels")
