"""The first rows of a table, and its columns' names: what most is guessed from."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from bmsgen.logs.containers import Floats, without_sentinels
from bmsgen.logs.names import Column, columns_of
from bmsgen.logs.notes import brief
from bmsgen.logs.read.numbers import as_texts
from bmsgen.logs.read.table import Table
from bmsgen.pack.description import Signal
from bmsgen.pack.ranges import NAMELESS, expand


class Head:
    def __init__(self, table: Table) -> None:
        self.table, self.origin = table, table.origin
        self.known, self.notes = self.origin.known, self.origin.notes
        columns = columns_of(tuple(table.schema))
        self.columns, self.find = columns.all, columns.find
        self.likeliest: dict[Signal, list[Column]] = {}  # Families, once they have been guessed.
        self._trained = self.known.trained_columns
        self._peeked: dict[str, pl.Series] = {}

    def peek(self, columns: Sequence[Column]) -> list[pl.Series]:
        """Each may cost as much as reading it whole, so ask for few."""
        if new := list(dict.fromkeys(c.header for c in columns if c.header not in self._peeked)):
            self._peeked.update(zip(new, self.table.head.fetch(new), strict=True))
        return [self._peeked[column.header] for column in columns]

    def texts(self, column: Column) -> pl.Series:
        """Without the empty fields."""
        texts = as_texts(self.peek([column])[0])
        return texts.filter(texts != "")

    def samples(self, columns: Sequence[Column]) -> Floats:
        """[rows, columns], with NaN where there is no number."""
        values = np.array([self.table.numbers(c).to_numpy() for c in self.peek(columns)]).T
        return without_sentinels(values)

    def values(self, column: Column) -> Floats:
        return self.samples([column])[:, 0]

    def some(self, family: Sequence[Column]) -> Floats:
        return self.samples(some_of(family))

    def look_further(self) -> None:
        """For a log that starts before its sensors do."""
        self.table.look_further()
        self._peeked.clear()
        self.likeliest.clear()

    def named(self, key: str) -> list[Column] | None:
        """The columns that a setting names, if there is one and the table has them all."""
        setting = self.known.setting(key)
        names = expand(setting) if isinstance(setting, tuple) else [setting] * bool(setting)
        found = [column for name in names if (column := self.find(name))]
        return found if setting is not None and len(found) == len(names) else None

    def listing(self) -> str:
        return brief([c.header for c in self.columns if not NAMELESS.fullmatch(c.name)])

    def is_as_trained(self, column: Column) -> bool:
        """Whether the training log had it with this label; where that is not known, with none."""
        if not self._trained.all:
            return not column.unit and column.offset is None
        former = self._trained.find(column.header, column.quantity)
        return bool(former and (former.unit, former.offset) == (column.unit, column.offset))

    def were_in_training(self, columns: Sequence[Column]) -> bool:
        return all(self._trained.find(column.header) for column in columns)


def some_of(columns: Sequence[Column], count: int = 12) -> list[Column]:
    """Enough of a family to judge it by: its first few, which are seldom unused, and a spread."""
    spread = np.linspace(0, len(columns) - 1, count).round().astype(int)
    return [columns[at] for at in sorted({*spread, *range(4)}) if 0 <= at < len(columns)]
