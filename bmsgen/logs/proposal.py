"""Completes a pack from what pack.toml says and what the log holds."""

from collections.abc import Sequence

from bmsgen.errors import BmsgenError
from bmsgen.logs.context import Context, line
from bmsgen.logs.families import modules_of, positions
from bmsgen.logs.layers import Layer
from bmsgen.logs.screening import present_channels
from bmsgen.pack.description import MIN_CELLS, Device, Group, Signal
from bmsgen.pack.file import Channels
from bmsgen.pack.grouping import consecutive_groups, module_groups
from bmsgen.pack.ranges import expand

_HIGHEST_CELL_V = 4.9


def fitting_device(stated: Device, typical_V: float | None, context: Context) -> Device:
    """Blocks of several cells need a coarser unit and a wider range than single cells."""
    given = stated.model_dump(exclude_unset=True)
    if typical_V is None or typical_V < _HIGHEST_CELL_V or "valid_cell_V" in given:
        return stated
    low, high = round(typical_V / 4), min(round(typical_V * 1.6), 65)
    context.tell(f"The cells read about {typical_V:.1f} V, so {low} to {high} V is taken as valid.")
    return Device.model_validate({"cell_unit": "mV", "valid_cell_V": (low, high)} | given)


def propose_groups(
    name: str, layers: Sequence[Layer], signal: Signal, stated: Channels, group_size: int | None,
    device: Device, context: Context,
) -> list[Group]:  # fmt: skip
    extra = context.extra.get(signal, ())
    named = stated.named()
    if named is None:
        found = {n for layer in layers for part in layer.parts for n in part.channels[signal]}
        unordered = list(found - set(extra))
        ordered = [n for _, n in sorted(zip(positions(unordered), unordered, strict=True))]
        channels = present_channels(layers, signal, ordered, device, context)
    else:
        channels = list(named)
    before = [n for n in extra if n not in channels and n in context.leading]
    after = [n for n in extra if n not in channels and n not in before]
    everything = [*before, *channels, *after]
    if signal == "voltage" and len(everything) < MIN_CELLS:
        raise BmsgenError(
            f"{name}: has {len(everything)} cell(s) with valid readings, and at least {MIN_CELLS} "
            "are needed to compare them. If it has more, check their unit, or name them, "
            f"as in {line('columns', ['V_{1..12}'], 'cells')}."
        )
    if len(everything) == 1:
        context.warn(f"Left out {everything[0]}: a lone probe has none to be compared with.")

    size = group_size or stated.group_size
    if stated.groups and not size:
        members = {group: list(expand(patterns)) for group, patterns in stated.groups.items()}
    elif not size and (modules := modules_of(channels)):
        members = {g.name: list(g.channels) for g in module_groups(channels, modules, signal)}
    else:
        return consecutive_groups(everything, signal, size)
    runs = list(members.values())
    runs[0][:0] = before
    runs[-1] += after
    return [Group(name=group, signal=signal, channels=tuple(c)) for group, c in members.items()]
