"""A signal of a DBC, or a channel of an MDF file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from bmsgen.logs import names
from bmsgen.pack.units import QUANTITY, unit_of

Kind = Literal["voltage", "temperature", "current", "number", "validity", "balancing"]

NO_READING = re.compile(
    r"(?i)invalid|not.?(valid|avail|ok|ready|connected)|unavail|\b(sna|n/?a|nok)\b|"
    "err|fault|fail|init|unknown|undefined"
)
_MEASURED: tuple[Kind, ...] = ("voltage", "temperature", "current")
# Words of signals that ask for balancing, allow it or configure it, and do not report it.
_NOT_A_BALANCING_STATE = (
    "req|cmd|command|activate|allow|permit|thresh|algorithm|default|strategy|target|limit|"
    "count|time|err|fault|fail|inhibit|disable|inactive|done|complete|need|resist|temp|curr"
)


@dataclass(frozen=True)
class Signal:
    name: str
    source_unit: str = ""
    bits: int = 0  # 0 where the width says nothing, as for a float.
    meanings: Mapping[int, str] = field(default_factory=dict)

    @property
    def unit(self) -> str:
        known = unit_of(self.source_unit)
        return known if known and QUANTITY[known] != "other" else self.source_unit.strip(" _-")

    @cached_property
    def kind(self) -> Kind | None:
        """None for a signal that is of no use to a detector."""
        column = names.parse(self.name.rpartition(".")[2] + f" [{self.unit}]" * bool(self.unit))
        if self.unit and column.quantity:
            return next((kind for kind in _MEASURED if kind == column.quantity), None)
        if re.search("valid|vld", column.words):
            return "validity"
        if column.says(names.BALANCING):
            return None if re.search(_NOT_A_BALANCING_STATE, column.words) else "balancing"
        if 0 < self.bits < 7 or len(self.meanings) > 3:
            return None
        if "curr" in column.words or column.quantity == "current":
            return "current"
        if column.says(names.TEMPERATURE):
            return "temperature"
        if column.says(names.VOLTAGE, names.CELL) and not column.says(names.NOT_A_READING):
            return "voltage"
        return "number" if column.numbers and not self.unit else None

    @property
    def is_reading(self) -> bool:
        """A value to be scaled, and not a code."""
        return self.kind not in (None, "validity", "balancing")


def numbers_in(name: str) -> tuple[int, ...]:
    return tuple(int(digits) for digits in re.findall("[0-9]+", name))


def family(name: str) -> str:
    """What `Cell_01` and `Cells_30` share."""
    return re.sub(r"s?[^a-z0-9]*[0-9]+|[^a-z0-9]", "", name.lower())
