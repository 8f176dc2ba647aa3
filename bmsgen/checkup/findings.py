"""The channels that a device names in a given state, whichever tier named them."""

from dataclasses import dataclass
from typing import Literal

from bmsgen.detectors.tiered.ledger.tier import diagnosis
from bmsgen.detectors.tiered.states import State
from bmsgen.detectors.tiered.workspace import View, Workspace
from bmsgen.pack.description import Pack
from bmsgen.replay import wording
from bmsgen.replay.causes import CAUSE_NAMES, LEDGER_UNITS, advice_for, gravity
from bmsgen.replay.facts import CauseName

Level = Literal["sensor", "warning", "alarm"]


@dataclass(frozen=True)
class Finding:
    channel: str
    level: Level
    cause: CauseName
    words: str  # Such as `V_3 leaks about 38 mA`.
    advice: str

    @property
    def gravity(self) -> int:
        return gravity(self.level, self.cause)

    def __str__(self) -> str:
        return f"{self.level}: {self.words}. {self.advice}"


def findings_of(workspace: Workspace, pack: Pack, cell_V: float) -> list[Finding]:
    """In the pack's order. `cell_V` turns a leak's current into ohms."""
    findings = []
    for view, names in zip(workspace.views, (pack.cells, pack.probes), strict=False):
        for place, name in enumerate(names):
            if view.is_named[place]:
                cause, size = _cause_and_size(workspace, view, place, pack)
                level: Level = "alarm" if view.state[place] >= State.ALARM else "warning"
                words = wording.diagnosis(cause, size, "mV", cell_V) or (
                    "shows a thermal runaway" if cause == "runaway" else "deviates from its peers"
                )
                advice = advice_for(level, cause, size)
                findings.append(Finding(name, level, cause, f"{name} {words}", advice))
            elif view.doubt_ms[place] < 0:
                words, advice = f"{name} has lost its reading", "Check its wiring and its monitor."
                findings.append(Finding(name, "sensor", "unknown", words, advice))
    return findings


def _cause_and_size(w: Workspace, view: View, place: int, pack: Pack) -> tuple[CauseName, float]:
    if view.state[place] == State.RUNAWAY:
        return "runaway", 0.0
    if not view.kind.is_voltage:
        return "heat" if view.error[place] + view.drift[place] > 0 else "unknown", 0.0
    cause, counts = diagnosis(w, place)
    name = CAUSE_NAMES[cause]
    if name in LEDGER_UNITS:
        return name, counts / LEDGER_UNITS[name][0]
    return name, counts * pack.device.shown_per_count("voltage")
