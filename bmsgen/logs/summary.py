"""Says in plain words what was read."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bmsgen.logs.context import NOUN, brief, line
from bmsgen.logs.layers import Layer
from bmsgen.logs.part import Part
from bmsgen.logs.probe_units import ProbeReading
from bmsgen.logs.timeline import usual_step_ms
from bmsgen.pack.description import SIGNALS, Pack, Signal

_PERIODS_IN_A_GAP = 10


def describe_guesses(pack: Pack, parts: Sequence[Part], time_ms: NDArray[np.int64]) -> list[str]:
    log = pack.log
    probe_unit = log.probe_unit and str(ProbeReading(log.probe_unit, log.probe_offset or 0))
    return [
        f"{_time(pack, time_ms)} {_current(pack, parts)}",
        _channels(pack, "voltage", log.cell_unit),
        _channels(pack, "temperature", probe_unit),
    ]


def describe_out_of_range(pack: Pack, parts: Sequence[Part], layers: Sequence[Layer]) -> list[str]:
    """Nothing where all such readings come before or after the rows in use."""
    notes = []
    used = {
        id(part): (own_rows.min(), own_rows.max())
        for layer in layers
        for part, _, own_rows in layer.pieces(layer.rows)
    }
    valid = "{:g} to {:g} V".format(*pack.device.valid_cell_V)
    valid_degC = "{:g} to {:g} °C".format(*pack.device.valid_probe_degC)
    watched = set(pack.cells + pack.probes)
    for signal, limits in zip(SIGNALS, (valid, valid_degC), strict=True):
        found = [
            (index, readings, name)
            for index, part in enumerate(parts)
            for at, name in enumerate(part.channels[signal])
            if name in watched and (readings := part.out_of_range.get((signal, at)))
        ]
        if any(
            span[0] <= readings.last_row and readings.first_row <= span[1]
            for index, readings, _ in found
            if (span := used.get(id(parts[index])))
        ):
            index, first, name = min(found, key=lambda item: (item[0], item[1].first_row))
            notes.append(
                f"{sum(readings.count for _, readings, _ in found)} reading(s) lie outside "
                f"{limits}, and count as invalid. The first is {first.first_value:g} in {name} "
                f"({parts[index].place(first.first_row)})."
            )
    return notes


def _time(pack: Pack, time_ms: NDArray[np.int64]) -> str:
    log, period_ms = pack.log, usual_step_ms(time_ms)
    source = " and ".join(log.time) if log.time else "no column" if log.period_s else "by file"
    longest_ms = _PERIODS_IN_A_GAP * period_ms
    gaps = int((np.diff(time_ms) > longest_ms).sum())
    with_gaps = f", with {gaps} gap(s) over {longest_ms / 1000:g} s" if gaps else ""
    return f"Time: {source}; {len(time_ms):,} rows, {period_ms / 1000:g} s apart{with_gaps}."


def _current(pack: Pack, parts: Sequence[Part]) -> str:
    log = pack.log
    currents = [part.amperes for part in parts if part.amperes is not None]
    if not currents:
        return "No current."
    current = f"Current: {log.current or 'by file'}"
    if not any(np.nan_to_num(amperes).any() for amperes in currents):
        return f"{current}, which is 0 throughout."
    current += f", in {log.current_unit}" if log.current_unit else ""
    if log.current_positive:
        return f"{current}, positive on {log.current_positive}."
    otherwise = line("current_positive", "charge")
    return f"{current}, assumed positive on discharge (if not, add {otherwise})."


def _channels(pack: Pack, signal: Signal, unit: str | None) -> str:
    own = [group for group in pack.groups if group.signal == signal]
    if not own:
        return f"No {NOUN[signal]} are watched."
    channels = [name for group in own for name in group.channels]
    sizes = sorted({len(group.channels) for group in own})
    size = f"{sizes[0]}" if len(sizes) == 1 else f"{sizes[0]} to {sizes[-1]}"
    return (
        f"{len(channels)} {NOUN[signal]}: {brief(channels)}{f', in {unit}' if unit else ''}; "
        + (f"{len(own)} groups of {size}." if len(own) > 1 else "one group.")
    )
