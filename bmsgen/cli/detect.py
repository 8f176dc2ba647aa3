"""`bmsgen detect`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import typer

from bmsgen.cli import options

if TYPE_CHECKING:
    from bmsgen.pack.description import Pack
    from bmsgen.replay.detect import Detection

_MOST_EVENTS_SHOWN = 20
_MOST_CHANNELS_SHOWN = 10


def command(
    model_file: options.ModelFile,
    logs: options.Logs,
    pack: options.PackFile = None,
    dbc: options.DbcFile = None,
    since: options.From = None,
    until: options.Until = None,
    report: options.Report = None,
    json: options.Json = False,
) -> None:
    """List the events that the device would raise on a log."""
    from bmsgen.detectors.model import load_model
    from bmsgen.replay.detect import detect
    from bmsgen.replay.sisters import open_for

    model = load_model(model_file)
    model, log = open_for(model, logs, settings=pack, dbc=dbc, since=since, until=until)
    options.print_notes(log.notes)
    detection = detect(model, log)
    options.print_notes(detection.notes)
    if report is not None:
        from bmsgen.report.detection import title_of, write_detection_report

        write_detection_report(model, log, detection, report, title=title_of(logs))
    if json:
        options.print_json(
            {
                "samples": detection.samples,
                "duration_s": detection.duration_s,
                "alarm_share": detection.alarm_share,
                "coverage": detection.coverage,
                "events": [event.as_dict() for event in detection.events],
            }
        )
    else:
        print_detection(detection, model.pack)
        if report is not None:
            print(options.printable(f"Wrote {report}"))
    raise typer.Exit(1 if detection.events else 0)


def print_detection(detection: Detection, pack: Pack) -> None:
    from bmsgen.replay.suspects import urgency
    from bmsgen.replay.wording import census, counted, lines, percent, span

    events = detection.events
    extent = f"{counted(detection.samples, 'sample')} over {span(detection.duration_s)}"
    if not events:
        print(f"No events in {extent}.")
        return
    flagged = f"{percent(detection.alarm_share)} of the samples are in warning or alarm"
    print(f"{counted(len(events), 'event')} in {extent}: {census(events)}.\n{flagged}.")
    shown = lines(events, pack)
    if len(shown) > _MOST_EVENTS_SHOWN:
        _print_channels(detection)
        shown = lines(sorted(events, key=urgency, reverse=True), pack)[:_MOST_CHANNELS_SHOWN]
        print("\nThe most urgent events (--json lists all):")
    for line in shown:
        print(options.printable(f"  {line}"))


def _print_channels(detection: Detection) -> None:
    from bmsgen.replay.suspects import rank_suspects
    from bmsgen.replay.wording import counted, moment, percent

    suspects = rank_suspects(detection.events)
    rows = [["", "channel", "level", "gravest event", "events", "samples", "first seen"]]
    rows += [
        [
            "",
            suspect.channel,
            suspect.level,
            suspect.finding,
            f"{suspect.events:,}",
            percent(suspect.samples / detection.samples),
            moment(suspect.first.start_s, suspect.first.start),
        ]
        for suspect in suspects[:_MOST_CHANNELS_SHOWN]
    ]
    print("\nBy channel, the most urgent first:")
    options.print_table(rows, "<<<>>><")
    if rest := suspects[_MOST_CHANNELS_SHOWN:]:
        print(f"  and {counted(len(rest), 'more channel')}")
