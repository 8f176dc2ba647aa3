"""What decoding obeys: a description, resolved to the columns of one table."""

from dataclasses import dataclass

from bmsgen.logs.containers import Integers
from bmsgen.pack.description import Signal
from bmsgen.pack.units import Unit


@dataclass(frozen=True)
class Channel:
    header: str
    unit: Unit
    validity: tuple[str, bool] | None = None  # A flag, and whether it is on for a valid reading.


@dataclass(frozen=True)
class Time:
    headers: tuple[str, ...]  # Empty where the rows are a stated period apart.
    is_count: bool = False  # Numbers, whose unit only the whole column shows.
    format: str | None = None


@dataclass(frozen=True)
class Balancing:
    flags: dict[str, str]  # By cell: the header of its flag.
    # By header of a flag or mask for several cells: each cell's bit, or -1 if it has none there.
    words: dict[str, Integers]
    is_marked_by_minus: bool = True


@dataclass(frozen=True)
class Layout:
    time: Time
    channels: dict[Signal, dict[str, Channel]]  # By the names that the pack knows them by.
    typical_V: float | None
    current: tuple[str, ...]  # The column if there is one, then any that counts the other way.
    balancing: Balancing
    surroundings: dict[str, Channel]
    no_reading: tuple[float, ...]
