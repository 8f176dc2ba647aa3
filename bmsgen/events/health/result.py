"""A pack's health as users get it."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from bmsgen.detectors.facts import CauseName
from bmsgen.events.health.figures import Figure, Trend
from bmsgen.events.health.findings import Finding, Level
from bmsgen.events.health.history import PastEvent
from bmsgen.events.health.outlook import Outlook
from bmsgen.events.health.strings import StringHealth
from bmsgen.pack.description import Pack


@dataclass(frozen=True, kw_only=True)
class CellHealth:
    """Differences from the median cell; positive is more. None is not known."""

    channel: str
    level: Level | None  # None unless the device names it, or has lost its reading.
    cause: CauseName | None
    charge_Ah: float | None
    charge_Ah_error: float | None
    leak_mA: float | None
    leak_mA_error: float | None
    resistance_mOhm: float | None
    resistance_mOhm_error: float | None
    capacity_percent: float | None
    capacity_percent_error: float | None

    def words(self, figure: Figure) -> str:
        return figure.words(getattr(self, figure.key), getattr(self, f"{figure.key}_error"))


@dataclass(frozen=True, kw_only=True)
class Health:
    """At a log's last row, or in a saved state."""

    cells: list[CellHealth]  # The worst first.
    strings: list[StringHealth]  # One entry, so that a pack has the keys of a bank.
    history: list[PastEvent]  # The oldest first.
    outlooks: list[Outlook]  # For the cells that leak or fade.
    notes: tuple[str, ...]  # Why figures are missing.
    samples: int | None  # It and `duration_s` are None for a saved state.
    duration_s: float | None

    pack: Pack = field(repr=False)
    model_name: str = field(repr=False)
    named: list[Finding] = field(repr=False)  # The gravest first, with the probes.
    trend: Trend = field(repr=False)

    @property
    def findings(self) -> list[str]:
        """A sentence for each cell or probe that needs attention, the gravest first."""
        return [str(finding) for finding in self.named]

    @property
    def has_figures(self) -> bool:
        return not np.isnan(self.trend.figures[-1]).all()

    def of_string(self, name: str) -> Self:
        history = [replace(event, string=name) for event in self.history]
        return replace(self, strings=[replace(self.strings[0], name=name)], history=history)

    def as_dict(self) -> dict[str, Any]:
        """As `health --json` prints it."""
        return {
            "samples": self.samples,
            "duration_s": self.duration_s,
            "findings": self.findings,
            "notes": list(self.notes),
            "strings": [asdict(string) for string in self.strings],
            "history": [event.as_dict() for event in self.history],
            "outlooks": [asdict(outlook) for outlook in self.outlooks],
            "cells": [asdict(cell) for cell in self.cells],
        }
