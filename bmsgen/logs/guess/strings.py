"""Finds a bank's parallel strings: currents whose names say which cells they flow through."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.guess.current import named_currents
from bmsgen.logs.guess.head import Head
from bmsgen.logs.guess.marks import Marks, marks_of, shared_marks
from bmsgen.logs.names import Column
from bmsgen.logs.notes import Notes, brief, line, listed
from bmsgen.logs.read.folders import natural
from bmsgen.pack.description import MIN_CELLS
from bmsgen.pack.file import Channels, StringTables
from bmsgen.pack.ranges import compact, toml_value
from bmsgen.pack.settings import LogSettings

# These are in series as often as in parallel.
_OF_A_MODULE = re.compile(r"(module?|mod|m|slave|cmu|bmu|csc|segment|seg|stack|board|ic|模组) .*")
_OF_A_STRING = re.compile(r"(rack|string|cluster|簇) .*")
# foxBMS numbers its channels straight through its strings, which are all alike.
_FOXBMS_CHANNEL = re.compile(r"(.*\.)?Cell(Voltage|Temperature)_\d{3}")


@dataclass(frozen=True)
class FoundString:
    name: str
    marks: Marks = Marks()
    tables: StringTables = StringTables()  # What the marks cannot tell.


class SeveralStrings(BmsgenError):
    """The log is a bank's. Those commands that take banks read it again as one."""


class Survey:
    """Gathers the columns of a log's tables."""

    def __init__(self) -> None:
        self.columns: dict[Column, None] = {}
        self._unused: set[Column] = set()

    def add(self, head: Head) -> bool:
        """Whether any of its columns is new."""
        new = [column for column in head.columns if column not in self.columns]
        self.columns |= dict.fromkeys(new)
        if len(_foxbms_currents(self.columns)) > 1:
            channels = [column for column in new if _FOXBMS_CHANNEL.fullmatch(column.name)]
            self._unused |= {c for c in channels if not np.nan_to_num(head.values(c)).any()}
        return bool(new)

    def strings(self) -> list[FoundString]:
        """Empty unless there are several."""
        if len(currents := named_currents(self.columns)) < 2:
            return []
        found = _marked_strings(currents, _cells(self.columns)) or self._foxbms_strings()
        return sorted(found, key=lambda string: natural(string.name))

    def cells_of_no_string(self, strings: Sequence[FoundString]) -> list[Column]:
        cells = _cells(self.columns)
        owned = {c for c in cells if any(string.marks <= marks_of(c) for string in strings)}
        templates = {cell.template for cell in owned}
        return [cell for cell in cells if cell.template in templates and cell not in owned]

    def _foxbms_strings(self) -> list[FoundString]:
        currents = _foxbms_currents(self.columns)
        own = [column for column in self.columns if _FOXBMS_CHANNEL.fullmatch(column.name)]
        cells, probes = (
            self._fitted([c for c in own if c.is_temperature == is_probe])
            for is_probe in (False, True)
        )
        count = len(currents)
        if count < 2 or not cells or len(cells) % count or len(probes) % count:
            return []

        def share(channels: list[Column], index: int) -> Channels:
            size = len(channels) // count
            return Channels(columns=tuple(c.name for c in channels[index * size :][:size]))

        return [
            FoundString(
                f"String{index}",
                tables=StringTables(
                    log=LogSettings(current=current.name),
                    cells=share(cells, index),
                    probes=share(probes, index),
                ),
            )
            for index, current in enumerate(currents)
        ]

    def _fitted(self, channels: list[Column]) -> list[Column]:
        """Of one message, and without the places that its last frame has to spare."""
        channels = [column for column in channels if column.template == channels[-1].template]
        channels.sort(key=lambda column: column.numbers)
        while channels and channels[-1] in self._unused:
            channels.pop()
        return channels


def _foxbms_currents(columns: Collection[Column]) -> list[Column]:
    """Of String0, String1 and so on."""
    currents, found = named_currents(columns), list[Column]()
    while own := [c for c in currents if f"string {len(found)}" in marks_of(c)]:
        found.append(own[0])
    return found


