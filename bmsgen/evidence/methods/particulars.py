"""What a check needs to know of a method, beyond its design."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bmsgen.evidence.tapes.tape import Tape
from bmsgen.pack.recording import Recording

# Eva must go through the image code byte by byte.
IMAGE_PATHS = {
    "read_number": 9,
    **dict.fromkeys(("crc_bytes", "encode", "decode", "in_range"), 9999),
}


class Argument(NamedTuple):
    """Why an alarm that Eva cannot decide is false."""

    function: str
    alarm: str
    texts: tuple[str, ...]  # A part of each line that it covers.
    reason: str


# Of the runtime's `square_root`, which several methods call.
SQUARE_ROOT = Argument(
    "square_root",
    "unsigned overflow",
    ("(above - below)",),
    "They are neighbours in a table that rises to 2^15, so the sum is at most 2^31.",
)


@dataclass(frozen=True)
class Proof:
    """Help for Eva, by the names of C functions. Precision costs time, so few of them get it."""

    contracts: Mapping[str, str]  # In ACSL. Eva checks them, and uses them even if it cannot.
    relations: tuple[str, ...]  # In these it follows relations between variables.
    paths: Mapping[str, int]  # In these it keeps so many paths apart.
    arguments: tuple[Argument, ...]


@dataclass(frozen=True)
class Guard:
    """What the method always reports, whatever it has learned. The requirements quote these."""

    cell_mV: float  # Under the median of the others.
    probe_degC: float  # Over it.
    within_s: int
    runaway_degC_per_s: float
    runaway_voltage_percent: int  # That a cell has lost.
    runaway_within_s: int


@dataclass(frozen=True)
class Particulars:
    proof: Proof
    # Adds calls that random numbers seldom lead to. It takes healthy rows and a seed.
    record_episode: Callable[[Tape, Recording, int], None] | None = None
    guard: Guard | None = None
