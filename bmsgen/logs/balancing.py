"""Finds which cells are balancing: from a flag per cell, bit masks, or a flag for many cells."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from bmsgen.errors import BmsgenError
from bmsgen.logs import names
from bmsgen.logs.context import Context, brief, line
from bmsgen.logs.families import families, position
from bmsgen.logs.names import Column
from bmsgen.logs.tables.table import Table
from bmsgen.pack.ranges import expand

_NOT_A_STATE = re.compile(
    r"enabl|allow|permi|switch|thresh|start|limit|trigger|target|delta|diff|time|count|total|energy"
    r"|temp|volt|resist|session|\bm?ah\b|capac|fault|error|config|setting|mode|needed|开关|允许|电压|温度"
)
_MAY_BE_FLAGS = re.compile(r"b#|balanc(es?|ing)cells?#")
_MASK = re.compile(r"mask|bit|flags|word")
_AMOUNT = re.compile(r"curr|pwm|duty|\b(num|number|no|cells)\b|电流")
_ON = (
    "true",
    "t",
    "on",
    "yes",
    "y",
    "x",
    "active",
    "balancing",
    "bal",
    "ja",
    "wahr",
    "是",
    "开",
    "开启",
)


@dataclass
class Word:
    """A column that speaks for several cells. Mask or flag is decided once all of it is seen."""

    column: Column
    bit_of_cell: NDArray[np.int64]  # -1 for a cell that it does not speak for.
    _values: dict[str, int] = field(default_factory=dict)
    _codes: list[NDArray[np.unsignedinteger]] = field(default_factory=list)
    _cells: NDArray[np.bool_] | None = None

    def add(self, column: pl.Series) -> None:
        texts = column.cast(pl.String).str.strip_chars().str.to_lowercase().fill_null("")
        for text in texts.unique(maintain_order=True):
            self._values.setdefault(text, len(self._values))
        codes = texts.replace_strict(self._values, return_dtype=pl.UInt32).to_numpy()
        self._codes.append(codes.astype(np.min_scalar_type(len(self._values))))

    def finish(self, context: Context) -> str:
        """Returns "mask" or "flag"."""
        width = int(self.bit_of_cell.max()) + 1
        texts = list(self._values)
        spelled = {text for text in texts if text}
        is_binary = len({len(t) for t in spelled}) == 1 and all(
            re.fullmatch("[01]{4,}", t) for t in spelled
        )
        is_hex = any(
            re.fullmatch(r"0x\w+|[\da-f]*(\d[a-df]|[a-f]\d)[\da-f]*|0\d{3,}", t) for t in texts
        )
        numbers = [_number(text, 2 if is_binary else 16 if is_hex else 10) for text in texts]
        is_amount = self.column.says(_AMOUNT) and not any(t.startswith("0x") for t in texts)
        is_amount |= any(re.fullmatch(r"[1-9]\d?([ ,;|]+[1-9]\d?)+", t) for t in texts)  # Of cells.
        looks_like_mask = (
            not is_amount and not self.column.unit and (is_binary or is_hex or max(numbers) > 3)
        )
        kind = context.stated.balancing_kind or (
            "mask" if self.column.says(_MASK) or looks_like_mask else None
        )
        kind = kind or context.remembered.balancing_kind or "flag"
        self._cells = np.zeros((len(numbers), len(self.bit_of_cell)), bool)
        for cells, number in zip(self._cells, numbers, strict=True):
            mask = (
                number & (1 << width) - 1 if kind == "mask" else ((1 << width) - 1) * (number != 0)
            )
            packed = np.frombuffer(mask.to_bytes(width // 8 + 1, "little"), np.uint8)
            cells[:] = np.unpackbits(packed, bitorder="little")[self.bit_of_cell]  # The last is 0.
        self._codes = [np.concatenate(self._codes)]
        return kind

    def cells(self, rows: NDArray[np.int64]) -> NDArray[np.bool_]:
        assert self._cells is not None
        return self._cells.take(self._codes[0][rows], axis=0)


@dataclass
class Balancing:
    flags: dict[int, Column] = field(default_factory=dict)  # By the index of the cell.
    words: list[Word] = field(default_factory=list)

    def finish(self, context: Context) -> None:
        columns = [*self.flags.values(), *(word.column for word in self.words)]
        if not columns:
            return
        how = "a flag for each cell"
        if kinds := {word.finish(context) for word in self.words}:
            kind, other = ("mask", "flag") if "mask" in kinds else ("flag", "mask")
            context.record(balancing_kind="mask" if kind == "mask" else None)
            how = (
                "a mask whose lowest bit is the first cell"
                if kind == "mask"
                else "a flag for all its cells"
            )
            how += f" (if not, add {line('balancing_kind', other)})"
        context.tell(f"Balancing: {brief([column.name for column in columns])}, {how}.")


def is_on(table: Table, column: pl.Series) -> NDArray[np.bool_]:
    on = table.numbers(column).fill_nan(0).fill_null(0) != 0
    if column.dtype in (pl.String, pl.Categorical):
        on |= (
            column.cast(pl.String).str.strip_chars().str.to_lowercase().is_in(_ON).fill_null(False)
        )
    return on.to_numpy()


def find_balancing(table: Table, cells: Sequence[Column], context: Context) -> Balancing:
    columns = _columns(table, cells, context)
    if not columns or not cells:
        return Balancing()
    # Bits and numbers count all the cells in the file, also those that are left out.
    kin = next((f for f in families(table.columns.all) if set(f) >= set(cells)), list(cells))
    rank = {column: at for at, column in enumerate(kin)}
    ranks = np.array([rank[cell] for cell in cells])

    by_name = {c.key: c for c in columns}
    named = {at: by_name.get(names.parse(f"balancing {c.name}").key) for at, c in enumerate(cells)}
    if any(named.values()):
        return Balancing({at: column for at, column in named.items() if column})
    numbered = [column for column in columns if column.numbers]
    family = max(families(numbered), key=len, default=[])
    places = {position(column): column for column in family}
    if len(family) == len(kin):
        return Balancing({at: family[r] for at, r in enumerate(ranks)})
    per_cell = {at: places[position(c)] for at, c in enumerate(cells) if position(c) in places}
    if per_cell and (2 * len(family) > len(kin) or _are_flags(table, family)):
        return Balancing(per_cell)
    if len(family) < 2:
        best = max(columns, key=lambda column: (column.says(_MASK), not column.says(_AMOUNT)))
        return Balancing(words=[Word(best, ranks)])

    modules = [position(column)[:-1] for column in kin]
    if len(set(modules)) == len(family):
        sizes = [modules.count(module) for module in dict.fromkeys(modules)]
    else:
        even = len(kin) // len(family) if len(kin) % len(family) == 0 else 0
        size = even or next((n for n in (8, 16, 32, 64) if n * len(family) >= len(kin)), len(kin))
        sizes = [size] * len(family)
    words = []
    for column, size, end in zip(family, sizes, np.cumsum(sizes), strict=True):
        bits = ranks - (end - size)
        words.append(Word(column, np.where((bits >= 0) & (bits < size), bits, -1)))
    return Balancing(words=words)


def _columns(table: Table, cells: Sequence[Column], context: Context) -> list[Column]:
    if (known := context.setting("balancing")) is not None:
        found = {name: table.columns.find(name) for name in expand(known)}
        if missing := [name for name, column in found.items() if not column]:
            if context.stated.balancing and cells:
                raise BmsgenError(
                    f"{table.name}: lacks {brief(missing)}. Correct `balancing` under [log] in "
                    "pack.toml, or set it to [] for none."
                )
        else:
            return [column for column in found.values() if column]
    cell_templates = {"balancing" + cell.template for cell in cells}
    return [
        column
        for column in table.columns.all
        if column.template in cell_templates
        or (_MAY_BE_FLAGS.fullmatch(column.template) and _holds_flags(table, column))
        or (
            column.says(names.BALANCING)
            and (column.quantity in (None, "current") or "%" in column.header)
            and not column.says(_NOT_A_STATE, names.EXTREME)
            and (column.numbers or not re.search("shunt|bypass", column.words))
            and column not in cells
        )
    ]


def _holds_flags(table: Table, column: Column) -> bool:
    """A name as short as B_1 could be anything, so a look at the first such column decides."""
    first = next(other for other in table.columns.all if other.template == column.template)
    return not column.unit and bool(np.isin(np.nan_to_num(table.samples([first])), (0, 1)).all())


def _are_flags(table: Table, family: Sequence[Column]) -> bool:
    """Flags for a few cells only, rather than a word for each module."""
    return (
        family[0].says(names.CELL)
        or family[0].template == "b#"
        or (table.schema[family[0].header] == pl.Boolean)
    )


def _number(text: str, base: int) -> int:
    if text in _ON or re.search(r"^(?!not|no |in|off).*(balancing|active|charg)", text):
        return 1
    try:
        return int(text.replace(" ", ""), 0 if text.startswith("0b") and len(text) > 4 else base)
    except ValueError:
        pass
    try:
        return math.ceil(abs(float(re.sub(r"\s*m?a$|%$", "", text).replace(",", "."))))
    except (ValueError, OverflowError):
        return 0
