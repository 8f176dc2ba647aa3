"""Which tiers were judging, so that a quiet result is not overrated."""

import numpy as np

from bmsgen.detectors.channels import group_sizes
from bmsgen.detectors.results import Results, Tier, is_detailed
from bmsgen.events.wording import percent, stage_title
from bmsgen.pack.description import Pack
from bmsgen.pack.ranges import compact

_MOSTLY = 0.5
_MOST_GROUPS_LISTED = 4
_WITHOUT = {
    "gross": "Nothing watches a group then. Check its readings.",
    "change": "Only the guard's large faults are found then.",
    "ledger": "Leaks, resistance and capacity are not told apart then. It needs the current, "
    "and days of use.",
}


class Coverage:
    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._rows = 0
        self._judged = {name: np.zeros(len(pack.groups), np.int64) for name in _WITHOUT}

    def add(self, results: Results) -> None:
        if is_detailed(results):
            self._rows += len(results)
            tiers = np.ascontiguousarray(results["tiers"])
            for name, judged in self._judged.items():
                judged += np.count_nonzero(tiers & int(Tier[name.upper()]), axis=0)

    def shares(self) -> dict[str, float | None]:
        """A method without tiers keeps no ledger, and does not say when it judges."""
        if not self._rows:
            return {"gross": None, "change": None, "ledger": 0.0}
        return {name: self._share(name, self._groups(name)) for name in self._judged}

    def notes(self) -> tuple[str, ...]:
        notes = []
        for name, judged in self._judged.items():
            groups = self._groups(name)
            if blind := [group for group in groups if judged[group] < _MOSTLY * self._rows]:
                where = "" if blind == groups else f" of {self._listed(blind)}"
                share = percent(1 - self._share(name, blind))
                notes.append(
                    f"the {stage_title(name)} was not judging in {share} of the samples{where}. "
                    + _WITHOUT[name]
                )
        return tuple(notes)

    def _groups(self, tier: str) -> list[int]:
        """The ledger is of cells alone."""
        groups = enumerate(self._pack.groups)
        return [index for index, group in groups if tier != "ledger" or group.signal == "voltage"]

    def _share(self, tier: str, groups: list[int]) -> float:
        """Weighted by channels, so that the choice of groups does not matter."""
        sizes = np.array(group_sizes(self._pack))[groups]
        return int(self._judged[tier][groups] @ sizes) / (self._rows * int(sizes.sum()))

    def _listed(self, groups: list[int]) -> str:
        names = compact([self._pack.groups[group].name for group in groups])
        return ", ".join(names) if len(names) <= _MOST_GROUPS_LISTED else f"{len(groups)} groups"