def _cells(columns: Iterable[Column]) -> list[Column]:
    """By their names alone."""
    return [
        column
        for column in columns
        if column.numbers
        and column.quantity in (None, "voltage")
        and (column.unit or column.says(names.VOLTAGE, names.CELL))
        and not column.says(names.SUMMARY, names.NOT_A_READING, names.BALANCING)
        and not column.is_temperature
    ]


def _marked_strings(currents: Sequence[Column], cells: Sequence[Column]) -> list[FoundString]:
    bearers: dict[str, set[Column]] = {}
    for cell in cells:
        for mark in marks_of(cell):
            bearers.setdefault(mark, set()).add(cell)
    members: dict[Marks, set[Column]] = {}
    for current in currents:
        if marks := marks_of(current).intersection(bearers):
            own = set.intersection(*(bearers[mark] for mark in marks))
            if max(Counter(cell.template for cell in own).values(), default=0) >= MIN_CELLS:
                members[marks] = own
    # The current of the whole bank covers several strings.
    finest = {
        frozenset(own): marks
        for marks, own in members.items()
        if not any(other < own for other in members.values())
    }
    if len(finest) < 2 or sum(map(len, finest)) > len(frozenset.union(*finest)):
        return []
    common = shared_marks(cell for own in finest for cell in own)
    telling = {own: marks - common for own, marks in finest.items()}
    if any(_OF_A_MODULE.fullmatch(mark) for marks in telling.values() for mark in marks):
        return []
    return [
        FoundString(_spelled(marks, min(cell.name for cell in own)), marks)
        for own, marks in telling.items()
    ]


def _spelled(marks: Marks, channel: str) -> str:
    """As that channel's name has them."""
    patterns = (r"[\W_]*0*".join(map(re.escape, mark.split())) for mark in marks)
    places = [re.search(pattern, channel, re.IGNORECASE) for pattern in patterns]
    spans = [place.span() for place in places if place]
    if len(spans) < len(marks):
        return " ".join(sorted(marks))
    return channel[min(spans)[0] : max(spans)[1]]


def several_strings(log: str, strings: Sequence[FoundString]) -> SeveralStrings:
    return SeveralStrings(
        f"{log}: holds parallel strings ({listed([string.name for string in strings])}), and this "
        "job takes one. Name that string's `columns` under [cells] and [probes] in a pack.toml, "
        "and its `current` under [log]. Naming only the current takes all cells as one string."
    )


def point_out_currents(
    headers: Iterable[str], cells: Sequence[str], log: LogSettings, notes: Notes
) -> None:
    """Where a log was read as one string, with a current that was guessed."""
    used = [names.parse(name) for name in (log.current, log.opposite_current) if name]
    keys, own_cells = {column.key for column in used}, [names.parse(cell) for cell in cells]
    currents = named_currents(map(names.parse, headers))
    others = [column for column in currents if column.key not in keys]
    templates = Counter(column.template for column in currents)
    numbered = [column for column in currents if templates[column.template] > 1]
    racks = {mark for cell in own_cells for mark in marks_of(cell) if _OF_A_STRING.fullmatch(mark)}
    if 1 < len(numbered) <= len(cells) // MIN_CELLS or len(racks) > 1:
        signs = brief([column.name for column in numbered]) or listed(sorted(racks))
        taken = f", with the current {used[0].name}" if used else ""
        notes.ask(
            f"Are there parallel strings, as {signs} suggest? All cells were read as one "
            f"string{taken}. If so, {how_to_state_strings(own_cells, numbered)}. If not, put "
            f"{line('current', log.current or '')}."
        )
    elif others and used:
        notes.tell(
            f"Not used as the current: {brief([column.name for column in others])}. "
            f"To use one instead, put {line('current', others[0].name)}."
        )


def how_to_state_strings(cells: Sequence[Column], currents: Sequence[Column]) -> str:
    share = compact([cell.name for cell in cells[: len(cells) // max(len(currents), 2)]])[:4]
    current = toml_value(currents[0].name if currents else "NAME")
    return (
        f"give each a table in pack.toml, such as [strings.first] with `log.current = {current}` "
        f"and `cells.columns = {toml_value(share)}`"
    )
