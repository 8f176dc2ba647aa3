"""Finds the columns that say, for each channel, whether its reading is valid."""

import re
from collections.abc import Sequence

import numpy as np

from bmsgen.logs import names
from bmsgen.logs.balancing import is_on
from bmsgen.logs.context import Context, brief
from bmsgen.logs.families import families
from bmsgen.logs.names import Column
from bmsgen.logs.tables.table import Table, some_of
from bmsgen.pack.description import Signal

_VALIDITY = re.compile(r"valid|\bvld\b")


def find_validity(
    table: Table, signal: Signal, channels: Sequence[Column], context: Context
) -> dict[str, tuple[Column, bool]]:
    """By a channel's header: its flag, and whether that is on when the reading is valid."""
    flags = [
        column
        for column in table.columns.all
        if column.says(_VALIDITY)
        and column.says(names.TEMPERATURE) == (signal == "temperature")
        and column.says(names.TEMPERATURE, names.VOLTAGE, names.CELL)
        and not column.says(names.NOT_ON_A_CELL, names.BALANCING, names.SUMMARY)
    ]
    by_number = {flag.numbers: flag for flag in max(families(flags), key=len, default=[])}
    paired = {c.header: by_number[c.numbers] for c in channels if c.numbers in by_number}
    if 2 * len(paired) <= len(channels):
        return {}
    some = some_of(list(paired.values()))
    share_on = np.mean([is_on(table, c).mean() for c in table.peek([f.header for f in some])])
    # The name decides unless nearly all rows contradict it: foxBMS's invalidFlag is 1 when valid.
    is_valid_on = bool(share_on > (0.9 if "invalid" in some[0].words else 0.1))
    context.tell(
        f"A reading is invalid where its flag among {brief([f.name for f in paired.values()])} "
        f"is {'off' if is_valid_on else 'on'}."
    )
    return {header: (flag, is_valid_on) for header, flag in paired.items()}
