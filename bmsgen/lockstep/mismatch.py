"""Finds and words the places where the C differs from the integer reference."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.results import Results
from bmsgen.fixedpoint.layout import Layout, Values
from bmsgen.pack.description import Pack


@dataclass(frozen=True)
class Mismatch:
    sample: int | None  # Counted from 0; None for what is checked before the first.
    group: str | None
    field: str
    expected: int  # By the integer reference.
    actual: int

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        places = [
            "before the first sample" if self.sample is None else f"sample {self.sample}",
            *([] if self.group is None else [f"group {self.group}"]),
            self.field,
        ]
        return f"{', '.join(places)}: the reference has {self.expected}, the C has {self.actual}"


def differing_rows(expected: NDArray[np.void], actual: NDArray[np.void]) -> Flags:
    """[rows], for results or states."""
    if not len(expected):
        return np.zeros(0, bool)
    left, right = (
        np.ascontiguousarray(records).view(np.uint8).reshape(len(records), -1)
        for records in (expected, actual)
    )
    rows: Flags = (left != right).any(axis=1)
    return rows


def compare_results(
    pack: Pack, first_row: int, expected: Results, actual: Results
) -> tuple[int, Mismatch | None]:
    """How many rows differ, and the first difference. `first_row` numbers the arrays' row 0."""
    rows = np.flatnonzero(differing_rows(expected, actual))
    if not len(rows):
        return 0, None
    row = int(rows[0])
    group = int(differing_rows(expected[row], actual[row]).argmax())
    left, right = expected[row, group], actual[row, group]
    name = next(n for n in expected.dtype.names or () if not np.array_equal(left[n], right[n]))
    # The bytes of a set such as `lost` read as one number, whose bit i is channel i.
    values = (
        int.from_bytes(side[name].tobytes(), "little") if side[name].ndim else int(side[name])
        for side in (left, right)
    )
    return len(rows), Mismatch(first_row + row, pack.groups[group].name, name, *values)


def compare_numbers(
    layout: Layout, what: str, sample: int | None, expected: Values, actual: Values
) -> Mismatch | None:
    """The first difference between two states or calibrations, which `what` names."""
    for field in layout.fields:
        left, right = np.atleast_1d(expected[field.name], actual[field.name])
        for index in map(tuple, np.argwhere(left != right)[:1].tolist()):
            group = layout.group_of(field, index[0])
            name = f"{what}.{field.name}" + (f"[{index[-1]}]" if field.length else "")
            if field.per in ("channel", "cell", "signal"):
                name += f" of {layout.owner(field, index[0])}"
            group_name = None if group is None else layout.pack.groups[group].name
            return Mismatch(sample, group_name, name, int(left[index]), int(right[index]))
    return None
