"""An MDF file's channel groups, read a stretch of time at once and merged by time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmsgen.logs.containers import Floats, Integers
from bmsgen.logs.read.can.frames import Frames, identifiers, numbered_buses
from bmsgen.logs.read.origin import Origin
from bmsgen.logs.read.signals import NO_READING, Signal
from bmsgen.logs.read.traffic import Batch, Carrier, Traffic

VALUES_PER_STRETCH = 4_000_000
_RAW_FRAME = "CAN_DataFrame"
_VALUES_PER_RAW_FRAME = 20
_LAST_NUMERIC_TYPE = 5  # The types after it are strings, bytes and dates.
_TEXT_CONVERSIONS = (7, 8)
_MASTER_TYPES = (2, 3)
_TIME_SYNC = 1


@dataclass(frozen=True)
class _Stretch:
    """Records `first[g]` to `first[g] + count[g]` of each group g."""

    first: list[int]
    count: list[int]
    order: NDArray[np.intp]  # Puts the groups' records, laid end to end, in order of time.
    time_s: Floats


def _stretches(mdf: Any, groups: Sequence[int], widths: Sequence[int]) -> Iterator[_Stretch]:
    records = [mdf.groups[group].channel_group.cycles_nr for group in groups]
    share = VALUES_PER_STRETCH / int(np.dot(records, widths))
    first = [0] * len(groups)
    while first != records:
        times = [
            mdf.get_master(group, record_offset=done, record_count=int(total * share) + 2)
            if done < total
            else np.empty(0)
            for group, done, total in zip(groups, first, records, strict=True)
        ]
        if not all(np.isfinite(t).all() for t in times) or not any(map(len, times)):
            raise ValueError("records are missing, or have no time")
        clocks = [np.maximum.accumulate(time_s) for time_s in times]
        unfinished = zip(clocks, first, records, strict=True)
        horizon_s = min([np.inf, *(c[-1] for c, n, total in unfinished if 0 < len(c) < total - n)])
        count = [int(np.searchsorted(clock, horizon_s, side="right")) for clock in clocks]
        clock = np.concatenate([c[:n] for c, n in zip(clocks, count, strict=True)])
        time_s = np.concatenate([t[:n] for t, n in zip(times, count, strict=True)])
        order = np.argsort(clock, kind="stable")
        yield _Stretch(first, count, order, time_s[order].astype(np.float64))
        first = [done + more for done, more in zip(first, count, strict=True)]


def raw_groups(mdf: Any) -> list[int]:
    """The groups that hold CAN frames, by ASAM's bus logging standard."""
    found = {group for group, _ in mdf.channels_db.get(f"{_RAW_FRAME}.ID", ())}
    return sorted(group for group in found if mdf.groups[group].channel_group.cycles_nr)


def raw_frames(mdf: Any, groups: Sequence[int], start: datetime | None) -> Iterator[Frames]:
    for stretch in _stretches(mdf, groups, [_VALUES_PER_RAW_FRAME] * len(groups)):
        parts = [
            _raw_fields(mdf, group, first, count)
            for group, first, count in zip(groups, stretch.first, stretch.count, strict=True)
            if count
        ]
        width = max(1, *(int(length.max()) for _, _, length, _ in parts))
        channel, identifier, length = (
            np.concatenate([part[field] for part in parts])[stretch.order] for field in range(3)
        )
        padded = [
            np.pad(d[:, :width], ((0, 0), (0, max(width - d.shape[1], 0)))) for *_, d in parts
        ]
        bus, bus_names = numbered_buses(channel)
        data = np.concatenate(padded)[stretch.order]
        yield Frames(stretch.time_s, bus, identifier, length, data, bus_names, start)


def _raw_fields(mdf: Any, group: int, first: int, count: int) -> tuple[NDArray[Any], ...]:
    """Bus, identifier, length and data."""
    present = {channel.name for channel in mdf.groups[group].channels}
    get = partial(mdf.get, group=group, raw=True, samples_only=True, ignore_invalidation_bits=True)
    fields = {
        name: get(f"{_RAW_FRAME}.{name}", record_offset=first, record_count=count)[0]
        for name in ("BusChannel", "ID", "IDE", "DataLength", "DataBytes")
        if f"{_RAW_FRAME}.{name}" in present
    }
    data = np.ascontiguousarray(fields["DataBytes"]).view(np.uint8).reshape(count, -1)
    number, zeros = fields["ID"].astype(np.int64), np.zeros(count, np.int64)
    length = np.minimum(fields.get("DataLength", zeros + 64), min(data.shape[1], 64))
    return (
        fields.get("BusChannel", zeros + 1).astype(np.int64),
        identifiers(number, fields.get("IDE", zeros) != 0),
        length.astype(np.uint8),
        data,
    )


