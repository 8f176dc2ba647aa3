"""`bmsgen hil`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsgen.cli import device_options as devices
from bmsgen.cli import existing, options
from bmsgen.cli import fault_options as faults
from bmsgen.errors import BmsgenError

if TYPE_CHECKING:
    from bmsgen.hil.result import DeviceReplay
    from bmsgen.pack.description import Pack
    from bmsgen.pack.recording import Source

_MOST_EVENTS_SHOWN = 5


def command(
    model_file: options.ModelFile,
    logs: options.Logs,
    target: Annotated[
        str | None,
        typer.Option(
            metavar="CPU", help="Emulate cortex-m0plus, -m3, -m4, -m7, -m33, -r5-be or rv32imc."
        ),
    ] = None,
    board: Annotated[
        str | None,
        typer.Option("--board", metavar="BOARD", help=f"Emulate, in QEMU, {devices.BOARDS}."),
    ] = None,
    port: devices.Port = None,
    can: devices.Can = None,
    bitrate: devices.Bitrate = None,
    compiler: devices.Compiler = None,
    firmware: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --board: run what `build` made.")
    ] = None,
    send_calibration: Annotated[
        bool, typer.Option("--send-calibration", help="First send the model's calibration.")
    ] = False,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Keep to the log's clock, with long gaps cut.")
    ] = False,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long a silent device is asked again.")
    ] = 5.0,
    fault: Annotated[
        str | None, typer.Option(metavar="KIND", help=f"Inject {faults.KIND_HELP}")
    ] = None,
    cells: faults.Cells = None,
    magnitude: faults.Magnitude = None,
    start: faults.Start = None,
    duration: faults.Duration = None,
    pack: options.PackFile = None,
    dbc: options.DbcFile = None,
    since: options.From = None,
    until: options.Until = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the verdict as JUnit XML.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Replay a log on a chip, real or emulated, and compare it with the desk."""
    from bmsgen.detectors.model import load_model
    from bmsgen.hil.result import ReplayStopped
    from bmsgen.hil.run import check_choice, replay_on_device
    from bmsgen.logs.reading import open_log

    check_choice(target=target, board=board, port=port, can=can)
    if fault is None and (cells or (magnitude, start, duration) != (None, None, None)):
        raise BmsgenError("--cell, --magnitude, --start and --duration need --fault KIND.")
    if junit is not None:
        existing.refuse_another_kind(junit, "JUnit XML")
    model = load_model(model_file)
    log = open_log(logs, model.pack, settings=pack, dbc=dbc, since=since, until=until)
    options.print_notes(log.notes)
    source: Source = log
    if fault is not None:
        from bmsgen.simulation import inject

        made = faults.make_fault(log, fault, cells, magnitude, None, start, duration)
        source = injection = inject(log, made, surroundings=log.surroundings())
        options.print_notes([f"injecting {faults.describe(made)}"])
        options.print_warnings(injection.warnings)

    try:
        replay = replay_on_device(
            model, source, target=target, board=board, port=port, can=can, bitrate=bitrate,
            compiler=compiler, firmware=firmware, send_calibration=send_calibration,
            real_time=real_time, timeout_s=timeout,
        )  # fmt: skip
    except ReplayStopped as stopped:
        _report(stopped.replay, model.pack, junit, json)
        raise
    _report(replay, model.pack, junit, json)
    raise typer.Exit(0 if replay.passed else 1)


def _report(replay: DeviceReplay, pack: Pack, junit: Path | None, json: bool) -> None:
    if json:
        options.print_json(replay.as_dict())
    elif replay.samples:
        for line in (*replay.summary().split("\n"), *_event_lines(replay, pack)):
            print(options.printable(line))
    if junit is not None:
        replay.write_junit(junit)


def _event_lines(replay: DeviceReplay, pack: Pack) -> list[str]:
    from bmsgen.replay.suspects import urgency
    from bmsgen.replay.wording import counted, describe

    events = replay.events
    heading = f"The device raised {counted(len(events), 'event') if events else 'no event'}"
    if len(events) > _MOST_EVENTS_SHOWN:
        heading += ". The most urgent (--json lists all)"
        events = sorted(events, key=urgency, reverse=True)[:_MOST_EVENTS_SHOWN]
    return [heading + (":" if events else "."), *(f"  {describe(e, pack)}" for e in events)]
