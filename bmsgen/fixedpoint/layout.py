"""The stored numbers of a calibration or a state, declared once.

The C structs, the const table, the images, the loaders' range checks, the NumPy types and the
datasheet all follow from these tables.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from bmsgen.detectors.channels import Integers, channel_spans
from bmsgen.fixedpoint.ranges import CType, Range
from bmsgen.pack.description import Pack

Scope = Literal["pack", "signal", "group", "channel", "cell", "entry"]
RECORD_LENGTH = 8  # The entries in a device's record of past events.
Values = dict[str, Integers]


@dataclass(frozen=True)
class Field:
    """A member of the C struct of its scope. A name such as `guard.timer` has a stage too."""

    name: str
    type: CType
    per: Scope
    meaning: str
    limits: tuple[int, int] | None = None  # What the loaders accept; by default the whole type.
    length: int | None = None  # Makes it an array.

    def __post_init__(self) -> None:
        assert self.range.fits(self.type), f"{self.name} does not fit {self.type}"

    @property
    def stage(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def member(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def struct(self) -> str:
        """The stem of its struct's type, such as `channel`, `guard_channel` or `guard`."""
        return self.stage if self.per == "pack" else f"{self.stage}_{self.per}".lstrip("_")

    @property
    def holder(self) -> str:
        """The member of the whole that holds its struct, or the array of them."""
        return self.struct if self.per == "pack" else self.struct.replace("entry", "entrie") + "s"

    def place(self, record: object) -> str:
        """In C, below the whole: `channels[record].name` and the like."""
        if not self.struct:
            return self.member
        return f"{self.holder}{'' if self.per == 'pack' else f'[{record}]'}.{self.member}"

    @property
    def range(self) -> Range:
        return Range(*self.limits) if self.limits else Range.of(self.type)

    @property
    def numbers(self) -> int:
        """In one record."""
        return self.length or 1

    @property
    def width(self) -> int:
        return np.dtype(self.type).itemsize


@dataclass(frozen=True)
class Layout:
    pack: Pack
    fields: tuple[Field, ...]
    scratch: tuple[Field, ...] = ()  # Arrays in the C struct that no image holds.
    version: int = 1  # Of its image's format.

    def __getitem__(self, name: str) -> Field:
        return next(field for field in self.fields if field.name == name)

    def members(self, struct: str) -> list[Field]:
        """In the order of the C struct: widest first, which leaves no padding between them."""
        return sorted((f for f in self.fields if f.struct == struct), key=lambda f: -f.width)

    @property
    def structs(self) -> list[list[Field]]:
        """The members of each. The small structs come first, where they are quickest to reach."""
        in_order = sorted(self.fields, key=lambda field: get_args(Scope).index(field.per))
        return [
            self.members(struct) for struct in dict.fromkeys(f.struct for f in in_order) if struct
        ]

    @property
    def arrays(self) -> list[Field]:
        """Those of the whole pack that belong to no stage, and so to no struct."""
        return self.members("")

    def records(self, per: Scope) -> int:
        cells, probes = len(self.pack.cells), len(self.pack.probes)
        counts = {"group": len(self.pack.groups), "channel": cells + probes, "cell": cells}
        return (counts | {"signal": 1 + (probes > 0), "entry": RECORD_LENGTH, "pack": 1})[per]

    def shape(self, field: Field) -> tuple[int, ...]:
        outer = () if field.per == "pack" else (self.records(field.per),)
        return outer + ((field.length,) if field.length else ())

    @cached_property
    def dtype(self) -> np.dtype[np.void]:
        """An image's payload: field after field, little-endian, with no padding."""
        return np.dtype(
            [(f.name, np.dtype(f.type).newbyteorder("<"), self.shape(f)) for f in self.fields]
        )

    @property
    def struct_bytes(self) -> int:
        """The size of the C struct where each integer is aligned to its width."""
        parts: list[tuple[str, Any, tuple[int]]] = []
        for fields in self.structs:
            members = np.dtype([(f.name, f.type, (f.numbers,)) for f in fields], align=True)
            parts.append((fields[0].holder, members, (self.records(fields[0].per),)))
        parts += [(f.name, f.type, (f.numbers,)) for f in (*self.arrays, *self.scratch)]
        return np.dtype(parts, align=True).itemsize

    def values(self, given: Mapping[str, ArrayLike]) -> Values:
        """An array for every field: zero unless given."""
        values = {field.name: np.zeros(self.shape(field), np.int64) for field in self.fields}
        for name, array in given.items():
            values[name][...] = array
        return values

    def out_of_range(self, values: Values) -> str | None:
        """The first number that the loaders would refuse, in words."""
        for field in self.fields:
            array, accepted = np.atleast_1d(values[field.name]), field.range
            if (is_outside := (array < accepted.low) | (array > accepted.high)).any():
                index = np.argwhere(is_outside)[0]
                return (
                    f"{field.name} of {self.owner(field, int(index[0]))} is "
                    f"{array[tuple(index)]}, outside {accepted.low} to {accepted.high}"
                )
        return None

    def group_of(self, field: Field, record: int) -> int | None:
        if field.per in ("channel", "cell"):
            return next(g for g, span in enumerate(channel_spans(self.pack)) if record < span.stop)
        return record if field.per == "group" else None

    def owner(self, field: Field, record: int) -> str:
        if field.per in ("channel", "cell"):
            return (self.pack.cells + self.pack.probes)[record]
        if field.per == "signal":
            return ("the cells", "the probes")[record]
        return f"group {self.pack.groups[record].name}" if field.per == "group" else "the pack"

    def encode(self, values: Values) -> bytes:
        record = np.zeros((), self.dtype)
        for name, array in values.items():
            record[name] = array
        return record.tobytes()

    def decode(self, payload: bytes) -> Values:
        record = np.frombuffer(payload, self.dtype)[0]
        return {field.name: np.array(record[field.name], np.int64) for field in self.fields}
