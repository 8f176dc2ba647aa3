"""The `bmsgen` command. Command modules import their work lazily, to keep `--help` quick."""

import atexit
import gc
import importlib
import sys
import traceback
from typing import Annotated

import typer

from bmsgen.cli.guard import exit_statuses, guarded, prepare_process
from bmsgen.cli.usage import PlainUsage
from bmsgen.progress import enable as enable_progress
from bmsgen.version import __version__

COMMANDS = (
    "demo", "init", "train", "detect", "health", "service", "watch", "generate", "verify",
    "compare", "evidence", "simulate", "inject", "evaluate", "build", "flash", "hil", "play",
    "fleet",
)  # fmt: skip

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    _command = importlib.import_module(f"bmsgen.cli.{_name}").command
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_name, short_help=_command.info.help)
    else:
        # Typer cuts a summary that it takes from the docstring, but wraps one that it is given.
        _summary = (_command.__doc__ or "").partition("\n")[0]
        app.command(_name, cls=PlainUsage, short_help=_summary)(guarded(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"bmsgen {__version__}")
        raise typer.Exit()


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Turn a battery pack's healthy logs into fault-detection firmware.

    Exit status: 0 done, 1 a finding (events or a mismatch), 2 could not do the job.
    """


def main() -> None:
    # Sweeping the imported libraries for garbage, as they load and at exit, takes 0.2 s.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    enable_progress()
    prepare_process()
    try:
        with exit_statuses():
            app(prog_name="bmsgen")
    except Exception:
        # Python's own status for this is 1, which scripts would read as a finding.
        traceback.print_exc()
        print("error: this is a bug in bmsgen. Please report the lines above.", file=sys.stderr)
        sys.exit(2)
