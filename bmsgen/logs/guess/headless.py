"""Suggests names for the columns of a table that has none, from what they hold."""

import re
from collections.abc import Sequence

import numpy as np

from bmsgen.logs.containers import Floats
from bmsgen.logs.guess import physics
from bmsgen.logs.guess.families import header_line
from bmsgen.logs.guess.head import Head
from bmsgen.logs.read.origin import NoLogError
from bmsgen.pack.description import MIN_CELLS

# In V, mV and 100 µV. Blocks of 12 V come last, as cool probes read the same.
_CELL_LEVELS = ((1.5, 4.9), (1500, 4900), (15_000, 49_000), (10, 15))
_PROBE_LEVELS = (-30, 110)
_PROBES_APART = 10
_MOST_STATES = 5  # A column with no more values than these may be a status.


def advice_on_a_header(head: Head) -> NoLogError:
    values = head.samples(head.columns)
    header = _time_names([str(column[-1]) for column in head.peek(head.columns)], values)
    levels = physics.column_levels(values)
    levels[[bool(name) for name in header]] = np.nan
    if not (cells := _cell_places(values, levels)):
        return head.origin.no_log(
            "has no header row, and no columns that read like cells. If it has them, name "
            "every column in `header` under [log] in pack.toml."
        )
    for number, at in enumerate(cells, 1):
        header[at], levels[at] = f"V_{number}", np.nan
    for number, at in enumerate(_probe_places(values, levels), 1):
        header[at], levels[at] = f"T_{number}", np.nan
    currents = [
        at
        for at in np.flatnonzero(~np.isnan(levels))
        if physics.moves_the_cells(values[:, at], values[:, cells]) > physics.SURELY_MOVES
    ]
    if len(currents) == 1:
        header[currents[0]] = "current"
    return head.origin.no_log(
        f"has no header row. Its values suggest {header_line(header)}. "
        'Check each name; "" is a column that is not used.'
    )


def _time_names(last: Sequence[str], values: Floats) -> list[str]:
    header = [""] * values.shape[1]
    clock = next((at for at, field in enumerate(last) if re.search(r"\d:\d\d", field)), None)
    if clock is not None:
        header[clock] = "time"
        if clock and re.fullmatch(r"\d+[-./]\d+[-./]\d+", last[clock - 1]):
            header[clock - 1] = "date"
        return header
    steps = np.diff(values[:, :3], axis=0)
    rising = [at for at, own in enumerate(steps.T) if len(own) and np.mean(own > 0) > 0.9]
    # Beside a time, a column that counts in ones numbers the rows.
    for at in sorted(rising, key=lambda at: bool((steps[:, at] == 1).all()))[:1]:
        header[at] = "time"
    return header


def _cell_places(values: Floats, levels: Floats) -> list[int]:
    """Runs of columns that agree. One or two within a run may be faulty cells."""
    for low, high in _CELL_LEVELS:
        places = np.flatnonzero((levels >= low) & (levels <= high)).tolist()
        if len(places) < MIN_CELLS:
            continue
        middle = np.median(np.nan_to_num(values[:, places]), axis=1)
        near = 0.08 * np.median(levels[places])
        alike = [at for at in places if np.mean(np.abs(values[:, at] - middle) < near) > 0.8]
        runs: list[list[int]] = []
        for at in alike:
            if _is_summary(values, at, alike):
                continue
            between = range(runs[-1][-1] + 1 if runs else 0, at)
            if runs and len(between) <= 2 and not (np.abs(levels[between]) > high).any():
                runs[-1] += [*between, at]
            else:
                runs.append([at])
        if cells := [at for run in runs if len(run) >= MIN_CELLS for at in run]:
            return cells
    return []


def _is_summary(values: Floats, at: int, alike: Sequence[int]) -> bool:
    """The highest or lowest of the others, logged before or after them."""
    if at not in (*alike[:3], *alike[-3:]) or len(alike) <= MIN_CELLS:
        return False
    own, others = values[:, at], values[:, [other for other in alike if other != at]]
    least, most = np.fmin.reduce(others, axis=1), np.fmax.reduce(others, axis=1)
    is_an_end = max(np.mean((own == end) & (least < most)) for end in (least, most)) > 0.95
    return bool(is_an_end) and len(np.unique(own)) > _MOST_STATES


def _probe_places(values: Floats, levels: Floats) -> list[int]:
    """The longest run of neighbours that stay close to each other."""
    low, high = _PROBE_LEVELS
    runs: list[list[int]] = []
    for at in map(int, np.flatnonzero((levels > low) & (levels < high))):
        is_close = np.mean(np.abs(values[:, at] - values[:, at - 1]) < _PROBES_APART) > 0.9
        if runs and runs[-1][-1] == at - 1 and is_close:
            runs[-1].append(at)
        else:
            runs.append([at])
    return max((run for run in runs if len(run) > 1), key=len, default=[])
