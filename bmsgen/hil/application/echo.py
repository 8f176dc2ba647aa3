"""Checks an application's echo of its detector's input against what was played."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.channels import Flags
from bmsgen.pack.description import UNIT_SHOWN, Signal
from bmsgen.pack.ranges import compact
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID, UNKNOWN_CURRENT_MA, Recording

ELAPSED_ITEM, CURRENT_ITEM, FIRST_CHANNEL_ITEM = 0, 1, 2

# An application may keep whole mV and tenths of a degree, or of an ampere.
_SLACK_SHOWN: dict[Signal, float] = {"voltage": 0.9, "temperature": 0.09}
_CURRENT_SLACK_MA = 100
_ELAPSED_SLACK = 1.2
_FEWEST_WRONG = 2
_SHARE_WRONG = 0.1
_SHARE_EXPLAINED = 0.9
_FACTORS = (10.0, 100.0, 1000.0, 0.1, 0.01, 0.001)
_MOST_LISTED = 6

Numbers = NDArray[np.int64]


class Echo(NamedTuple):
    time_s: float
    item: int
    steps: int
    word: int


@dataclass(frozen=True)
class _Item:
    """The echoes of one item. The application samples on its own clock, so any recent row fits."""

    words: Numbers
    rows: Numbers  # [echoes, recent rows]

    def fit(self, values: Numbers, played: NDArray[np.number], slack: float) -> Flags:
        return np.asarray((np.abs(played[self.rows] - values[:, None]) <= slack).any(axis=1))


def input_faults(
    echoes: Sequence[Echo], played: Recording, lag_s: float, *, has_current: bool
) -> list[str]:
    """How the detector's input differs from the bus, in words."""
    # Earlier ones may be of steps that came before the first whole sweep.
    echoes = [echo for echo in echoes if echo.time_s > lag_s]
    if not echoes:
        return []
    time_s, numbers, steps, words = map(np.array, zip(*echoes, strict=True))
    first, last = (
        (np.searchsorted(played.time_ms, 1000 * moment_s, "right") - 1).clip(0)
        for moment_s in (time_s - lag_s, time_s)
    )
    rows = np.minimum(first[:, None] + np.arange((last - first).max() + 1), last[:, None])

    def item(number: int) -> _Item:
        return _Item(words[numbers == number], rows[numbers == number])

    faults = list(_elapsed(item(ELAPSED_ITEM).words, time_s, steps))
    if has_current:
        faults += _current(item(CURRENT_ITEM), played.known_current_mA.astype(np.int64))
    cells, probes = len(played.pack.cells), len(played.pack.probes)
    items = [item(FIRST_CHANNEL_ITEM + channel) for channel in range(cells + probes)]
    faults += _Channels("voltage", items[:cells], played).faults()
    return [*faults, *_Channels("temperature", items[cells:], played).faults()]


def _is_wrong(fits: Flags) -> bool:
    return int((~fits).sum()) >= max(_FEWEST_WRONG, _SHARE_WRONG * len(fits))


def _explains(fits: Flags) -> bool:
    return bool(len(fits) and fits.mean() >= _SHARE_EXPLAINED)


def _elapsed(passed_ms: Numbers, time_s: NDArray[np.float64], steps: Numbers) -> Iterator[str]:
    if len(passed_ms) < _FEWEST_WRONG or steps[-1] - steps[0] < 8:
        return
    real_ms = 1000 * (time_s[-1] - time_s[0]) / (steps[-1] - steps[0])
    least, usual, most = np.quantile(passed_ms, [0.1, 0.5, 0.9])
    if not least / _ELAPSED_SLACK <= real_ms <= most * _ELAPSED_SLACK:
        yield (
            f"elapsed_ms is about {usual:,.0f}, but the steps are {real_ms:,.0f} ms apart. "
            "Pass the milliseconds since the step before."
        )


def _current(item: _Item, played_mA: Numbers) -> Iterator[str]:
    # Only a current that flows can tell a wrong sign or unit.
    flows = (np.abs(played_mA[item.rows]) > 2 * _CURRENT_SLACK_MA).all(axis=1)
    item = _Item(item.words[flows], item.rows[flows])
    passed_mA = item.words.astype(np.uint32).view(np.int32).astype(np.int64)

    def fit(factor: float) -> Flags:
        return item.fit(passed_mA, played_mA * factor, max(_CURRENT_SLACK_MA * abs(factor), 1))

    if not _is_wrong(fits := fit(1)):
        return
    at = int(fits.argmin())
    seen = f"current_mA is {passed_mA[at]:,} when {played_mA[item.rows[at, -1]]:,} mA is played"
    if np.isin(passed_mA, (0, UNKNOWN_CURRENT_MA)).all():
        yield f"The current is not passed: {seen}."
    elif _explains(fit(-1)):
        yield (
            f"The current has the wrong sign: {seen}. current_mA is positive on discharge. If your "
            "bus counts the other way, say so with --current-positive."
        )
    elif any(_explains(fit(sign * factor)) for factor in _FACTORS for sign in (1, -1)):
        yield f"The current has the wrong unit: {seen}."
    else:
        yield f"The current differs: {seen}. Check how its signal is decoded."


