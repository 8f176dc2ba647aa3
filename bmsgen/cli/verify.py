"""`bmsgen verify`: the generated C in lockstep with the references."""

from pathlib import Path
from typing import Annotated

import typer

from bmsgen.cli import options


def command(
    model_file: options.ModelFile,
    logs: options.Logs,
    firmware: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Check this generated folder instead of a fresh one."),
    ] = None,
    pack: options.PackFile = None,
    dbc: options.DbcFile = None,
    since: options.From = None,
    until: options.Until = None,
    string: options.String = None,
    state: options.State = None,
    json: options.Json = False,
) -> None:
    """Check that the generated C matches Python bit for bit."""
    from bmsgen.bank.checking import verify_strings
    from bmsgen.bank.model import load_chosen
    from bmsgen.bank.opening import open_strings

    strings, notes = open_strings(
        load_chosen(model_file, string), logs, state=state, takes_any_pack=False, settings=pack,
        dbc=dbc, since=since, until=until,
    )  # fmt: skip
    options.print_notes(notes)
    verification = verify_strings(strings, firmware)
    if json:
        options.print_json(verification.as_dict())
    else:
        if len(strings) > 1:
            print(f"The samples of {len(strings)} strings are added up.")
        print(options.printable(verification.summary()))
    raise typer.Exit(0 if verification.passed else 1)
