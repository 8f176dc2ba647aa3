"""What a campaign finds. The field names are the keys of `evaluate --json`.

None stands for "does not apply": no case was detected, or the fault does not end or has no such
signal.
"""

from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Score:
    """Of one method on one case, in logged time."""

    fault_s: float
    detection_s: float | None = None
    false_negative_share: float | None = None
    tracing_share: float | None = None
    recovery_s: float | None = None


@dataclass(frozen=True)
class Case:
    fault: str
    magnitude: float
    group: str
    channels: tuple[str, ...]
    peak_mV: float | None
    peak_degC: float | None
    literal: dict[str, Score]  # By method.
    strict: dict[str, Score]
    cause: str | None = None  # As `tiered` reported it; None if that missed the fault.


@dataclass(frozen=True)
class Indices:
    cases: int
    # The paper's six. All but the missed and the false-positive rates are over detected cases.
    detection_min: float | None
    recovery_min: float | None
    false_negative_percent: float | None
    false_positive_percent: float
    missed_percent: float
    tracing_percent: float | None
    # Over all cases: a miss takes the fault's whole length, and is all false negatives.
    detection_with_misses_min: float
    false_negative_with_misses_percent: float
    # Over the cases that `field` and `pca` both detect, for those two.
    shared_detection_min: float | None
    shared_false_negative_percent: float | None
    # The smallest peak deviation tried that is above every missed one, and the largest missed.
    always_found_mV: float | None
    always_found_degC: float | None
    largest_missed_mV: float | None
    largest_missed_degC: float | None


@dataclass(frozen=True)
class MagnitudeResult:
    magnitude: float
    peak_mV: float | None  # The mean over the cases, as is the next.
    peak_degC: float | None
    literal: Indices
    strict: Indices


@dataclass(frozen=True)
class FaultResult:
    literal: Indices
    strict: Indices
    magnitudes: list[MagnitudeResult]


@dataclass(frozen=True)
class MethodResult:
    false_events_per_day: float  # For the whole pack, in 24 logged hours.
    pack_in_alarm_percent: float
    literal: Indices
    strict: Indices
    faults: dict[str, FaultResult]


@dataclass(frozen=True)
class CauseRow:
    fault: str
    cases: int
    missed: int
    reported: dict[str, int]  # The other cases, by the last cause held.
    # Of a slow fault alone.
    size: float | None = None
    size_unit: str | None = None
    named_after_days: float | None = None  # The most, of the cases with the right cause.


@dataclass(frozen=True)
class Causes:
    """Of `tiered`."""

    table: list[CauseRow] = field(default_factory=list)
    smallest_leak_mA: float | None = None  # The least tried that is above every missed one.
    largest_missed_leak_mA: float | None = None  # Found with another cause counts as missed.
    days: float | None = None  # For which each slow fault lasted.
    reason: str | None = None  # Why none was tried.


@dataclass(frozen=True)
class Campaign:
    subject: str
    simulated: bool
    seed: int
    groups: int
    healthy_hours: float
    notes: list[str]
    methods: dict[str, MethodResult]
    cases: list[Case]
    causes: Causes | None = None

    def as_dict(self, with_cases: bool = False) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if with_cases or key != "cases"}
