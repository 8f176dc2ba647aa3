"""The channels that a device names in a given state, whichever tier named them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bmsgen.detectors.results import Results, quiet_results
from bmsgen.detectors.tiered.report import Reporter
from bmsgen.detectors.tiered.survey import Survey
from bmsgen.detectors.tiered.workspace import Workspace
from bmsgen.pack.description import UNIT_SHOWN, Device, Group, Pack
from bmsgen.replay import wording
from bmsgen.replay.bits import has_bit, places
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
    # A result has room for two channels of a group, so it is asked for until all had their turn.
    results, reporter = quiet_results(pack, pack.largest_group, detailed=True), Reporter(pack)
    surveys = [Survey(view.last, view.doubt_ms == 0, None, False) for view in workspace.views]
    for row in results:
        reporter.report(workspace, surveys, row)

    findings = []
    for index, place in places(pack):
        group, own = pack.groups[index], results[:, index]
        name = group.channels[place]
        if has_bit(own["named"], place)[0]:
            findings.append(_anomaly(own, place, group, pack.device, cell_V))
        elif has_bit(own["lost"], place)[0]:
            words, advice = f"{name} has lost its reading", "Check its wiring and its monitor."
            findings.append(Finding(name, "sensor", "unknown", words, advice))
    return findings


def _anomaly(own: Results, place: int, group: Group, device: Device, cell_V: float) -> Finding:
    rank = "" if own["channel"][0] == place else "second_"
    told = own[np.argmax(own[f"{rank}channel"] == place)]
    code, counts, deviation = (int(told[rank + key]) for key in ("cause", "size", "deviation"))
    cause, shown = CAUSE_NAMES[code], device.shown_per_count(group.signal)
    size = counts / LEDGER_UNITS[cause][0] if cause in LEDGER_UNITS else counts * shown
    name, unit = group.channels[place], UNIT_SHOWN[group.signal]
    words = wording.diagnosis(cause, size, unit, cell_V)
    if cause == "runaway":
        words = "shows a thermal runaway"
    words = words or f"is {wording.offset(deviation * shown, unit)}"
    level: Level = "alarm" if has_bit(own["alarmed"], place)[0] else "warning"
    return Finding(name, level, cause, f"{name} {words}", advice_for(level, cause, size))
