"""The description of a whole log: what its tables agree on, in words, and how another differs."""

import os
from collections.abc import Sequence

import numpy as np

from bmsgen.logs import names
from bmsgen.logs.containers import Integers
from bmsgen.logs.decode.store import Part
from bmsgen.logs.decode.timeline import usual_step_ms
from bmsgen.logs.known import Known
from bmsgen.logs.notes import brief
from bmsgen.pack.description import NOUN, Pack, Signal
from bmsgen.pack.ranges import MAX_COLUMNS, compact, expand, toml_value
from bmsgen.pack.settings import LogSettings, TrainingLog
from bmsgen.pack.units import Unit

_PERIODS_IN_A_GAP = 10
# Each file shows these itself, so that a change is nothing to the user.
_HOW_SAVED = ("encoding", "separator", "decimal")


def settings_of(parts: Sequence[Part], known: Known) -> LogSettings:
    """What differs between the files is left open."""
    whole = parts[0].origin.part("")
    for part in parts:
        whole.record(**part.origin.found)
    given = known.given.model_dump(exclude_none=True)
    dbc = {"dbc": os.path.abspath(known.given.dbc)} if known.given.dbc else {}
    return LogSettings.model_validate(whole.found | given | dbc)


def training_log(parts: Sequence[Part], headers: Sequence[str], known: Known) -> TrainingLog:
    plain = [names.parse(header) for header in headers[:MAX_COLUMNS] if ".." not in header]
    return TrainingLog(
        columns=tuple(compact([c.header for c in sorted(plain, key=lambda column: column.key)])),
        replaced_headers=tuple(sorted({own for p in parts if (own := p.origin.replaced_header)})),
        stated=tuple(known.given.model_dump(exclude_none=True, exclude={"dbc"})),
        string=known.training.string,
    )


def note_changes(parts: Sequence[Part], known: Known) -> None:
    """Once for each change, with the first file that has it."""
    former = known.remembered.model_dump(exclude_none=True)
    trained = known.trained_columns
    told = {*_HOW_SAVED, *known.given.model_dump(exclude_none=True)}
    for part in parts:
        changes = {}
        for key, value in part.origin.found.items():
            is_new = key == "balancing" and trained.all and not trained.find(expand(value)[0])
            is_changed = value is not None and (is_new or former.get(key, value) != value)
            if is_changed and key not in told:
                before = f"not {toml_value(former[key])}" if key in former else "which is new"
                changes[key] = f"{key} is {toml_value(value)}, {before}"
        if changes:
            told |= set(changes)
            part.origin.warn(f"differs from the training log: {'; '.join(changes.values())}.")


def summary(pack: Pack, parts: Sequence[Part], time_ms: Integers) -> list[str]:
    log = pack.log
    probe_unit = log.probe_unit and str(Unit(log.probe_unit, log.probe_offset or 0))
    return [
        f"{_time(log, time_ms)} {_current(log, parts)}",
        _channels(pack, "voltage", log.cell_unit),
        _channels(pack, "temperature", probe_unit),
    ]


def _time(log: LogSettings, time_ms: Integers) -> str:
    period_ms = usual_step_ms(time_ms)
    source = " and ".join(log.time) if log.time else "no column" if log.period_s else "by file"
    longest_ms = _PERIODS_IN_A_GAP * period_ms
    gaps = int((np.diff(time_ms) > longest_ms).sum())
    with_gaps = f", with {gaps} gap(s) over {longest_ms / 1000:g} s" if gaps else ""
    return f"Time: {source}; {len(time_ms):,} rows, {period_ms / 1000:g} s apart{with_gaps}."


def _current(log: LogSettings, parts: Sequence[Part]) -> str:
    if not (currents := [part.current for part in parts if part.current is not None]):
        return "No current."
    current = f"Current: {log.current or 'by file'}"
    if not any(np.nan_to_num(amperes).any() for amperes in currents):
        is_blank = all(np.isnan(amperes).all() for amperes in currents)
        return f"{current}, which is {'blank' if is_blank else 0} throughout."
    current += f", in {log.current_unit}" if log.current_unit else ""
    return current + (f", positive on {log.current_positive}." if log.current_positive else ".")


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
