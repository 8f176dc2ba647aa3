"""Joins the parts of a log: one after the other if they share channels, else side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsgen.errors import BmsgenError
from bmsgen.logs.context import Context, brief, line
from bmsgen.logs.dates import date_orders
from bmsgen.logs.part import COUNT_TYPE, Part
from bmsgen.logs.stamps import DAY_MS
from bmsgen.logs.timeline import Arranger, Integers, Timeline, usual_step_ms
from bmsgen.pack.description import NO_READING, SIGNALS, Signal
from bmsgen.pack.ranges import compact

_ROWS_AT_ONCE = 4096
_LATEST_MS = 2.5e14  # The year 9892.
_MOST_FOOTER_ROWS = 20


@dataclass
class Layer:
    """Parts that follow each other, and their row for each row of the log (-1 for none)."""

    parts: list[Part]
    rows: Integers

    def __post_init__(self) -> None:
        self.starts = np.cumsum([0, *(part.rows for part in self.parts)])

    def locate(self, row: int) -> tuple[Part, int]:
        index = int(np.searchsorted(self.starts, row, side="right")) - 1
        return self.parts[index], int(row - self.starts[index])

    def pieces(self, rows: Integers) -> Iterator[tuple[Part, Integers, Integers]]:
        """Each part that has some of `rows`: where they are among those, and in the part."""
        owner = np.searchsorted(self.starts, rows, side="right") - 1
        for index in np.unique(owner[owner >= 0]):
            places = np.flatnonzero(owner == index)
            yield self.parts[index], places, rows[places] - self.starts[index]

    def fingerprints(self, rows: Integers) -> NDArray[np.uint64]:
        signal: Signal = "voltage" if self.parts[0].channels["voltage"] else "temperature"
        parts = [part for part, _, _ in self.pieces(rows)]
        shared = sorted(set.intersection(*(set(part.channels[signal]) for part in parts)))
        weights = np.random.default_rng(0).integers(1 << 63, size=len(shared), dtype=np.uint64)
        prints = np.zeros(len(rows), np.uint64)
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            batch = slice(first, first + _ROWS_AT_ONCE)
            counts = gather([Layer(self.parts, rows)], batch, signal, shared)
            prints[batch] = counts.astype(np.uint64) @ weights
        return prints


def gather(
    layers: Sequence[Layer], rows: slice, signal: Signal, channels: Sequence[str]
) -> NDArray[Any]:
    """[rows, channels] in the device's counts."""
    count = len(layers[0].rows[rows])
    counts = np.full((count, len(channels)), NO_READING[signal], COUNT_TYPE[signal])
    for layer in layers:
        for part, places, own_rows in layer.pieces(layer.rows[rows]):
            if part.channels[signal] == list(channels) and len(places) == count:
                return part.planes[signal].take(own_rows)
            if part.channels[signal]:
                scatter(
                    counts,
                    places,
                    channels,
                    part.planes[signal].take(own_rows),
                    part.channels[signal],
                )
    return counts


def scatter(
    target: NDArray[Any],
    rows: Integers,
    channels: Sequence[str],
    source: NDArray[Any],
    own: Sequence[str],
) -> None:
    position = {name: at for at, name in enumerate(own)}
    picks = np.array([position.get(name, -1) for name in channels], np.int64)
    taken = np.take(source, picks, axis=1)
    target[rows] = taken if (picks >= 0).all() else np.where(picks >= 0, taken, target[rows])


