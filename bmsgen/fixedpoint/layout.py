"""The stored numbers of a calibration or a state, declared once.

The C structs, the const table, the images, the loaders' range checks, the NumPy types and the
datasheet all follow from these tables.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bmsgen.detectors.channels import Integers, channel_spans, group_sizes
from bmsgen.fixedpoint.ranges import CType, Range
from bmsgen.pack.description import Pack

Scope = Literal["group", "channel", "pack"]
Values = dict[str, Integers]


@dataclass(frozen=True)
class Field:
    """In C: `groups[g].name`, `channels[c].name`, or a plain array `name` for the whole pack."""

    name: str
    type: CType
    per: Scope
    meaning: str
    limits: tuple[int, int] | None = None  # What the loaders accept; by default the whole type.
    length: int | None = None  # Makes it an array. Required for the whole pack.

    def __post_init__(self) -> None:
        assert self.range.fits(self.type), f"{self.name} does not fit {self.type}"
        assert self.per != "pack" or self.length, f"{self.name} needs a length"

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

    def __getitem__(self, name: str) -> Field:
        return next(field for field in self.fields if field.name == name)

    def members(self, per: Scope) -> list[Field]:
        """In the order of the C struct: widest first, which leaves no padding between them."""
        return sorted((f for f in self.fields if f.per == per), key=lambda field: -field.width)

    def records(self, per: Scope) -> int:
        sizes = group_sizes(self.pack)
        return {"group": len(sizes), "channel": sum(sizes), "pack": 1}[per]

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
        parts = []
        for per in ("group", "channel", "pack"):
            members = [(f.name, f.type, (f.numbers,)) for f in self.members(per)]
            if members:
                parts.append((per, np.dtype(members, align=True), (self.records(per),)))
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
            array, accepted = values[field.name], field.range
            for index in np.argwhere((array < accepted.low) | (array > accepted.high))[:1]:
                return (
                    f"{field.name} of {self.owner(field, int(index[0]))} is "
                    f"{array[tuple(index)]}, outside {accepted.low} to {accepted.high}"
                )
        return None

    def group_of(self, field: Field, record: int) -> int | None:
        if field.per == "channel":
            return next(g for g, span in enumerate(channel_spans(self.pack)) if record < span.stop)
        return record if field.per == "group" else None

    def owner(self, field: Field, record: int) -> str:
        if field.per == "channel":
            return (self.pack.cells + self.pack.probes)[record]
        return f"group {self.pack.groups[record].name}" if field.per == "group" else "the pack"

    def encode(self, values: Values) -> bytes:
        record = np.zeros((), self.dtype)
        for name, array in values.items():
            record[name] = array
        return record.tobytes()

    def decode(self, payload: bytes) -> Values:
        record = np.frombuffer(payload, self.dtype)[0]
        return {field.name: record[field.name].astype(np.int64) for field in self.fields}
