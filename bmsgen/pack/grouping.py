"""Proposes groups: the modules where names have them, otherwise consecutive runs."""

from collections.abc import Sequence
from itertools import accumulate, groupby

from bmsgen.errors import BmsgenError
from bmsgen.pack.description import MAX_GROUP_SIZE, MIN_GROUP_SIZE, Group, Signal

_USUAL_SIZES = (12, 11)
_LARGEST_KEPT_WHOLE = 18
_LARGEST_MODULE = 32
_SMALLEST_TRACEABLE = 3  # If two channels differ, nothing tells which is at fault.


def consecutive_groups(
    channels: Sequence[str], signal: Signal, size: int | None = None
) -> list[Group]:
    """Runs of `size` channels, or near-equal runs of about a dozen."""
    return [
        Group(name=f"{signal}-{number}", signal=signal, channels=run)
        for number, run in enumerate(_runs(channels, size), 1)
    ]


def module_groups(channels: Sequence[str], modules: Sequence[str], signal: Signal) -> list[Group]:
    """A group per module. Modules with too few channels are pooled, and large ones are cut."""
    members = [
        (module, tuple(channel for _, channel in pairs))
        for module, pairs in groupby(zip(modules, channels, strict=True), lambda pair: pair[0])
    ]
    sizes = sorted(len(names) for _, names in members)
    if len(members) != len(set(modules)) or len(members) < 2:
        return consecutive_groups(channels, signal)
    if sizes[len(sizes) // 2] < _SMALLEST_TRACEABLE:
        return consecutive_groups(channels, signal)
    pooled: list[tuple[str, tuple[str, ...]]] = []
    for module, names in members:
        if pooled and min(len(names), len(pooled[-1][1])) < MIN_GROUP_SIZE:
            earlier_module, earlier_names = pooled.pop()
            module, names = f"{earlier_module}+{module}", earlier_names + names
        pooled.append((module, names))
    groups = []
    for module, names in pooled:
        runs = _runs(names, None) if len(names) > _LARGEST_MODULE else [names]
        for number, run in enumerate(runs, 1):
            name = f"{signal}-module-{module}" + (f"-{number}" if len(runs) > 1 else "")
            groups.append(Group(name=name, signal=signal, channels=run))
    return groups


def check_group_size(size: int | None) -> None:
    if size is not None and not MIN_GROUP_SIZE <= size <= MAX_GROUP_SIZE:
        raise BmsgenError(
            f"a group size of {size} is not possible. Give {MIN_GROUP_SIZE} to {MAX_GROUP_SIZE}."
        )


def _runs(channels: Sequence[str], size: int | None) -> list[tuple[str, ...]]:
    check_group_size(size)
    if len(channels) < MIN_GROUP_SIZE:
        return []
    sizes = _even_sizes(len(channels)) if size is None else _fixed_sizes(len(channels), size)
    return [tuple(channels[end - n : end]) for n, end in zip(sizes, accumulate(sizes), strict=True)]


def _fixed_sizes(count: int, size: int) -> list[int]:
    whole, rest = divmod(count, size)
    if not whole or not rest:
        return [size] * whole or [rest]
    if rest >= min(size, _SMALLEST_TRACEABLE):
        return [size] * whole + [rest]
    last = size + rest
    return [size] * (whole - 1) + ([last] if last <= MAX_GROUP_SIZE else [last // 2, -(-last // 2)])


def _even_sizes(count: int) -> list[int]:
    if count <= _LARGEST_KEPT_WHOLE:
        return [count]
    runs = next((count // n for n in _USUAL_SIZES if count % n == 0), round(count / 11.5))
    size, longer = divmod(count, runs)
    return [size + 1] * longer + [size] * (runs - longer)
