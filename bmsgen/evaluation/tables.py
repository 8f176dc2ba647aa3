"""Results as plain tables."""

from dataclasses import dataclass

from bmsgen.detectors.causes import CAUSE_NAMES
from bmsgen.evaluation.results import Campaign, Causes, Indices

Entry = str | float | None

LEGEND = """\
Strict: only samples that name the faulty channel while the fault-free log is quiet.
Literal: any alarm, as the paper scores. A detector that is always on would win.
MAR faults missed. DT time to detect. FNR time not flagged after that. TTR right channel named.
RT time to clear. FPR healthy time that a group is flagged. Times are logged minutes.
DT, FNR, TTR and RT are over the faults found; "all" counts a miss at the fault's full length."""


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[Entry]]

    def as_text(self) -> list[list[str]]:
        return [self.columns, *([_text(entry) for entry in row] for row in self.rows)]

    def alignment(self) -> str:
        columns = zip(*self.rows, strict=True)
        return "".join("<" if any(isinstance(e, str) for e in c) else ">" for c in columns)


def campaign_tables(campaign: Campaign) -> list[Table]:
    methods = campaign.methods
    tables = [
        Table(
            f"False alarms in {campaign.healthy_hours:,.1f} healthy hours",
            ["method", "false events/day", "pack in alarm %", "FPR %"],
            [
                [
                    name,
                    r.false_events_per_day,
                    r.pack_in_alarm_percent,
                    r.strict.false_positive_percent,
                ]
                for name, r in methods.items()
            ],
        ),
        Table(
            "Peak deviations over all faults, scored strictly",
            ["method", "MAR %", "largest missed: mV", "°C", "always found from: mV", "°C"],
            [[name, *_limits(result.strict)] for name, result in methods.items()],
        ),
    ]
    columns = ["fault", "method", "MAR %", "DT", "FNR %", "TTR %", "RT", "DT all", "FNR all %"]
    for scoring in ("strict", "literal"):
        rows: list[list[Entry]] = [
            ["" if place else kind, name, *_figures(getattr(result.faults[kind], scoring))]
            for kind in next(iter(methods.values())).faults
            for place, (name, result) in enumerate(methods.items())
        ]
        tables.append(Table(f"{scoring.capitalize()} scoring", columns, rows))
    return tables


def causes_table(causes: Causes) -> Table:
    """With a column for each cause that was reported."""
    seen = {name for row in causes.table for name in row.reported}
    names = [name for name in CAUSE_NAMES.values() if name in seen - {"unknown"}] + ["unknown"]
    rows: list[list[Entry]] = [
        [
            row.fault + ("" if row.size is None else f", {row.size:g} {row.size_unit}"),
            row.cases,
            *(row.reported.get(name) for name in names),
            row.missed or None,
            row.named_after_days,
        ]
        for row in causes.table
    ]
    columns = ["true fault", "cases", *names, "missed", "days to name"]
    shown = slice(-1 if causes.reason else None)
    return Table("Causes that tiered reports", columns[shown], [row[shown] for row in rows])


def smallest_leak(causes: Causes) -> str:
    if causes.reason:
        return f"The smallest leak is not measured: {causes.reason}."
    found, missed = causes.smallest_leak_mA, causes.largest_missed_leak_mA
    within = f"within {causes.days:.0f} days"
    if found is None:
        return f"No leak up to {missed:g} mA was always named as one {within}."
    less = "none smaller was tried" if missed is None else f"{missed:g} mA was not always named"
    return f"The smallest leak named {within} is {found:g} mA; {less}."


def _figures(found: Indices) -> list[Entry]:
    return [
        found.missed_percent, found.detection_min, found.false_negative_percent,
        found.tracing_percent, found.recovery_min, found.detection_with_misses_min,
        found.false_negative_with_misses_percent,
    ]  # fmt: skip


def _limits(found: Indices) -> list[Entry]:
    return [
        found.missed_percent, found.largest_missed_mV, found.largest_missed_degC,
        found.always_found_mV, found.always_found_degC,
    ]  # fmt: skip


def _text(entry: Entry) -> str:
    if entry is None or isinstance(entry, str):
        return "-" if entry is None else entry
    if entry == round(entry) or abs(entry) >= 100:
        return f"{entry:.0f}"
    if 0 < entry < 0.005:
        return "<0.01"  # A figure above 0 is never shown as 0.
    return f"{entry:.1f}" if abs(entry) >= 1 else f"{entry:.2f}"
