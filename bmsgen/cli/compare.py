"""`bmsgen compare`: what a new model changes."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsgen.cli import options
from bmsgen.cli.train import group_figures

if TYPE_CHECKING:
    from bmsgen.comparison.events import EventChanges, Moved
    from bmsgen.comparison.limits import Limit
    from bmsgen.comparison.models import Comparison, SmallestPair

_MOST_EVENTS_SHOWN = 10
_MOST_LIMITS_SHOWN = 20


def command(
    old_file: Annotated[Path, typer.Argument(metavar="OLD", help="The model that is in use.")],
    new_file: Annotated[Path, typer.Argument(metavar="NEW", help="The model to replace it.")],
    logs: options.Logs,
    pack: options.PackFile = None,
    dbc: options.DbcFile = None,
    since: options.From = None,
    until: options.Until = None,
    string: options.String = None,
    json: options.Json = False,
) -> None:
    """Say what a new model changes. Exits with 1 if the events differ."""
    from bmsgen.bank.model import load_string
    from bmsgen.comparison.models import Side, compare
    from bmsgen.errors import BmsgenError
    from bmsgen.events.sisters import open_for

    sides, notes = [], []
    for model in [load_string(file, string, "`compare`") for file in (old_file, new_file)]:
        named, log = open_for(model, logs, settings=pack, dbc=dbc, since=since, until=until)
        sides.append(Side(model, group_figures(model), named, log))
        notes += log.notes
    options.print_notes(dict.fromkeys(notes))
    old, new = sides
    if old.log.rows != new.log.rows:
        raise BmsgenError(
            f"{old_file} reads {old.log.rows:,} samples in the logs, and {new_file} reads "
            f"{new.log.rows:,}. Give --pack a pack.toml whose [log] table serves both."
        )
    comparison = compare(old, new)
    if json:
        options.print_json(comparison.as_dict())
    else:
        _print_comparison(comparison)
    raise typer.Exit(1 if comparison.events.differ else 0)


def _print_comparison(comparison: Comparison) -> None:
    from bmsgen.events.wording import counted

    _print_events(comparison.events, counted(comparison.samples, "sample"))
    _print_limits(comparison.limits)
    if ranges := comparison.ranges:
        print(f"The shape also changes {counted(len(ranges), 'proved range')}; --json lists them.")
    _print_smallest(comparison.smallest)
    print(options.printable(f"\n{comparison.update.words}"))


def _print_events(events: EventChanges, extent: str) -> None:
    from bmsgen.events.wording import counted

    if not events.differ:
        alike = (
            f"the same {counted(events.unchanged, 'event')}" if events.unchanged else "no events"
        )
        print(f"Both models give {alike} in {extent}.")
        return
    print(
        f"The events differ in {extent}: {len(events.gained):,} gained, {len(events.lost):,} lost, "
        f"{len(events.moved):,} moved and {events.unchanged:,} unchanged."
    )
    for title, lines in (
        ("Gained", list(map(str, events.gained))),
        ("Lost", list(map(str, events.lost))),
        ("Moved", [f"{pair.new}\n    It {_movement(pair)}." for pair in events.moved]),
    ):
        if lines:
            print(f"{title}:")
        for line in lines[:_MOST_EVENTS_SHOWN]:
            print(options.printable(f"  {line}"))
        if rest := lines[_MOST_EVENTS_SHOWN:]:
            print(f"  and {len(rest):,} more; --json lists all")


def _movement(pair: Moved) -> str:
    from bmsgen.events.wording import span
    from bmsgen.logs.notes import brief

    def shift(verb: str, old_s: float | None, new_s: float | None) -> str:
        if old_s is None or new_s is None:
            return ""  # The change of level says it.
        return f"{verb} {span(abs(new_s - old_s))} {'later' if new_s > old_s else 'earlier'}"

    old, new = pair
    words = {
        "channels": f"named {brief(old.channels)} before",
        "level": f"had the level {old.level}",
        "cause": f"had the cause {old.cause}",
        "start_s": shift("begins", old.start_s, new.start_s),
        "end_s": shift("ends", old.end_s, new.end_s),
        "alarm_s": shift("is an alarm", old.alarm_s, new.alarm_s),
    }
    return "; it ".join(filter(None, map(words.get, pair.changes)))


def _print_limits(limits: list[Limit]) -> None:
    from bmsgen.events.wording import stage_name

    if not limits:
        print("\nThe figures that `train` reports are the same.")
        return

    def change(limit: Limit) -> float | None:
        return limit.new / limit.old - 1 if limit.old and limit.new is not None else None

    print("\nThe figures of `train` that differ, the largest change first:")
    ordered = sorted(limits, key=lambda limit: -abs(change(limit) or 0))
    rows = [["", "group", "figure", "old", "new", "unit", "change"]]
    for limit in ordered[:_MOST_LIMITS_SHOWN]:
        figures = ("-" if figure is None else f"{figure:g}" for figure in (limit.old, limit.new))
        share = "" if change(limit) is None else f"{change(limit):+.1%}"
        rows.append(["", limit.group, stage_name(limit.name), *figures, limit.unit, share])
    options.print_table(rows, "<<<>><>")
    if rest := ordered[_MOST_LIMITS_SHOWN:]:
        print(f"  and {len(rest):,} more; --json lists all")


def _print_smallest(pairs: list[SmallestPair]) -> None:
    from bmsgen.events.wording import span
    from bmsgen.evidence.sensitivity import KINDS

    print("\nThe smallest faults that are named, when put into these logs:")
    rows, notes = [["", "fault", "old", "new", "within"]], []
    for fault, *sides in pairs:
        tried = [side for side in sides if side and not side.obstacle]
        sizes = (side.words if side else "-" for side in sides)
        rows.append(["", KINDS[fault].words, *sizes, span(tried[0].within_s) if tried else ""])
        notes += [f"Not tried, since {side.obstacle}." for side in sides if side and side.obstacle]
        notes += [f"Note: {side.caveat}." for side in tried if side.caveat]
    options.print_table(rows, "<<>><")
    for note in dict.fromkeys(notes):
        print(options.printable(f"  {note}"))
