"""`bmsgen health`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsgen.cli import options

if TYPE_CHECKING:
    from bmsgen.bank.health import BankHealth
    from bmsgen.events.health.result import CellHealth, Health

_MOST_FINDINGS_SHOWN = 10
_CELLS_OF_A_STRING = 3


def command(
    model_file: options.ModelFile,
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Log files of one pack, or its saved state."),
    ],
    pack: options.PackFile = None,
    dbc: options.DbcFile = None,
    since: options.From = None,
    until: options.Until = None,
    string: options.String = None,
    report: options.Report = None,
    json: options.Json = False,
) -> None:
    """Give the pack's capacity, its record of events, and each cell's figures, the worst first."""
    from bmsgen.bank.examine import examine
    from bmsgen.bank.health import BankHealth
    from bmsgen.bank.model import load_chosen

    health = examine(
        load_chosen(model_file, string), logs, options.print_notes, settings=pack, dbc=dbc,
        since=since, until=until,
    )  # fmt: skip
    if string and not isinstance(health, BankHealth):
        health = health.of_string(string)
    if report is not None:
        from bmsgen.report.bank import write_any_health_report
        from bmsgen.report.detection import title_of

        write_any_health_report(health, report, title=title_of(logs))
    if json:
        options.print_json(health.as_dict())
        return
    if isinstance(health, BankHealth):
        _print_bank(health)
    else:
        _print_health(health)
    if report is not None:
        print(options.printable(f"Wrote {report}"))


def _print_health(health: Health) -> None:
    from bmsgen.events.health.wording import extent, verdict

    print(f"{verdict(health)}, {extent(health)}.")
    _print_findings(health.findings)
    _print_past_and_future(health)
    print("\nThe whole pack:")
    options.print_table([(f"  {k}", v) for k, v in health.strings[0].words().items()], "<<")
    if health.has_figures:
        print("\nAgainst the median cell, the worst first:")
        print_cells(health.cells)


def _print_bank(health: BankHealth) -> None:
    from bmsgen.bank.health import HEADINGS, LEGEND
    from bmsgen.events.health.wording import extent

    print(f"{health.verdict}, {extent(health.longest)}.")
    _print_findings(health.findings)
    _print_past_and_future(health)
    print()
    rows = [HEADINGS, *(string.row() for string in health.members)]
    options.print_table(rows, "<" + ">" * (len(HEADINGS) - 2) + "<")
    print(LEGEND.replace(". ", ".\n"))
    if known := [string.health for string in health.members if string.health.has_figures]:
        print("\nEach string's worst cells, against its median cell (--string lists all of one):")
        print_cells([cell for own in known for cell in own.cells[:_CELLS_OF_A_STRING]])


def _print_past_and_future(health: Health | BankHealth) -> None:
    from bmsgen.events.health.outlook import CAVEAT

    if health.outlooks:
        print("\nThe outlook:")
        _print_findings([str(outlook) for outlook in health.outlooks])
        print(f"  {CAVEAT}")
    if health.history:
        print("\nThe record of events:")
        for event in health.history:
            print(options.printable(f"  {event}"))


def _print_findings(findings: list[str]) -> None:
    from bmsgen.events.wording import counted

    for line in findings[:_MOST_FINDINGS_SHOWN]:
        print(options.printable(f"  {line}"))
    if rest := findings[_MOST_FINDINGS_SHOWN:]:
        print(f"  and {counted(len(rest), 'more channel')} (--json lists all)")


def print_cells(cells: list[CellHealth]) -> None:
    from bmsgen.events.health.figures import FIGURES

    rows = [["cell", *(f"{figure.name} {figure.unit}" for figure in FIGURES), ""]]
    for cell in cells:
        named = "" if cell.level is None else f"{cell.level}: {cell.cause}"
        rows.append([cell.channel, *map(cell.words, FIGURES), named.removesuffix(": unknown")])
    options.print_table(rows, "<" + ">" * len(FIGURES) + "<")
