"""`bmsgen train`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsgen.cli import existing, options

if TYPE_CHECKING:
    from bmsgen.models.model import Model

_LEGENDS = {
    "tiered": "p: the pack's patterns; sigma: a healthy error; limit: starts an event; "
    "alarm: makes it an alarm;\n"
    "guard: a jump that is an alarm at once; patience_s: a shorter jump is taken for a spike.",
    "field": "p: patterns learned; sigma: a healthy error; limit: the error that starts an event;\n"
    "alarm: the deviation that makes it an alarm; patience_s: a shorter jump is taken for a spike.",
    "pca": "p: components kept; sigma_r: the channels' spread, in the unit; mu_c, sigma_c: the\n"
    "mean and spread of a healthy error, and threshold: the CUSUM's limit, all three in sigma_r.",
    "direct": "sigma_r: the channels' spread; mu_c, sigma_c: the mean and spread of a healthy\n"
    "error; threshold: the CUSUM's limit. The last three are means over the channels.",
}


def command(
    logs: options.Logs,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="FILE", help="The model to write.")
    ],
    method: options.Method = None,
    sensitivity: Annotated[
        float | None,
        typer.Option(
            metavar="FACTOR", help="From 0.25 to 4: 2 finds faults of half the size.  [default: 1]"
        ),
    ] = None,
    false_events_per_day: options.Budget = None,
    bleed_mA: options.Bleed = None,
    any_pack: Annotated[
        bool,
        typer.Option(
            "--any-pack",
            help="Learn the type of pack, for one firmware that commissions itself on each. "
            "The logs may be a folder with a subfolder a pack.",
        ),
    ] = False,
    pack: options.PackFile = None,
    group_size: options.GroupSize = None,
    dbc: options.DbcFile = None,
    since: options.From = None,
    until: options.Until = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> None:
    """Learn a pack's healthy behaviour from its logs."""
    from bmsgen.bank.model import Bank
    from bmsgen.errors import BmsgenError
    from bmsgen.fleet.type_training import Training, train_pack, train_type
    from bmsgen.models.training import budget_for

    method = options.chosen_method(method, false_events_per_day)
    false_events_per_day = budget_for(method, sensitivity, false_events_per_day)
    existing.refuse_another_kind(output, existing.MODEL)
    given = Training(
        logs, method, pack, dbc, group_size, since, until, false_events_per_day, bleed_mA
    )
    if any_pack:
        model, notes = train_type(given, workers, scheduler)
        options.print_notes(notes)
    elif workers is not None or scheduler is not None:
        raise BmsgenError("--workers and --scheduler go with --any-pack. See also `bmsgen fleet`.")
    else:
        model, notes = train_pack(given, options.print_notes)
    model.save(output)
    strings: dict[str, Model] = model.strings if isinstance(model, Bank) else {"": model}
    first = next(iter(strings.values()))
    if json:
        groups = [
            ({"string": name} if name else {})
            | group.model_dump(include={"name", "signal", "channels"})
            | figures
            for name, own in strings.items()
            for group, figures in zip(own.pack.groups, group_figures(own), strict=True)
        ]
        facts = {"method": model.method, "samples": first.rows, "period_s": first.period_s}
        lists = {"groups": groups, "warnings": model.warnings, "notes": notes}
        options.print_json(facts | {"any_pack": any_pack} | lists)
    else:
        _print_figures(*strings.values())
        scope = " for any pack of this type" * any_pack
        scope += f" on each of {len(strings)} strings" * isinstance(model, Bank)
        trained = f"`{method}`{scope}, trained on {first.rows:,} samples {first.period_s:g} s apart"
        print(options.printable(f"\nWrote {output}: {trained}."), flush=True)
    options.print_warnings(model.warnings)


def group_figures(model: Model) -> list[dict[str, float]]:
    """Of each group. Scripts read these, so the default method's keys may only grow."""
    from bmsgen.methods.tiered.constants import TUNED
    from bmsgen.methods.tiered.fit import TieredFit

    if not isinstance(model.whole, TieredFit):
        return [fit.figures() for fit in model.groups]
    signals = model.whole.signals
    patience_s = TUNED.CONFIRM_JUMP_ms / 1000 + 2 * signals["voltage"].held_s
    return [
        {"p": len(signals[group.signal].known + signals[group.signal].learned)}
        | fit.figures()
        | {"patience_s": patience_s}
        for group, fit in zip(model.pack.groups, model.groups, strict=True)
    ]


def _print_figures(*strings: Model) -> None:
    from bmsgen.events.wording import stage_name
    from bmsgen.pack.description import UNIT_SHOWN

    each = [
        pair for own in strings for pair in zip(own.pack.groups, group_figures(own), strict=True)
    ]
    names = list(map(stage_name, each[0][1]))
    rows = [["group", "channels", "n", "unit", *names]]
    for group, own in each:
        channels = f"{group.channels[0]} to {group.channels[-1]}", str(len(group.channels))
        figures = (f"{figure:.4g}" for figure in own.values())
        rows.append([group.name, *channels, UNIT_SHOWN[group.signal], *figures])
    options.print_table(rows, "<<><" + ">" * len(names))
    print(_LEGENDS[strings[0].method])