def join(parts: list[Part], context: Context) -> tuple[list[Layer], Integers, datetime | None]:
    """The layers, the time of each row from the first, and the date of the first."""
    times, zone, is_dated, has_dates = _on_one_clock(parts, context)
    timelines = []
    for members in _sharing_channels(parts):
        layer = Layer([parts[index] for index in members], np.empty(0, np.int64))
        _check_same_cells(layer.parts, context)
        _note_missing_channels(layer.parts, context)
        files, ticks_before = [], 0
        for index, start in zip(members, layer.starts, strict=False):
            file = _stamped_rows(parts[index], times[index], context)
            if not parts[index].is_timed:
                period_ms = context.setting("period_s") * 1000
                ticks = np.arange(len(file.rows)) + ticks_before
                file, ticks_before = (
                    Timeline(file.rows, np.rint(ticks * period_ms).astype(np.int64)),
                    ticks[-1] + 1,
                )
            files.append(Timeline(file.rows + start, file.time_ms))
        timelines.append((layer, _arranger(layer, is_dated, zone, context).arrange(files)))

    (first_layer, main), *others = timelines
    first_layer.rows = main.rows
    for layer, timeline in others:
        layer.rows = _nearest_rows(main.time_ms, timeline)
        if (layer.rows < 0).all():
            raise BmsgenError(
                f"{first_layer.parts[0].name} and {layer.parts[0].name} have neither channels nor "
                "times in common. Give the logs of one pack, with the same names for its columns."
            )
    start = None
    if has_dates:
        start = datetime(1970, 1, 1) + timedelta(milliseconds=int(main.time_ms[0]))
        start = (start + zone.utcoffset(None)).replace(tzinfo=zone) if zone else start
    return [layer for layer, _ in timelines], main.time_ms - main.time_ms[0], start


def _check_same_cells(parts: Sequence[Part], context: Context) -> None:
    """Files may lack cells, but not call them otherwise: each would be taken for two."""
    with_cells = [part for part in parts if part.channels["voltage"]]
    for earlier, later in pairwise(with_cells):
        ours, theirs = earlier.channels["voltage"], later.channels["voltage"]
        is_renumbered = ours != theirs and (ours[1:] == theirs[:-1] or ours[:-1] == theirs[1:])
        if "voltage" not in context.wanted and (is_renumbered or set(ours).isdisjoint(theirs)):
            both = compact([*dict.fromkeys(ours + theirs)])
            raise BmsgenError(
                f"{earlier.name} has the cells {brief(ours)}, but {later.name} has "
                f"{brief(theirs)}. Name the same cells alike in both. If they are other cells, "
                f"list them all, as in {line('columns', both, 'cells')}."
            )


def _note_missing_channels(parts: Sequence[Part], context: Context) -> None:
    own = [[name for signal in SIGNALS for name in part.channels[signal]] for part in parts]
    every = dict.fromkeys(name for channels in own for name in channels)
    for part, channels in zip(parts, map(set, own), strict=True):
        if missing := [name for name in every if name not in channels]:
            context.warn(
                f"{part.name}: lacks {brief(missing)}, which count as invalid in its rows."
            )


def _arranger(layer: Layer, is_dated: bool, zone: timezone | None, context: Context) -> Arranger:
    def place_of(row: int) -> str:
        part, own_row = layer.locate(row)
        return part.place(own_row)

    is_local = is_dated and zone is None
    return Arranger(
        context,
        is_dated,
        is_local,
        lambda row: layer.locate(row)[0].name,
        place_of,
        layer.fingerprints,
    )


def _on_one_clock(
    parts: list[Part], context: Context
) -> tuple[list[NDArray[np.float64]], timezone | None, bool, bool]:
    dated = [part for part in parts if part.stamps.is_dated]
    if dated and len(dated) < len(parts):
        undated = next(part for part in parts if not part.stamps.is_dated)
        raise BmsgenError(
            f"{dated[0].name} has dates and {undated.name} has none, so their order is not known. "
            f"Name a time column that both have, with {line('time', 'NAME')}."
        )
    orders, is_known = date_orders([(p.name, p.stamps, p.first_epoch_ms) for p in parts], context)
    zone = next((part.stamps.zone for part in parts if part.stamps.zone), None)
    times = []
    for part, order in zip(parts, orders, strict=True):
        time_ms = part.stamps.time_ms(order)
        if zone and not part.stamps.zone:
            context.warn(f"{part.name}: has no time zone; taken to be {zone}, like the others.")
            time_ms = time_ms - zone.utcoffset(None).total_seconds() * 1000
        is_possible = (time_ms < _LATEST_MS) & (time_ms > (-6e13 if dated else -_LATEST_MS))
        times.append(np.where(is_possible, time_ms, np.nan))
    return times, zone, bool(dated), bool(dated) and is_known


