"""`bmsgen service`."""

from pathlib import Path
from typing import Annotated

import typer

from bmsgen.cli import options
from bmsgen.errors import BmsgenError

Names = list[str] | None


def command(
    model_file: options.ModelFile,
    state: Annotated[
        Path,
        typer.Argument(metavar="STATE", help="A saved state, or a pack's folder of `fleet scan`."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Where the changed saved state goes."),
    ] = None,
    relearn: Annotated[
        Names, typer.Option(metavar="NAME", help="Learn it afresh, as after a swap.")
    ] = None,
    not_fitted: Annotated[
        Names, typer.Option(metavar="NAME", help="Ignore its readings from now on.")
    ] = None,
    fitted: Annotated[Names, typer.Option(metavar="NAME", help="Watch it again.")] = None,
    acknowledge: Annotated[
        Names, typer.Option(metavar="NAME", help="Hide its warning until that gets worse.")
    ] = None,
    clear_runaway: Annotated[
        bool, typer.Option("--clear-runaway", help="End the latch of a runaway.")
    ] = False,
    string: options.String = None,
) -> None:
    """Relearn a cell, mark it as not fitted, or acknowledge its warning.

    A NAME is that of a cell, a probe or a group. Repeat an option for more of them.
    """
    from bmsgen.bank.model import Bank, load_model, load_string
    from bmsgen.cli.existing import refuse_another_kind
    from bmsgen.events.health.state_file import build_that_saved
    from bmsgen.fleet.servicing import service_file, service_fleet_pack
    from bmsgen.methods.tiered.reference import TieredDetector
    from bmsgen.models.calibration import quantise
    from bmsgen.service.orders import Action, Order, channels_named

    model = load_string(model_file, string, "`service`")
    if model.method != "tiered":
        raise BmsgenError(f"{model_file}: `service` needs the method `tiered`. Train with that.")
    asked: dict[Action, Names] = {
        "not-fitted": not_fitted, "fitted": fitted, "relearn": relearn, "acknowledge": acknowledge,
    }  # fmt: skip
    orders = [Order(action="clear-runaway", channels=())] * clear_runaway + [
        Order(action=action, channels=channels_named(model.pack, names))
        for action, names in asked.items()
        if names
    ]
    if not orders:
        raise BmsgenError(
            f"there is nothing to do. Give --{', --'.join(asked)} or --clear-runaway."
        )

    build = model if state.is_dir() else build_that_saved(state, model)
    device = TieredDetector(quantise(build))
    if not state.is_dir():
        if output:
            refuse_another_kind(output, "a saved state")
        given = service_file(device, state, orders, output)
    elif output:
        raise BmsgenError(f"{state}: a fleet's pack is changed in place. Leave -o out.")
    else:
        bank = load_model(model_file)
        place = list(bank.strings).index(string) if string and isinstance(bank, Bank) else None
        given = service_fleet_pack(device, state, place, orders)
    for order in given:
        print(options.printable(order.told(model.pack)))
    print(options.printable(f"Wrote {output or state}"))
