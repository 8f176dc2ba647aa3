"""`bmsgen evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bmsgen.cli import options
from bmsgen.cli.pack_options import Capacity, Chemistry, SensorKind, make_scenario
from bmsgen.errors import BmsgenError

if TYPE_CHECKING:
    from bmsgen.evaluation.results import Campaign
    from bmsgen.evaluation.studies.setting import Setting
    from bmsgen.evaluation.tables import Table

_PAPER_CELLS = 275
_STUDY_HELP = (
    "Repeat a study of the paper: table2, false-positives, limits, tracing, air-flow, balancing, "
    "components or all."
)


def _repeatable(flag: str, metavar: str, help_text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{help_text} Repeatable.")


def command(
    logs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOG...]", help="Healthy logs of one pack; none to simulate it."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Two groups, three magnitudes.")] = False,
    report: options.Report = None,
    methods: Annotated[
        list[str] | None, _repeatable("--method", "NAME", "Only this method, or threshold.")
    ] = None,
    faults: Annotated[list[str] | None, _repeatable("--fault", "KIND", "Only this fault.")] = None,
    magnitudes: Annotated[
        list[float] | None, _repeatable("--magnitude", "0..1", "Only this magnitude.")
    ] = None,
    groups: Annotated[
        int | None, typer.Option(metavar="N", help="Only N groups, spread over the pack.")
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Picks the faulty cells, and the simulated pack.")
    ] = 0,
    false_events_per_day: options.Budget = None,
    bleed_mA: options.Bleed = None,
    studies: Annotated[list[str] | None, _repeatable("--study", "NAME", _STUDY_HELP)] = None,
    chemistry: Chemistry = None,
    sensors: SensorKind = None,
    capacity: Capacity = None,
    train_percent: Annotated[
        float | None,
        typer.Option(metavar="N", help="The share of a log's rows to train on.  [default: 40]"),
    ] = None,
    pack: options.PackFile = None,
    dbc: options.DbcFile = None,
    group_size: options.GroupSize = None,
    since: options.From = None,
    until: options.Until = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Measure how small a fault each method finds, how soon, and its false events."""
    from bmsgen.evaluation.campaign import make_plan, run_campaign
    from bmsgen.evaluation.measured import MeasuredPack
    from bmsgen.evaluation.simulated import SimulatedPack
    from bmsgen.evaluation.studies.setting import Setting
    from bmsgen.evaluation.subjects import Subject

    if studies:
        _refuse("--study", LOG=logs, report=report, method=methods, fault=faults)
    plan = make_plan(
        quick, methods=methods, faults=faults, magnitudes=magnitudes, groups=groups, seed=seed,
        false_events_per_day=false_events_per_day, bleed_mA=bleed_mA,
    )  # fmt: skip
    subject: Subject
    if logs:
        from bmsgen.logs.reading import open_log

        _refuse("a log", chemistry=chemistry, sensors=sensors)
        log = open_log(logs, pack, group_size=group_size, dbc=dbc, since=since, until=until)
        options.print_notes(log.notes)
        name = logs[0].name + (f" and {len(logs) - 1} more" if logs[1:] else "")
        percent = 40 if train_percent is None else train_percent
        subject = MeasuredPack(log, name, percent / 100, log.surroundings(), capacity)
    else:
        reading = {"pack": pack, "dbc": dbc, "from": since, "until": until}
        _refuse("a simulated pack", **reading, train_percent=train_percent)
        scenario = make_scenario(
            sensors, seed=seed, pack_seed=seed, chemistry=chemistry, capacity_Ah=capacity,
            group_size=group_size, groups=group_size and max(_PAPER_CELLS // group_size, 1),
        )  # fmt: skip
        if studies:
            _show_studies(studies, Setting(scenario, plan, workers, scheduler), as_json)
            return
        subject = SimulatedPack(scenario)
    campaign = run_campaign(subject, plan, workers=workers, scheduler=scheduler)
    _show_campaign(campaign, as_json)
    if report:
        from bmsgen.report.campaign import write_campaign_report

        write_campaign_report(campaign, report)
        options.print_notes([f"wrote {report}"])


def _refuse(context: str, **given: object) -> None:
    for name, value in given.items():
        if value is not None:
            flag = name if name.isupper() else f"--{name.replace('_', '-')}"
            raise BmsgenError(f"{flag} does not go with {context}. Leave one of them out.")


def _show_campaign(campaign: "Campaign", as_json: bool) -> None:
    from bmsgen.evaluation.tables import LEGEND, campaign_tables, causes_table, smallest_leak

    options.print_notes(campaign.notes)
    if as_json:
        options.print_json(campaign.as_dict())
        return
    print(options.printable(f"{len(campaign.cases):,} cases a method, on {campaign.subject}."))
    for table in campaign_tables(campaign):
        _show_table(table)
    print(f"\n{LEGEND}")
    if campaign.causes:
        _show_table(causes_table(campaign.causes))
        print(smallest_leak(campaign.causes))


def _show_studies(names: list[str], setting: "Setting", as_json: bool) -> None:
    from dataclasses import asdict

    from bmsgen.evaluation.studies import run_studies

    tables = run_studies(names, setting)
    if as_json:
        options.print_json({"studies": {name: asdict(table) for name, table in tables.items()}})
        return
    print("The paper's figures are of its locomotive. Ours are of a simulated pack.")
    for table in tables.values():
        _show_table(table)


def _show_table(table: "Table") -> None:
    print(f"\n{table.title}")
    options.print_table(table.as_text(), table.alignment())
