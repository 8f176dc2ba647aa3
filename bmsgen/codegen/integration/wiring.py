"""Finds each channel's place in a firmware's arrays from the numbers in its name."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bmsgen.errors import BmsgenError
from bmsgen.logs.names import parse
from bmsgen.pack.description import Pack

# foxBMS's own DBC counts from 0, whether or not channel 0 is in the model.
_FOXBMS_NAME = re.compile(r"(.*\.)?Cell(Voltage|Temperature)_\d{3}")


@dataclass(frozen=True)
class Place:
    name: str
    numbers: tuple[int, ...]  # From 0: (channel), (module, channel) or (string, module, channel).


@dataclass(frozen=True)
class Wiring:
    places: tuple[Place, ...]
    is_by_name: bool = True  # Otherwise by the model's order, as the names tell nothing.

    @property
    def depth(self) -> int:
        return len(self.highest)

    @property
    def highest(self) -> tuple[int, ...]:
        return tuple(map(max, zip(*(place.numbers for place in self.places), strict=True)))


def wire(
    names: Sequence[str], first_number: int | None, max_depth: int, is_a_string: bool = False
) -> Wiring:
    """`first_number` is what the log calls the first channel; None looks for a channel 0."""
    numbers = [parse(name).numbers for name in names]
    if len(set(map(len, numbers))) == 1 and len(set(numbers)) == len(names):
        levels = list(zip(*numbers, strict=True))
        # Numbers that all names share, as in "BMS1_Cell7" or "Cell7_u16", do not locate a channel.
        while len(levels) > 1 and len(set(levels[-1])) == 1:
            levels.pop()
        if len(set(levels[0])) > 1 and len(set(levels[-1])) == len(names):
            levels = levels[-1:]  # The channels count on from module to module.
        while len(levels) > 1 and (
            set(levels[0]) in ({0}, {1}) or (is_a_string and len(set(levels[0])) == 1)
        ):
            levels.pop(0)
        firsts = [0 if 0 in level else 1 for level in levels]
        if first_number is not None:
            firsts[-1] = min(firsts[-1], first_number)
        elif all(_FOXBMS_NAME.fullmatch(name) for name in names):
            firsts[-1] = 0
        if len(levels) <= max_depth:
            shifted = (
                [n - first for n in level] for level, first in zip(levels, firsts, strict=True)
            )
            return Wiring(tuple(map(Place, names, zip(*shifted, strict=True))))
    return Wiring(tuple(Place(name, (i,)) for i, name in enumerate(names)), is_by_name=not names)


def check_alike(strings: Mapping[str, Pack]) -> None:
    """One table of places serves all strings, so their channels must be numbered alike."""
    if not strings:
        return
    (first_name, first), *others = strings.items()
    for index, (name, pack) in enumerate(others, 1):
        for ours, theirs in ((first.cells, pack.cells), (first.probes, pack.probes)):
            steps = {_step(*pair) for pair in zip(ours, theirs, strict=True)}
            # The last number is the same in each string, or else counts on through them.
            if len(steps) > 1 or any(
                step[-1:] not in ((), (0,), (index * len(ours),)) for step in steps
            ):
                raise BmsgenError(
                    f"the channels of {name} are numbered otherwise than those of {first_name}, "
                    "and the adapter has one table of places. Watch the same ones in each string."
                )


def _step(ours: str, theirs: str) -> tuple[int, ...]:
    return tuple(b - a for a, b in zip(parse(ours).numbers, parse(theirs).numbers, strict=False))
