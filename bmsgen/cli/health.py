"""`bmsgen health`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsgen.cli import options

if TYPE_CHECKING:
    from bmsgen.checkup.result import CellHealth, Health

_MOST_FINDINGS_SHOWN = 10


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
    report: options.Report = None,
    json: options.Json = False,
) -> None:
    """List every cell's leak, resistance, capacity and charge, the worst first."""
    from bmsgen.checkup.examine import examine_files
    from bmsgen.detectors.model import load_model

    model = load_model(model_file)
    health = examine_files(
        model, logs, options.print_notes, with_trend=report is not None, settings=pack, dbc=dbc,
        since=since, until=until,
    )  # fmt: skip
    if report is not None:
        from bmsgen.report.detection import title_of
        from bmsgen.report.health import write_health_report

        write_health_report(health, report, title=title_of(logs))
    if json:
        options.print_json(health.as_dict())
        return
    _print_health(health)
    if report is not None:
        print(options.printable(f"Wrote {report}"))


def _print_health(health: Health) -> None:
    from bmsgen.checkup.wording import extent, verdict
    from bmsgen.replay.wording import counted

    print(f"{verdict(health)}, {extent(health)}.")
    for line in health.findings[:_MOST_FINDINGS_SHOWN]:
        print(options.printable(f"  {line}"))
    if rest := health.findings[_MOST_FINDINGS_SHOWN:]:
        print(f"  and {counted(len(rest), 'more channel')} (--json lists all)")
    if health.has_figures:
        print("\nAgainst the median cell, the worst first:")
        print_cells(health.cells)


def print_cells(cells: list[CellHealth]) -> None:
    from bmsgen.checkup.figures import FIGURES

    rows = [["cell", *(f"{figure.name} {figure.unit}" for figure in FIGURES), ""]]
    for cell in cells:
        named = "" if cell.level is None else f"{cell.level}: {cell.cause}"
        rows.append([cell.channel, *map(cell.words, FIGURES), named.removesuffix(": unknown")])
    options.print_table(rows, "<" + ">" * len(FIGURES) + "<")
