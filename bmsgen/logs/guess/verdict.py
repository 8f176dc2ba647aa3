"""Judges the decoded log, whether its description was guessed, given or remembered."""

import numpy as np

from bmsgen.logs.containers import Floats, Integers
from bmsgen.logs.decode.log import Log
from bmsgen.logs.decode.store import Store
from bmsgen.logs.guess import physics
from bmsgen.logs.guess.probe_units import ask_about
from bmsgen.logs.notes import Notes, line
from bmsgen.logs.read.origin import Origin
from bmsgen.pack.description import SIGNALS, Device, Pack
from bmsgen.pack.recording import FLAG_BALANCING
from bmsgen.pack.units import Unit

_ROWS_JUDGED = 50


def check_cells(origin: Origin, typical_V: float, device: Device) -> None:
    low, high = device.valid_cell_V
    if not low / 2 <= typical_V <= high * 1.5:
        raise origin.error(
            f"its cells read about {typical_V:.3g} V, but {low:g} to {high:g} V is valid for this "
            "pack. Give a log of the same pack, or correct `cell_unit` under [log] or "
            "`valid_cell_V` under [device] in pack.toml."
        )


def judge(log: Log, store: Store, layers: Integers, notes: Notes) -> None:
    rows = log.thinned(_ROWS_JUDGED)
    # A column that is always on would widen every cell's limit for ever.
    if np.mean(rows.cell_flags & FLAG_BALANCING != 0) > 0.9:
        notes.ask(
            "Is nearly every cell balancing in nearly every row? The log says so, and that hides "
            f"small voltage faults. If not, add {line('balancing', [])}."
        )
    per_degree = log.pack.device.counts_per_unit("temperature")
    degC = np.where(rows.probe_flags, np.nan, rows.probes / per_degree)
    probes = (c for part in store.parts for c in part.layout.channels["temperature"].values())
    if (level := physics.typical(degC, (0,))) is not None:
        _judge_probes(level, degC, next(probes).unit, notes)
    _note_out_of_range(log.pack, store, layers, notes)


def _judge_probes(level: float, degC: Floats, unit: Unit, notes: Notes) -> None:
    # Degrees that are taken for their hundredths stay near 0, whatever happens to the pack.
    is_shrunk = unit.factor < 0.5 and not unit.zero and np.nanmax(np.abs(degC)) < 60 * unit.factor
    if is_shrunk or not physics.is_within(level, physics.ORDINARY_DEGC):
        ask_about(notes, unit, round(level / unit.factor + unit.zero, 2))


def _note_out_of_range(pack: Pack, store: Store, layers: Integers, notes: Notes) -> None:
    """Says nothing if all such readings come before or after the rows in use."""
    spans = [(used.min(), used.max()) for rows in layers if len(used := rows[rows >= 0])]
    limits = (*pack.device.valid_cell_V, "V"), (*pack.device.valid_probe_degC, "°C")
    for signal, limit in zip(SIGNALS, limits, strict=True):
        channels, valid = pack.channels_of(signal), "{:g} to {:g} {}".format(*limit)
        found = {name: own for name in channels if (own := store.out_of_range.get((signal, name)))}
        if any(a <= f.last_row and f.first_row <= b for f in found.values() for a, b in spans):
            name, first = min(found.items(), key=lambda item: item[1].first_row)
            notes.warn(
                f"{sum(readings.count for readings in found.values())} reading(s) lie outside "
                f"{valid}, and count as invalid. The first is {first.first_value:g} in {name} "
                f"({store.place_of(first.first_row)})."
            )
