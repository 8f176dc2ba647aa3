"""Tells how the events change as results come, by asking `detect`'s own finder after each."""

from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, JsonValue, model_validator

from bmsgen.detectors.facts import CauseName
from bmsgen.detectors.results import Results, Tier, is_detailed
from bmsgen.events.events import Event, EventFinder
from bmsgen.events.wording import describe
from bmsgen.logs.read.stamps import LATEST_MS
from bmsgen.pack.description import Signal
from bmsgen.pack.recording import Recording
from bmsgen.pack.stored import Count

_NOTABLE_GROWTH = 1.5
_MOST_CHECKS_IN_A_BATCH = 50
# The finder keeps every event, to join later ones to them. It is renewed, so that memory is flat.
_MOST_EVENTS_KEPT = 100
_CLOCK_MOVED_S = 1

_Seconds = Annotated[float, Field(ge=0, le=LATEST_MS / 1000)]


def _checked_date(text: str) -> str:
    datetime.fromisoformat(text)
    return text


class EventReport(BaseModel):
    """An event as the watch reports it. Beside these, it has the other keys of `detect --json`."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)

    kind: Literal["anomaly", "sensor"]
    signal: Signal | Literal["current"]
    group: str
    level: Literal["warning", "alarm"] | None
    cause: CauseName
    size: float | None
    channels: list[str]
    first_row: Count
    last_row: Count
    start: Annotated[str, AfterValidator(_checked_date)] | None
    start_s: _Seconds
    alarm_s: _Seconds | None
    proved_s: _Seconds | None = None
    sentence: str

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "anomaly" and self.level is None:
            raise ValueError("an anomaly has a level")
        return self

    @property
    def verdict(self) -> str:
        return self.level or self.kind

    @staticmethod
    def of(event: Event, sentence: str) -> "EventReport":
        return EventReport(**event.as_dict(), sentence=sentence)

    def overlaps(self, other: "EventReport") -> bool:
        return self.first_row <= other.last_row and other.first_row <= self.last_row

    def differs_notably(self, other: "EventReport") -> bool:
        small, large = sorted(abs(each.size or 0) for each in (self, other))
        return (
            large > _NOTABLE_GROWTH * small
            or any(
                getattr(self, key) != getattr(other, key) for key in ("level", "cause", "first_row")
            )
            or set(self.channels) != set(other.channels)
        )


@dataclass(frozen=True)
class Change:
    change: Literal["began", "changed", "ended"]
    event: EventReport

    def as_dict(self) -> dict[str, JsonValue]:
        return {"change": self.change, **self.event.model_dump()}


class Changes:
    """`open_events` are those that an earlier run has left, and `rows` is how many it has seen."""

    def __init__(self, open_events: list[EventReport], rows: int, balancer_mA: float = 0.0) -> None:
        self.open_events = open_events  # As they are now.
        self._balancer_mA = balancer_mA
        self._last_reported = list(open_events)
        self._rows = rows
        self._finder: EventFinder | None = None
        self._start: datetime | None = None
        self._rows_before = rows  # Before the finder's first row.
        self._inherited: list[EventReport] = []
        self._ended: list[EventReport] = []
        self._signatures = b""
        self._judges_channels = True

    def add(self, chunk: Recording, results: Results) -> list[Change]:
        signatures, self._judges_channels = _signatures(results), is_detailed(results)
        is_new = np.r_[
            signatures[0].tobytes() != self._signatures,
            (signatures[1:] != signatures[:-1]).any(axis=1),
        ]
        self._signatures = signatures[-1].tobytes()
        stops = np.flatnonzero(is_new) + 1
        stops = stops[:: len(stops) // _MOST_CHECKS_IN_A_BATCH + 1]
        changes = []
        for first, stop in pairwise(sorted({0, *stops.tolist(), chunk.rows})):
            finder = self._fitting_finder(chunk)
            finder.add(chunk[first:stop], results[first:stop])
            self._rows += stop - first
            if self.open_events or is_new[first:stop].any():
                changes += self._compare(finder, chunk)
        return changes

    def finish(self) -> list[Change]:
        """The last figures of the events that are still open."""
        pairs = zip(self.open_events, self._last_reported, strict=True)
        changes = [Change("changed", event) for event, last in pairs if event != last]
        self._last_reported = list(self.open_events)
        return changes

    def _fitting_finder(self, chunk: Recording) -> EventFinder:
        has_moved = _differ(chunk.start, self._start)
        if self._finder is None or has_moved or len(self._ended) > _MOST_EVENTS_KEPT:
            self._finder = EventFinder(chunk.pack, chunk.start, self._balancer_mA)
            self._start = chunk.start
            self._rows_before, self._inherited, self._ended = self._rows, self.open_events, []
        return self._finder

    def _compare(self, finder: EventFinder, chunk: Recording) -> list[Change]:
        pack = chunk.pack
        unchanging = {id(each): each for each in (pack, *pack.groups)}
        events = map(self._placed, deepcopy(finder, unchanging).finish())
        found = [EventReport.of(event, describe(event, pack)) for event in events]
        waiting, ended_before = self._last_reported, self._ended
        self.open_events, self._last_reported, self._ended, changes = [], [], [], []
        for event in found:
            is_open = event.last_row == self._rows - 1
            (self.open_events if is_open else self._ended).append(event)
            if event in ended_before:
                continue
            last = self._same_among(waiting, event)
            waiting = [each for each in waiting if each is not last]
            if not last and not self._same_among(ended_before, event):
                changes.append(Change("began", last := event))
            elif is_open and (not last or event.differs_notably(last)):
                changes.append(Change("changed" if last else "began", last := event))
            if last and is_open:
                self._last_reported.append(last)
            else:
                changes.append(Change("ended", event))
        # These have become part of another event, or did not outlast a restart.
        return [Change("ended", last) for last in waiting] + changes

    def _same_among(self, events: list[EventReport], event: EventReport) -> EventReport | None:
        return next((t for t in events if self._are_alike(t, event) and t.overlaps(event)), None)

    def _are_alike(self, one: EventReport, other: EventReport) -> bool:
        if (one.kind, one.signal) != (other.kind, other.signal):
            return False
        # A method that judges a whole group may change its mind on which channel leads.
        if one.kind == "anomaly" and not self._judges_channels:
            return one.group == other.group
        return not set(one.channels).isdisjoint(other.channels)

    def _placed(self, event: Event) -> Event:
        """With its rows counted from the watch's first. An inherited one keeps its beginning."""
        was_open, before = event.first_row == 0, self._rows_before
        event = replace(event, first_row=event.first_row + before, last_row=event.last_row + before)
        own = EventReport.of(event, "")
        earlier = next((last for last in self._inherited if self._are_alike(last, own)), None)
        if earlier is None or not was_open:
            return event
        return replace(
            event,
            alarm_s=event.alarm_s if earlier.alarm_s is None else earlier.alarm_s,
            proved_s=event.proved_s if earlier.proved_s is None else earlier.proved_s,
            level="alarm" if earlier.level == "alarm" else event.level,
            start=datetime.fromisoformat(earlier.start) if earlier.start else None,
            start_s=earlier.start_s,
            first_row=earlier.first_row,
        )


def _differ(one: datetime | None, other: datetime | None) -> bool:
    if one and other:
        return abs(one.timestamp() - other.timestamp()) > _CLOCK_MOVED_S
    return one is not other


def _signatures(results: Results) -> np.ndarray[tuple[int, int], np.dtype[np.uint8]]:
    """For each row, bytes that change whenever an event may have begun, ended or got its cause."""
    names = ["status", "lost", *(("named", "alarmed", "cause") if is_detailed(results) else ())]
    signatures = [results[name].reshape(len(results), -1) for name in names]
    if is_detailed(results):
        signatures.append(results["tiers"][:, :1] & int(Tier.CURRENT_LOST))
    return np.hstack(signatures)
