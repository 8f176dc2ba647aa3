"""The parts of a column's name that can say which string of a bank it belongs to."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from bmsgen.logs import names
from bmsgen.logs.guess.current import named_currents
from bmsgen.logs.known import Known
from bmsgen.logs.names import Column
from bmsgen.pack.ranges import MAX_COLUMNS
from bmsgen.pack.settings import StringMarks

Marks = frozenset[str]

_MAY_HAVE_A_LETTER = re.compile(r"rack|string|str|bank|cluster|branch|bms|bat(t|tery)?|pack")
_OF_A_CHANNEL = re.compile(r"(cell|volt|spannung|zelle|单体|电芯|电压).*|[vu]|vol|[cv]{2}|[uv]cell")


@lru_cache(maxsize=2 * MAX_COLUMNS)
def marks_of(column: Column) -> Marks:
    """Its words, each with the number after it: Rack2_V_7 has only "rack 2"."""
    marks: list[str] = []
    for token in column.tokens:
        is_letter = len(token) == 1 and marks and _MAY_HAVE_A_LETTER.fullmatch(marks[-1])
        if token.isdecimal() or is_letter:
            own = f" {int(token) if token.isdecimal() else token}"
            if not marks or " " not in marks[-1]:
                marks[-1:] = ["".join(marks[-1:]) + own]
        else:
            marks.append(token)
    return frozenset(mark for mark in marks if not _OF_A_CHANNEL.fullmatch(mark.partition(" ")[0]))


def shared_marks(columns: Iterable[Column]) -> Marks:
    return frozenset.intersection(*map(marks_of, columns))


def telling_marks(strings: Sequence[Sequence[Column]]) -> list[Marks]:
    """The marks that set each string's cells apart. All are empty unless every string has some."""
    shared = [shared_marks(cells) for cells in strings]
    common = frozenset.intersection(*shared)
    telling = [own - common for own in shared]
    is_borne_by_another = any(
        own <= marks_of(cell)
        for own, cells in zip(telling, strings, strict=True)
        for others in strings
        if others is not cells
        for cell in others
    )
    return [Marks()] * len(strings) if is_borne_by_another else telling


def as_stored(marks: Sequence[Marks], index: int) -> StringMarks:
    others = (tuple(sorted(own)) for at, own in enumerate(marks) if at != index and own)
    return StringMarks(own=tuple(sorted(marks[index])), others=tuple(others))


def columns_of_string(columns: Sequence[Column], known: Known) -> list[str]:
    """The headers that a string is read from: its own, and those of no string, such as the time.

    A current or a probe of no string is left out too, so that no string takes it for its own.
    """
    marks = known.training.string
    assert marks
    own, others = frozenset(marks.own), [frozenset(other) for other in marks.others]
    stated = (*known.wanted.values(), *known.extra.values())
    asked = [name for of_signal in stated for name in of_signal]
    asked += filter(None, map(known.setting, ("current", "opposite_current")))
    keys, currents = {names.parse(name).key for name in asked}, set(named_currents(columns))
    guesses_probes = "temperature" not in known.wanted

    def is_read(column: Column) -> bool:
        found = marks_of(column)
        if column.key in keys or (own and own <= found):
            return True
        is_probe = guesses_probes and column.numbers and column.is_temperature
        return not (is_probe or column in currents or any(map(found.issuperset, others)))

    return [column.header for column in columns if is_read(column)]
