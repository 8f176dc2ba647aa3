"""`bmsgen inject`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsgen.cli import fault_options as faults
from bmsgen.cli import options
from bmsgen.cli.pack_options import Capacity

if TYPE_CHECKING:
    from bmsgen.simulation.injection import Injection


def command(
    logs: options.Logs,
    fault: Annotated[str, typer.Option(metavar="KIND", help=faults.KIND_HELP)],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="LOG", help="A .csv, .csv.gz or .parquet.")
    ],
    cells: faults.Cells = None,
    size: faults.Size = None,
    ramp: faults.Ramp = None,
    magnitude: faults.Magnitude = None,
    final_magnitude: faults.FinalMagnitude = None,
    start: faults.Start = None,
    duration: faults.Duration = None,
    unflagged: faults.Unflagged = False,
    capacity: Capacity = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Picks the added noise.")] = 0,
    pack: options.PackFile = None,
    dbc: options.DbcFile = None,
    group_size: options.GroupSize = None,
    since: options.From = None,
    until: options.Until = None,
    as_json: options.Json = False,
) -> None:
    """Add a modelled fault to a measured log."""
    from bmsgen.logs.reading import open_log
    from bmsgen.logs.writing import write_log
    from bmsgen.simulation import inject

    log = open_log(logs, pack, group_size=group_size, dbc=dbc, since=since, until=until)
    options.print_notes(log.notes)
    made = faults.make_fault(
        log, fault, cells, magnitude, final_magnitude, start, duration, size, ramp
    )
    surroundings = log.surroundings()
    injection = inject(
        log, made, surroundings=surroundings, capacity_Ah=capacity, flag_balancing=not unflagged,
        seed=seed,
    )  # fmt: skip
    write_log(injection, output, surroundings)
    options.print_warnings(injection.warnings)
    if as_json:
        options.print_json(injection.as_dict())
    else:
        described = faults.describe(made, log.start, injection.placed.log_end_s)
        for line in (f"Wrote {output}: {described}", *_findings(injection)):
            print(options.printable(line))


def _findings(injection: "Injection") -> list[str]:
    from bmsgen.pack.description import UNIT_SHOWN
    from bmsgen.pack.ranges import compact

    lines = []
    for signal, peak in injection.peaks.items():
        names = ", ".join(compact(injection.names(signal)))
        lines.append(f"Largest change: {round(peak, 2):g} {UNIT_SHOWN[signal]} in {names}")
    if injection.twin:
        circuit, thermal = injection.twin.circuit, injection.twin.thermal
        lines += [
            f"Circuit fit: error {1000 * circuit.rms_error_V:.1f} mV RMS, "
            f"{circuit.explained:.1%} explained",
            f"  R0 {1000 * circuit.r0_ohm:.3g} mΩ, R1 {1000 * circuit.r1_ohm:.3g} mΩ, "
            f"C1 {circuit.c1_F / 1000:.3g} kF, Q {circuit.capacity_Ah:.4g} Ah, "
            f"on the {circuit.chemistry.name} curve",
        ]
        if thermal:
            lines += [
                f"Thermal fit: error {thermal.rms_error_degC:.2f} °C RMS, "
                f"{thermal.explained:.1%} explained",
                f"  a {thermal.heating_K_per_J:.3g} K/J, b {-thermal.cooling_per_s:.3g} /s",
            ]
    return lines