class _DecodedGroup:
    def __init__(self, mdf: Any, number: int) -> None:
        self._mdf, self.number = mdf, number
        group = mdf.groups[number]
        self.records: int = group.channel_group.cycles_nr
        self.name: str = group.channel_group.acq_name or f"group{number}"
        # asammdf lists the members of an array or a structure as channels of their own.
        self._channels = {
            index: signal
            for index, channel in enumerate(group.channels)
            if channel.channel_type not in _MASTER_TYPES
            and channel.data_type <= _LAST_NUMERIC_TYPE
            and not group.channel_dependencies[index]
            and (signal := _signal(channel)).kind
        }
        self.signals = tuple(self._channels.values())

    @property
    def is_timed(self) -> bool:
        master = self._mdf.masters_db.get(self.number)
        channels = self._mdf.groups[self.number].channels
        return master is not None and getattr(channels[master], "sync_type", 1) == _TIME_SYNC

    def values(self, first: int, count: int) -> Floats:
        wanted = [(None, self.number, index) for index in self._channels]
        found = self._mdf.select(wanted, first, raw=True, copy_master=False, record_count=count)
        values = np.empty((len(wanted), count))
        for own, signal, read in zip(values, self.signals, found, strict=True):
            own[:] = _physical(read.samples, read.conversion if signal.is_reading else None)
            if read.invalidation_bits is not None:
                own[np.asarray(read.invalidation_bits)] = np.nan
        return values.T


def _signal(channel: Any) -> Signal:
    conversion = channel.conversion
    meanings = {}
    if conversion and conversion.conversion_type in _TEXT_CONVERSIONS:
        texts = conversion.convert(np.arange(4), as_object=True)
        meanings = {
            code: text.decode(errors="replace")
            for code, text in enumerate(texts)
            if isinstance(text, bytes) and text
        }
    # A whole number of bytes is how any value is stored, and says nothing of a flag's width.
    is_exact = channel.bit_count % 8 or "mask" in channel.name.lower()
    unit = (conversion and conversion.unit) or channel.unit or ""
    return Signal(channel.name, unit, channel.bit_count if is_exact else 0, meanings)


def _physical(raw: NDArray[Any], conversion: Any) -> Floats:
    if conversion and conversion.conversion_type in _TEXT_CONVERSIONS:
        codes, places = np.unique(raw, return_inverse=True)
        meanings = conversion.convert(codes, as_object=True)
        values: Floats = np.array([*map(_number, codes, meanings)], float)[places]
    else:
        values = np.array(conversion.convert(raw) if conversion else raw, np.float64)
    values[np.isinf(values)] = np.nan
    return np.round(values, 9) if conversion else values


def _number(code: float, meaning: Any) -> float:
    if not isinstance(meaning, bytes):
        return float(meaning)
    return np.nan if NO_READING.search(meaning.decode(errors="replace")) else code


def decoded_groups(origin: Origin, mdf: Any, start: datetime | None) -> Traffic:
    raw = raw_groups(mdf)
    groups = [_DecodedGroup(mdf, n) for n in range(len(mdf.groups)) if n not in raw]
    groups = [group for group in groups if group.records and group.is_timed and group.signals]
    # Of records with one time, the faster group's comes first, in time for the slower's row.
    groups.sort(key=lambda group: -group.records)

    def batches() -> Iterator[Batch]:
        numbers, widths = [g.number for g in groups], [len(g.signals) + 4 for g in groups]
        for stretch in _stretches(mdf, numbers, widths):
            yield _batch(groups, stretch)

    return Traffic(origin, [Carrier(group.name, group.signals) for group in groups], batches, start)


def _batch(groups: list[_DecodedGroup], stretch: _Stretch) -> Batch:
    record = np.concatenate([np.arange(count) for count in stretch.count])[stretch.order]
    loaded: dict[int, Floats] = {}

    def values(carrier: int, positions: Integers) -> Floats:
        if carrier not in loaded:
            loaded[carrier] = groups[carrier].values(stretch.first[carrier], stretch.count[carrier])
        return loaded[carrier].take(record[positions], axis=0)

    carrier = np.repeat(np.arange(len(groups)), stretch.count)[stretch.order]
    return Batch(stretch.time_s, carrier, values)
