"""`bmsgen hil`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsgen.cli import device_options as devices
from bmsgen.cli import existing, options
from bmsgen.cli import fault_options as faults
from bmsgen.cli import play_options as playing
from bmsgen.cli.pack_options import Capacity
from bmsgen.errors import BmsgenError

if TYPE_CHECKING:
    from bmsgen.bank.opening import String
    from bmsgen.hil.application.result import ApplicationReplay
    from bmsgen.hil.result import DeviceReplay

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
    play_dbc: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help=f"Test your own application. {playing.PLAY_DBC_HELP}"),
    ] = None,
    can_id: Annotated[
        str | None, typer.Option(metavar="ID", help="The application's status message, as 0x6A0.")
    ] = None,
    messages: playing.Messages = None,
    current_positive: playing.CurrentPositive = None,
    frame_gap: playing.FrameGap = None,
    checksums: playing.Checksums = None,
    data_bitrate: playing.DataBitrate = None,
    tolerance: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How far an application's times may be off.  [default: 3 periods and 1 s]",
        ),
    ] = None,
    fault: playing.FaultKind = None,
    cells: faults.Cells = None,
    size: faults.Size = None,
    ramp: faults.Ramp = None,
    magnitude: faults.Magnitude = None,
    final_magnitude: faults.FinalMagnitude = None,
    start: faults.Start = None,
    duration: faults.Duration = None,
    unflagged: faults.Unflagged = False,
    capacity: Capacity = None,
    seed: playing.Seed = 0,
    pack: options.PackFile = None,
    dbc: options.DbcFile = None,
    since: options.From = None,
    until: options.Until = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the verdict as JUnit XML.")
    ] = None,
    save_state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="If it passes, write the state that the chip ends in."),
    ] = None,
    string: options.String = None,
    state: options.State = None,
    json: options.Json = False,
) -> None:
    """Replay a log on a chip, real or emulated, and compare it with the desk."""
    from bmsgen.bank.checking import needs_calibration_sent, replay_strings
    from bmsgen.bank.model import load_chosen, one_string
    from bmsgen.bank.opening import open_strings
    from bmsgen.bank.states import check_state_output
    from bmsgen.codegen.integration.files import parse_can_id
    from bmsgen.hil.result import ReplayStopped
    from bmsgen.hil.run import check_choice, replay_on_device

    check_choice(target=target, board=board, port=port, can=can)
    _check_playing(
        play_dbc,
        needed={"--can": can, "--can-id": can_id},
        own={
            "--can-id": can_id,
            "--message": messages or None,
            "--current-positive": current_positive,
            "--frame-gap": frame_gap,
            "--checksum": checksums or None,
            "--data-bitrate": data_bitrate,
            "--tolerance": tolerance,
        },
        foreign={
            "--compiler": compiler,
            "--firmware": firmware,
            "--send-calibration": send_calibration or None,
            "--save-state": save_state,
            "--state": state,
        },
    )
    status_id = parse_can_id(can_id)
    choice = playing.FaultChoice(
        kind=fault, cells=cells, size=size, ramp=ramp, magnitude=magnitude,
        final_magnitude=final_magnitude, start=start, duration=duration, unflagged=unflagged,
        capacity=capacity, seed=seed,
    )  # fmt: skip
    if junit is not None:
        existing.refuse_another_kind(junit, "JUnit XML")
    model = load_chosen(model_file, string)
    if save_state is not None:
        existing.refuse_another_kind(save_state, "a saved state")
        check_state_output(save_state, model)
    if play_dbc is not None:
        one_string(model, "--play-dbc")
    strings, notes = open_strings(
        model, logs, state=state, takes_any_pack=False, settings=pack, dbc=dbc, since=since,
        until=until,
    )  # fmt: skip
    options.print_notes(notes)
    faulty = _string_with(cells or [], strings)
    source = choice.added_to(faulty.log)
    sends = send_calibration or needs_calibration_sent(strings, port, can, firmware)

    def replay_one(own: String) -> DeviceReplay:
        return replay_on_device(
            own.model, own.rows(source if own is faulty else None), target=target, board=board,
            port=port, can=can, bitrate=bitrate, compiler=compiler, firmware=firmware,
            send_calibration=sends, real_time=real_time, timeout_s=timeout, state=own.state,
        )  # fmt: skip

    last_states: list[bytes] = []
    replay: DeviceReplay | ApplicationReplay
    try:
        if play_dbc is not None and can is not None and status_id is not None:
            from bmsgen.hil.application.run import ApplicationSession
            from bmsgen.hil.play.playback import Playback
            from bmsgen.simulation.injection import Injection

            playback = Playback(
                source, play_dbc, messages=messages or (), current_positive=current_positive,
                frame_gap_s=playing.gap_s(frame_gap), checksums=checksums or (),
            )  # fmt: skip
            session = ApplicationSession(
                faulty.model, playback, status_id, tolerance_s=tolerance, timeout_s=timeout,
                injected=source.as_dict()["channels"] if isinstance(source, Injection) else (),
            )  # fmt: skip
            playing.print_mapping(playback, as_json=json)
            playing.print_duration(playback)
            replay = session.run_on_adapter(can, bitrate, data_bitrate)
        else:
            replay, last_states = replay_strings(strings, replay_one)
    except ReplayStopped as stopped:
        _report(stopped.replay, strings, junit, json)
        raise
    _report(replay, strings, junit, json)
    if save_state is not None:
        _save_states(last_states if len(last_states) == len(strings) else [], save_state, json)
    raise typer.Exit(0 if replay.passed else 1)


def _string_with(cells: list[str], strings: list[String]) -> String:
    """The string that has the first of these cells. Or else the first, which will refuse it."""
    first = {cell.split(",")[0].strip() for cell in cells[:1]} | set(cells[:1])
    owners = (own for own in strings if first & {*own.model.pack.cells, *own.model.pack.probes})
    return next(owners, strings[0])


def _check_playing(play_dbc: Path | None, **groups: dict[str, object]) -> None:
    """`groups` are the options that --play-dbc requires (`needed`), that only it takes (`own`)
    and that it does not take (`foreign`)."""
    given = {name: [f for f, v in group.items() if v is not None] for name, group in groups.items()}
    if play_dbc is None and given["own"]:
        raise BmsgenError(f"{given['own'][0]} goes only with --play-dbc.")
    if play_dbc is not None and len(given["needed"]) < len(groups["needed"]):
        raise BmsgenError(
            "--play-dbc needs the application's bus and the identifier of its status message, "
            "as in --can socketcan:can0 --can-id 0x6A0."
        )
    if play_dbc is not None and given["foreign"]:
        raise BmsgenError(f"{given['foreign'][0]} is for the replay link, and not for --play-dbc.")


def _save_states(images: list[bytes], path: Path, json: bool) -> None:
    from bmsgen.bank.states import write_states

    if not images:
        options.print_notes([f"{path} is not written, since the chip's state is not known."])
        return
    write_states(path, images)
    if not json:
        print(options.printable(f"Wrote {path}"))


def _report(
    replay: DeviceReplay | ApplicationReplay, strings: list[String], junit: Path | None, json: bool
) -> None:
    from bmsgen.hil.result import DeviceReplay

    if json:
        options.print_json(replay.as_dict())
    elif replay.samples:
        if len(strings) > 1:
            print(
                f"The samples of {len(strings)} strings are added up, and a step is one string's."
            )
        events = _event_lines(replay, strings) if isinstance(replay, DeviceReplay) else []
        for line in (*replay.summary().split("\n"), *events):
            print(options.printable(line))
    if junit is not None:
        replay.write_junit(junit)


def _event_lines(replay: DeviceReplay, strings: list[String]) -> list[str]:
    from bmsgen.events.suspects import urgency
    from bmsgen.events.wording import counted, describe

    events, packs = replay.events, {own.name: own.model.pack for own in strings}
    heading = f"The device raised {counted(len(events), 'event') if events else 'no event'}"
    if len(events) > _MOST_EVENTS_SHOWN:
        heading += ". The most urgent (--json lists all)"
        events = sorted(events, key=urgency, reverse=True)[:_MOST_EVENTS_SHOWN]
    return [
        heading + (":" if events else "."),
        *(f"  {describe(e, packs[e.string])}" for e in events),
    ]
