"""`bmsgen simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from bmsgen.cli import fault_options as faults
from bmsgen.cli.options import printable
from bmsgen.cli.pack_options import Capacity, Chemistry, SensorKind, make_scenario
from bmsgen.errors import BmsgenError


def command(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="LOG", help="A .csv, .csv.gz or .parquet.")
    ],
    preset: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="100 days of a pack in service, nmc-car or lfp-home, with defaults of its own.",
        ),
    ] = None,
    hours: Annotated[
        float | None, typer.Option(metavar="H", help="The length of the log.  [default: 24]")
    ] = None,
    skip_hours: Annotated[
        float, typer.Option(metavar="H", help="Begin this late in the pack's life.")
    ] = 0,
    seed: Annotated[
        int | None,
        typer.Option(metavar="N", help="Picks the duty, weather and noise.  [default: 0]"),
    ] = None,
    pack_seed: Annotated[int, typer.Option(metavar="N", help="Picks the physical pack.")] = 0,
    groups: Annotated[
        int | None, typer.Option(metavar="N", help="Groups of cells.  [default: 25]")
    ] = None,
    group_size: Annotated[
        int | None, typer.Option(metavar="N", help="Cells in each group.  [default: 11]")
    ] = None,
    probes: Annotated[
        int | None, typer.Option(metavar="N", help="Probes in each group.  [default: one a cell]")
    ] = None,
    chemistry: Chemistry = None,
    capacity: Capacity = None,
    sensors: SensorKind = None,
    link_mohm: Annotated[
        float | None,
        typer.Option(metavar="N", help="A link inside the sense span of each group's first cell."),
    ] = None,
    low_cells: Annotated[
        int, typer.Option(metavar="N", help="So many cells begin 3% low in charge.")
    ] = 0,
    balancing: Annotated[
        bool, typer.Option("--balancing", help="Bleed the fuller cells every night.")
    ] = False,
    balancing_all_day: Annotated[
        bool, typer.Option("--balancing-all-day", help="Balance by voltage, under any load.")
    ] = False,
    balancer: Annotated[
        str | None,
        typer.Option(metavar="KIND", help="A preset's: passive or active.  [default: passive]"),
    ] = None,
    bleed_ma: Annotated[
        float | None, typer.Option(metavar="MA", help="The current of a preset's balancer.")
    ] = None,
    unflagged: faults.Unflagged = False,
    power_off: Annotated[
        bool, typer.Option("--power-off", help="Log nothing while the pack is parked.")
    ] = False,
    fault: Annotated[str | None, typer.Option(metavar="KIND", help=faults.KIND_HELP)] = None,
    cells: faults.Cells = None,
    size: faults.Size = None,
    ramp: faults.Ramp = None,
    magnitude: faults.Magnitude = None,
    final_magnitude: faults.FinalMagnitude = None,
    start: faults.Start = None,
    duration: faults.Duration = None,
) -> None:
    """Write the log of a simulated pack, healthy or with a fault."""
    from bmsgen.logs.writing import write_log
    from bmsgen.replay.wording import counted
    from bmsgen.simulation import Simulation

    if preset is None and (balancer, bleed_ma) != (None, None):
        raise BmsgenError("--balancer and --bleed-ma are for a pack in service. Add --preset NAME.")
    scenario = make_scenario(
        sensors, preset, hours=hours, skip_hours=skip_hours, seed=seed, pack_seed=pack_seed,
        groups=groups, group_size=group_size, probes_per_group=probes, chemistry=chemistry,
        capacity_Ah=capacity, link_mOhm=link_mohm, low_cells=low_cells, balancing=balancing or None,
        balancing_all_day=balancing_all_day, balancer=balancer, bleed_mA=bleed_ma,
        flag_balancing=not unflagged, power_off=power_off or None,
    )  # fmt: skip
    simulation, health = Simulation(scenario), "healthy"
    details = (cells, magnitude, final_magnitude, start, duration, size, ramp)
    if fault is not None:
        made = faults.make_fault(simulation, fault, *details)
        simulation = simulation.with_faults(made)
        health = faults.describe(made, log_end_s=scenario.place(made).log_end_s)
    elif any(detail is not None for detail in details):
        raise BmsgenError("the options describe a fault, but not its kind. Add --fault KIND.")
    balances = scenario.balancing or balancing_all_day or fault == "balancing"
    write_log(simulation, output, simulation.surroundings(), balances and not unflagged)
    pack = simulation.pack
    print(
        printable(
            f"Wrote {output}: {counted(simulation.rows, 'simulated row')} of "
            f"{counted(len(pack.cells), 'cell')} and {counted(len(pack.probes), 'probe')}; {health}"
        )
    )