def _sharing_channels(parts: list[Part]) -> list[list[int]]:
    """Sets of parts, those with the most cells first."""
    sets: list[tuple[set[str], list[int]]] = []
    for index, part in enumerate(parts):
        channels, members = {n for s in SIGNALS for n in part.channels[s]} or {""}, [index]
        for other in [other for other in sets if other[0] & channels]:
            sets.remove(other)
            channels, members = channels | other[0], other[1] + members
        sets.append((channels, sorted(members)))
    return sorted(
        (members for _, members in sets),
        key=lambda members: (-max(len(parts[at].channels["voltage"]) for at in members), members),
    )


def _stamped_rows(part: Part, time_ms: NDArray[np.float64], context: Context) -> Timeline:
    """Without empty rows and footers. A row with no stamp is placed between its neighbours."""
    rows = np.arange(part.rows)
    is_lost = np.isnan(time_ms) | _is_wild(time_ms)
    doubtful = rows[is_lost] if part.is_timed else rows
    keep = np.ones(part.rows, bool)
    for batch in np.array_split(doubtful, len(doubtful) // _ROWS_AT_ONCE + 1):
        keep[batch] = np.any(
            [(part.planes[s].take(batch) != NO_READING[s]).any(axis=1) for s in SIGNALS], axis=0
        )
    if not part.is_timed and keep.any():
        return Timeline(rows[keep], rows[keep])
    stamped, unstamped = rows[~is_lost], rows[is_lost & keep]
    outside = (
        unstamped[(unstamped < stamped[0]) | (unstamped > stamped[-1])] if len(stamped) else rows
    )
    if len(outside) > _MOST_FOOTER_ROWS or not len(stamped) or not keep.any():
        raise BmsgenError(
            f"{part.place(int(outside[0]) if len(outside) else 0)}: the time cannot be read. "
            f"Give its spelling, as in {line('time_format', '%d.%m.%Y %H:%M:%S')}, "
            "or the time between rows with `period_s = 1.0`."
        )
    if len(outside):
        keep[outside] = False
        context.warn(
            f"Left out {len(outside)} row(s) with no time, from {part.place(int(outside[0]))}."
        )
    if len(inside := np.setdiff1d(unstamped, outside)):
        context.warn(
            f"{len(inside)} row(s) have no usable time, from {part.place(int(inside[0]))}: "
            "placed evenly between their neighbours."
        )
        place = np.cumsum(keep)
        time_ms = time_ms.copy()
        time_ms[inside] = np.interp(place[inside], place[stamped], time_ms[stamped])
    return Timeline(rows[keep], np.rint(time_ms[keep]).astype(np.int64))


def _is_wild(time_ms: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Single stamps a month or more from two neighbours that agree, as when a clock fails."""
    is_wild = np.zeros(len(time_ms), bool)
    before, across = time_ms[1:-1] - time_ms[:-2], time_ms[2:] - time_ms[:-2]
    is_wild[1:-1] = (np.abs(before) > 30 * DAY_MS) & (across >= 0) & (across < 600_000)
    return is_wild


def _nearest_rows(time_ms: Integers, other: Timeline) -> Integers:
    """The other layer's latest row at each time, while it is fresh. One just after counts too."""
    period_ms = usual_step_ms(other.time_ms)
    slack_ms = (min(period_ms, usual_step_ms(time_ms)) - 1) // 2
    latest = np.searchsorted(other.time_ms, time_ms + slack_ms, side="right") - 1
    is_fresh = (latest >= 0) & (time_ms - other.time_ms[latest] <= 2 * period_ms)
    return np.where(is_fresh, other.rows[latest], -1)
