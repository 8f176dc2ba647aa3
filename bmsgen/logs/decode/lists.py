"""A field that holds a list of values, as GB/T 32960 telemetry has, becomes a column for each."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from bmsgen.logs.names import Column
from bmsgen.logs.read.table import Table, check_width
from bmsgen.pack.units import labelled

NUMPY_TYPE = r"np\.\w+\(([^)]*)\)"
_SUBSYSTEM = r"(^|[|;,\s\[])\d+:"


def with_lists_expanded(table: Table, lengths: dict[Column, int]) -> Table:
    check_width(table.origin, sum(lengths.values()))

    def frames() -> Iterator[pl.DataFrame]:
        for rows in table.frames(max(1, 1_000_000 // sum(lengths.values()))):
            wide = {column.name: column for column in rows}
            for column, length in lengths.items():
                wide |= _columns(table, wide.pop(column.header), column, length)
            yield pl.DataFrame(wide)

    return table.reshaped(frames(), keeps_rows=True)


def items_of(column: pl.Series) -> pl.Series:
    if isinstance(column.dtype, pl.Array | pl.List):
        return column.arr.to_list() if isinstance(column.dtype, pl.Array) else column
    texts = column.cast(pl.String).str.replace_all(NUMPY_TYPE, "$1")
    texts = texts.str.replace_all(_SUBSYSTEM, "$1")
    texts = texts.str.replace_all("(?i)true", "1").str.replace_all("(?i)false", "0")
    texts = texts.str.replace_all(r"[\[\](){}'\"]", "")
    # Beside another separator, a comma between digits is a decimal mark.
    has_other = texts.str.contains(r"\d,\d+[;|_ ]-?\d+,\d+([;|_ ]|$)").fill_null(False)
    texts = texts.str.replace_all(",", ".", literal=True).zip_with(has_other, texts)
    return texts.str.strip_chars(" ,;|_").str.replace_all(r"\s*[,;|_/]\s*|\s+", ",").str.split(",")


def _columns(table: Table, lists: pl.Series, column: Column, length: int) -> dict[str, pl.Series]:
    items = items_of(lists)
    lengths = items.list.len().fill_null(0)
    if ((lengths != length) & (lengths > 1)).any():
        table.origin.warn(
            f"some lists in {column.name} do not have the usual {length} values. "
            "Which are missing is not known, so all in those rows count as invalid."
        )
    grid = np.full((length, len(lists)), np.nan)
    if len(whole := (lengths == length).arg_true()):
        values = table.numbers(items.gather(whole).explode().alias(""))
        grid[:, whole.to_numpy()] = values.to_numpy().reshape(-1, length).T
    return {
        labelled(f"{column.name}_{number}", column.unit): pl.Series(row, nan_to_null=True)
        for number, row in enumerate(grid, 1)
    }
