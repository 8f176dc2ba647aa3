"""What the readers of formats ask about names."""

import re
from collections.abc import Sequence

from bmsgen.logs import names
from bmsgen.logs.read.origin import Vocabulary
from bmsgen.logs.read.signals import Kind, Signal

_MEASURED: tuple[Kind, ...] = ("voltage", "temperature", "current")
# Words of signals that ask for balancing, allow it or configure it, and do not report it.
_NOT_A_BALANCING_STATE = (
    "req|cmd|command|activate|allow|permit|thresh|algorithm|default|strategy|target|limit|"
    "count|time|err|fault|fail|inhibit|disable|inactive|done|complete|need|resist|temp|curr"
)
_INDEX = re.compile("(?i)(cell|module|sensor|thermistor|slave)_?(id|index|idx|number|num|no)$")
_SUMMARY = re.compile("(?i)min|max|high|low|avg|mean")


def kind_of(signal: Signal) -> Kind | None:
    """None for a signal that is of no use to a detector."""
    column = names.parse(signal.name.rpartition(".")[2] + f" [{signal.unit}]" * bool(signal.unit))
    if signal.unit and column.quantity:
        return next((kind for kind in _MEASURED if kind == column.quantity), None)
    if re.search("valid|vld", column.words):
        return "validity"
    if column.says(names.BALANCING):
        return None if re.search(_NOT_A_BALANCING_STATE, column.words) else "balancing"
    if 0 < signal.bits < 7 or len(signal.meanings) > 3:
        return None
    if "curr" in column.words or column.quantity == "current":
        return "current"
    if column.says(names.TEMPERATURE):
        return "temperature"
    if column.says(names.VOLTAGE, names.CELL) and not column.says(names.NOT_A_READING):
        return "voltage"
    return "number" if column.numbers and not signal.unit else None


def _index_among(signals: Sequence[str]) -> str | None:
    """Not the number of the highest or the lowest cell."""
    indexes = [name for name in signals if _INDEX.search(name)]
    return indexes[0] if len(indexes) == 1 and not any(map(_SUMMARY.search, signals)) else None


def _count_familiar(text: str) -> int:
    patterns = (names.VOLTAGE, names.CELL, names.TEMPERATURE)
    words = [word for pattern in patterns for word in pattern.finditer(text.casefold())]
    return sum(not word[0].isascii() for word in words) + text.count("°") + text.count("℃")


VOCABULARY = Vocabulary(
    count_familiar=_count_familiar,
    has_unit=lambda header: bool(names.parse(header).unit),
    holds_codes=lambda header: names.parse(header).says(names.BALANCING),
    kind_of=kind_of,
    index_among=_index_among,
)
