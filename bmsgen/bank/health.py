"""A bank's strings side by side: each one's cells, and its share of the current."""

from dataclasses import asdict, dataclass, field, replace

from bmsgen.bank.sharing import Share
from bmsgen.bank.wording import told_once
from bmsgen.events.health.history import PastEvent
from bmsgen.events.health.outlook import Outlook
from bmsgen.events.health.result import CellHealth, Health
from bmsgen.events.health.strings import StringHealth
from bmsgen.events.health.wording import with_record
from bmsgen.events.wording import counted

_LOW_SHARE = 0.9  # Of what a string should carry.
_SHARE_ADVICE = "Check its cables, fuse, contactor and current sensor, and then its capacity."
HEADINGS = (
    "string", "capacity", "resistance", "share of the current", "in training", "switched out",
    "needing attention",
)  # fmt: skip
LEGEND = (
    "A share of 100% is as much as the mean of the connected strings, in the last week of use. "
    "A string counts as switched out while it carries next to nothing of a load."
)


@dataclass(frozen=True)
class Member:
    """One string of the bank."""

    name: str
    health: Health
    share: Share
    trained_share_percent: float | None

    @property
    def finding(self) -> str | None:
        """Set if it carries less than in training or, without that figure, than the others."""
        percent, trained = self.share.percent, self.trained_share_percent
        if percent is None or percent >= _LOW_SHARE * (trained or 100):
            return None
        before = f", against {trained:.0f}% in training" if trained else ""
        return f"{self.name} carries {percent:.0f}% of an even share of the current{before}"

    @property
    def notes(self) -> list[str]:
        notes, percent = list(self.health.notes), self.share.percent
        if percent is not None and percent < 100 * _LOW_SHARE and not self.finding:
            notes.append(
                f"{self.name} carries {percent:.0f}% of an even share of the current, much as it "
                "did in training. That is right for a smaller or older string."
            )
        if self.share.is_switched_out:
            notes.append(f"{self.name} was switched out when the bank last carried a load.")
        return notes

    def row(self) -> list[str]:
        """Under HEADINGS."""
        figures = (self.share.percent, self.trained_share_percent, self.share.switched_out_percent)
        named = counted(len(self.health.named), "channel") if self.health.named else ""
        past = "its record" if any(not event.is_open for event in self.health.history) else ""
        attention = ", ".join(filter(None, (named, self.finding and "its share", past)))
        shares = ("-" if f is None else f"{f:.0f}%" for f in figures)
        words = self.figures.words()
        return [self.name, words["capacity"], words["resistance"], *shares, attention]

    @property
    def figures(self) -> StringHealth:
        return replace(
            self.health.strings[0],
            share_percent=self.share.percent,
            trained_share_percent=self.trained_share_percent,
            switched_out_percent=self.share.switched_out_percent,
        )


@dataclass(frozen=True)
class BankHealth:
    """It has the attributes of a pack's health, with the strings' entries one after another."""

    members: list[Member] = field(repr=False)

    @property
    def strings(self) -> list[StringHealth]:
        return [member.figures for member in self.members]

    @property
    def cells(self) -> list[CellHealth]:
        return [cell for member in self.members for cell in member.health.cells]

    @property
    def history(self) -> list[PastEvent]:
        return [event for member in self.members for event in member.health.history]

    @property
    def outlooks(self) -> list[Outlook]:
        return [outlook for member in self.members for outlook in member.health.outlooks]

    @property
    def samples(self) -> int | None:
        return self.longest.samples

    @property
    def duration_s(self) -> float | None:
        return self.longest.duration_s

    @property
    def findings(self) -> list[str]:
        """The channels, the gravest first, and then the strings that carry too little."""
        named = [finding for string in self.members for finding in string.health.named]
        named.sort(key=lambda finding: finding.gravity, reverse=True)
        shares = [f"warning: {s.finding}. {_SHARE_ADVICE}" for s in self.members if s.finding]
        return [*map(str, named), *shares]

    @property
    def notes(self) -> list[str]:
        return told_once({string.name: string.notes for string in self.members})

    @property
    def longest(self) -> Health:
        return max((string.health for string in self.members), key=lambda own: own.samples or 0)

    @property
    def verdict(self) -> str:
        """A bank without findings is called sound only if it has figures and an empty record."""
        total = len(self.members)
        if count := sum(bool(string.health.named or string.finding) for string in self.members):
            now = f"{count} of {total} strings {'needs' if count == 1 else 'need'} attention"
            return with_record(now, self.history)
        if self.history:
            return with_record("", self.history)
        if not any(string.health.has_figures for string in self.members):
            return f"The health of the {total} strings' cells is not known"
        is_partly_known = any(string.health.notes for string in self.members)
        return f"None of {total} strings needs attention" + " as far as is known" * is_partly_known

    def as_dict(self) -> dict[str, object]:
        """As `health --json` prints it. The cells come string by string."""
        return {
            "samples": self.samples,
            "duration_s": self.duration_s,
            "findings": self.findings,
            "notes": self.notes,
            "strings": [asdict(string) for string in self.strings],
            "history": [event.as_dict() for event in self.history],
            "outlooks": [asdict(outlook) for outlook in self.outlooks],
            "cells": [
                {"string": string.name} | asdict(cell)
                for string in self.members
                for cell in string.health.cells
            ],
        }
