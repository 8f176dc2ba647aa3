"""Completes a pack's groups from what pack.toml says and what the log holds."""

from collections.abc import Sequence

import numpy as np

from bmsgen.errors import BmsgenError
from bmsgen.logs.containers import Integers
from bmsgen.logs.decode.store import Store, batches
from bmsgen.logs.guess import physics
from bmsgen.logs.guess.families import modules_of, positions
from bmsgen.logs.notes import Notes, brief, line
from bmsgen.pack.description import MIN_CELLS, NOUN, Device, Group, Signal
from bmsgen.pack.file import Channels
from bmsgen.pack.grouping import consecutive_groups, module_groups
from bmsgen.pack.ranges import expand

_HIGHEST_CELL_V = 4.9


def fitting_device(stated: Device, typical_V: float, notes: Notes) -> Device:
    """Blocks of several cells need a coarser unit and a wider range than single cells."""
    given = stated.model_dump(exclude_unset=True)
    if typical_V < _HIGHEST_CELL_V or "valid_cell_V" in given:
        return stated
    low, high = round(typical_V / 4), min(round(typical_V * 1.6), 65)
    notes.tell(f"The cells read about {typical_V:.1f} V, so {low} to {high} V is taken as valid.")
    return Device.model_validate({"cell_unit": "mV", "valid_cell_V": (low, high)} | given)


def propose_groups(
    name: str, store: Store, layers: Integers, signal: Signal, stated: Channels, device: Device
) -> list[Group]:
    notes, extra, named = store.parts[0].origin.notes, expand(stated.extra), stated.named()
    found = store.names(signal)
    others = [channel for channel in found if channel not in extra]
    if named is None:
        ordered = [n for _, n in sorted(zip(positions(others), others, strict=True))]
        absent = _without_sensors(store, layers, signal, ordered, device)
        channels = [channel for channel in ordered if channel not in absent]
    else:
        channels, absent = list(named), []
    # A layout has those extra channels first that stand before the others in the file.
    leading = found[: found.index(others[0])] if others else []
    before = [n for n in extra if n not in channels and n in leading]
    after = [n for n in extra if n not in channels and n not in leading]
    everything = [*before, *channels, *after]
    if signal == "voltage" and len(everything) < MIN_CELLS:
        raise BmsgenError(f"{name}: {_why_too_few(store, len(everything), absent)}")
    if absent:
        or_else = ", or are dead" * (signal == "voltage")
        notes.warn(
            f"Left out {brief(absent)}: no real reading in any row, as from {NOUN[signal]} that "
            f"are not fitted{or_else}."
        )
    if len(everything) == 1:
        notes.warn(f"Left out {everything[0]}: a lone probe has none to be compared with.")

    if stated.groups and not stated.group_size:
        members = {group: list(expand(patterns)) for group, patterns in stated.groups.items()}
    elif not stated.group_size and (modules := modules_of(channels)):
        members = {g.name: list(g.channels) for g in module_groups(channels, modules, signal)}
    else:
        return consecutive_groups(everything, signal, stated.group_size)
    runs = list(members.values())
    runs[0][:0] = before
    runs[-1] += after
    return [Group(name=group, signal=signal, channels=tuple(c)) for group, c in members.items()]


def _why_too_few(store: Store, count: int, absent: Sequence[str]) -> str:
    invalid = [found for n in absent if (found := store.out_of_range.get(("voltage", n)))]
    if absent and not count and not any(found.first_value for found in invalid):
        state = "hold nothing but 0" if invalid else "are empty"
        return (
            f"its cell columns {brief(absent)} {state}. Export it again, with the cells' voltages."
        )
    why = f"{brief(absent)} read {invalid[0].first_value:g} or the like. " if invalid else ""
    return (
        f"has {count} cell(s) with valid readings, and at least {MIN_CELLS} are needed to compare "
        f"them. {why}If it has more, name them, as in {line('columns', ['V_{1..12}'], 'cells')}."
    )


def _without_sensors(
    store: Store, layers: Integers, signal: Signal, channels: Sequence[str], device: Device
) -> list[str]:
    """The channels that have no sensor fitted. One that works in any row is never among them."""
    (low, high), per_unit = device.valid_counts(signal), device.counts_per_unit(signal)
    least, most = np.full(len(channels), np.inf), np.full(len(channels), -np.inf)
    is_absent = np.ones(len(channels), bool)
    for batch in batches(layers) if channels else ():
        counts = store.counts[signal].take(batch, channels)
        is_valid = (counts >= low) & (counts <= high)
        seen = is_valid.any(axis=0)
        least[seen] = np.minimum(least, counts.min(axis=0, where=is_valid, initial=high))[seen]
        most[seen] = np.maximum(most, counts.max(axis=0, where=is_valid, initial=low))[seen]
        is_absent = physics.lack_sensors(signal, least / per_unit, most / per_unit)
        if not is_absent.any() and (least < most).all():
            break
    return [name for name, is_gone in zip(channels, is_absent, strict=True) if is_gone]