class _Channels:
    def __init__(self, signal: Signal, items: list[_Item], played: Recording) -> None:
        pack, is_voltage = played.pack, signal == "voltage"
        self._signal, self._items, self._device = signal, items, pack.device
        self._names = pack.channels_of(signal)
        self._played = played.readings_of(signal).astype(np.int64)
        self._flags = played.flags_of(signal)
        self._array = (
            f"cell_{pack.device.cell_unit}" if is_voltage else f"probe_{pack.device.probe_unit}"
        )
        self._slack = _SLACK_SHOWN[signal] / pack.device.shown_per_count(signal) + 1e-6

    def faults(self) -> Iterator[str]:
        wrong = [c for c in range(len(self._items)) if _is_wrong(self._fit(c, c))]
        if wrong:
            yield from self._wrong_readings(wrong)
        else:  # A reading in the wrong place or unit has the wrong validity too.
            if names := self._flagged_otherwise(FLAG_INVALID, played=True):
                yield f"Invalid readings of {names} are passed as valid. Set FLAG_INVALID."
        if names := self._flagged_otherwise(FLAG_INVALID, played=False, skip=wrong):
            yield (
                f"Valid readings of {names} are passed as invalid. Check that their frames are "
                "received, which value of the flag means valid, and the timeout."
            )
        if names := self._flagged_otherwise(FLAG_BALANCING, played=True, skip=wrong):
            yield (
                f"Balancing flags are not passed: the bus has them for {names}, and cell_flags "
                "does not. Set FLAG_BALANCING while a cell is bled."
            )
        if names := self._flagged_otherwise(FLAG_BALANCING, played=False, skip=wrong):
            yield (
                f"Balancing is flagged for {names} while the bus has none. If the application "
                "balances by itself, switch that off for the bench."
            )

    def _values(self, channel: int) -> Numbers:
        low_half = self._items[channel].words.astype(np.uint16)
        return (low_half if self._signal == "voltage" else low_half.view(np.int16)).astype(np.int64)

    def _judged(self, channel: int) -> Flags:
        """Echoes that the application calls valid, of readings that are."""
        item = self._items[channel]
        was_invalid = (self._flags[item.rows, channel] & FLAG_INVALID).any(axis=1)
        return np.asarray((item.words >> 16 & FLAG_INVALID == 0) & ~was_invalid)

    def _fit(self, channel: int, source: int, factor: float = 1) -> Flags:
        played = self._played[:, source] * factor
        if factor > 1:  # It wraps in 16 bits.
            played = played.astype(np.int64).astype(
                np.uint16 if self._signal == "voltage" else np.int16
            )
        slack = self._slack if factor == 1 else max(self._slack * factor, 1)
        return self._items[channel].fit(self._values(channel), played, slack)[self._judged(channel)]

    def _wrong_readings(self, wrong: list[int]) -> Iterator[str]:
        for factor in _FACTORS:
            if all(_explains(self._fit(channel, channel, factor)) for channel in wrong):
                size = (
                    f"{factor:g} times too large"
                    if factor > 1
                    else f"{1 / factor:g} times too small"
                )
                yield (
                    f"The unit is wrong: the readings of {self._listed(wrong)} are {size}. "
                    f"{self._example(wrong[0])}. The array's name gives its unit."
                )
                return
        sources = {channel: self._source(channel) for channel in wrong}
        swapped = {c: s for c, s in sources.items() if s is not None and sources.get(s) == c}
        moved = {c: s for c, s in sources.items() if s is not None and c not in swapped}
        names, remedy = self._names, "The generated header lists the channels in their order."
        if pairs := [f"{names[c]} and {names[s]}" for c, s in swapped.items() if c < s]:
            yield f"Channels are swapped: {'; '.join(pairs[:_MOST_LISTED])}. {remedy}"
        if places := [f"{names[s]} in place of {names[c]}" for c, s in moved.items()]:
            yield f"Channels are out of order: {'; '.join(places[:_MOST_LISTED])}. {remedy}"
        if rest := [channel for channel, source in sources.items() if source is None]:
            yield (
                f"The readings of {self._listed(rest)} differ from the bus: "
                f"{self._example(rest[0])}. Check their scale, offset and byte order."
            )

    def _source(self, channel: int) -> int | None:
        fits = [self._fit(channel, source) for source in range(len(self._items))]
        best = max(range(len(fits)), key=lambda source: int(fits[source].sum()))
        return best if _explains(fits[best]) and best != channel else None

    def _example(self, channel: int) -> str:
        at = np.flatnonzero(self._judged(channel))[self._fit(channel, channel).argmin()]
        counts = self._played[self._items[channel].rows[at, -1], channel]
        shown = counts * self._device.shown_per_count(self._signal)
        return (
            f"{self._array}[{channel}] is {self._values(channel)[at]} when "
            f"{shown:g} {UNIT_SHOWN[self._signal]} is played"
        )

    def _flagged_otherwise(self, flag: int, *, played: bool, skip: Sequence[int] = ()) -> str:
        """Channels that have the flag the other way while the bus keeps it `played`."""
        low, high = self._device.valid_counts(self._signal)
        found = []
        for channel, item in enumerate(self._items):
            is_steady = ((self._flags[item.rows, channel] & flag != 0) == played).all(axis=1)
            is_passed = item.words >> 16 & flag != 0
            if flag == FLAG_INVALID:
                is_passed |= (self._values(channel) < low) | (self._values(channel) > high)
            if channel not in skip and _is_wrong(is_passed[is_steady] == played):
                found.append(channel)
        return self._listed(found)

    def _listed(self, channels: Sequence[int]) -> str:
        patterns = compact([self._names[channel] for channel in channels])
        return ", ".join(patterns[:_MOST_LISTED]) + " and more" * (len(patterns) > _MOST_LISTED)
