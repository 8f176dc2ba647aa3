"""A signal of a DBC, or a channel of an MDF file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from bmsgen.pack.units import QUANTITY, unit_of

Kind = Literal["voltage", "temperature", "current", "number", "validity", "balancing"]

NO_READING = re.compile(
    r"(?i)invalid|not.?(valid|avail|ok|ready|connected)|unavail|\b(sna|n/?a|nok)\b|"
    "err|fault|fail|init|unknown|undefined"
)


@dataclass(frozen=True)
class Signal:
    name: str
    source_unit: str = ""
    bits: int = 0  # 0 where the width says nothing, as for a float.
    meanings: Mapping[int, str] = field(default_factory=dict)
    kind: Kind | None = None  # As the Vocabulary has it; None for a signal that is of no use.

    @property
    def unit(self) -> str:
        known = unit_of(self.source_unit)
        return known if known and QUANTITY[known] != "other" else self.source_unit.strip(" _-")

    @property
    def is_reading(self) -> bool:
        """A value to be scaled, and not a code."""
        return self.kind not in (None, "validity", "balancing")


def numbers_in(name: str) -> tuple[int, ...]:
    return tuple(int(digits) for digits in re.findall("[0-9]+", name))


def family(name: str) -> str:
    """What `Cell_01` and `Cells_30` share."""
    return re.sub(r"s?[^a-z0-9]*[0-9]+|[^a-z0-9]", "", name.lower())
