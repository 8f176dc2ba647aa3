"""The health of a pack or a bank, from its logs or from its saved state."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Unpack

from bmsgen.bank.health import BankHealth, Member
from bmsgen.bank.model import Bank
from bmsgen.bank.opening import open_strings
from bmsgen.bank.sharing import Share, shares_of
from bmsgen.bank.states import holds_states, read_states
from bmsgen.errors import BmsgenError
from bmsgen.events.health.examine import check_keeps_ledger, examine_image, examine_log
from bmsgen.events.health.result import Health
from bmsgen.events.health.state_file import is_state_file
from bmsgen.logs.read.stamps import DAY_MS
from bmsgen.logs.reading import LogOptions
from bmsgen.models.model import Model

_SHARES_OVER_MS = 7 * DAY_MS


def examine(
    model: Model | Bank,
    paths: Sequence[Path],
    tell: Callable[[Iterable[str]], None],
    **options: Unpack[LogOptions],
) -> Health | BankHealth:
    """`paths` are logs, or one saved state. Notes go to `tell`."""
    check_keeps_ledger(model.first if isinstance(model, Bank) else model)
    shares = {}
    if state := _state_among(paths, options):
        healths = [examine_image(*saved) for saved in read_states(state, model)]
    else:
        strings, notes = open_strings(model, paths, **options)
        tell(notes)
        healths = [examine_log(string.model, string.log) for string in strings]
        if logs := {string.name: string.log for string in strings if string.name}:
            shares = shares_of(logs, _SHARES_OVER_MS)
    found = _side_by_side(model, healths, shares) if isinstance(model, Bank) else healths[0]
    tell(found.notes)
    return found


def _side_by_side(bank: Bank, healths: Sequence[Health], shares: dict[str, Share]) -> BankHealth:
    members = [
        Member(name, own.of_string(name), shares.get(name, Share()), bank.shares_percent.get(name))
        for name, own in zip(bank.strings, healths, strict=True)
    ]
    return BankHealth(members)


def _state_among(paths: Sequence[Path], options: LogOptions) -> Path | None:
    state = next((path for path in paths if is_state_file(path) or holds_states(path)), None)
    if state and len(paths) > 1:
        raise BmsgenError(f"{state}: a saved state takes the place of logs. Give it alone.")
    if state and any(option is not None for option in options.values()):
        raise BmsgenError(
            f"{state}: is a saved state, and --pack, --dbc, --from and --until are for logs. "
            "Leave them out."
        )
    return state
