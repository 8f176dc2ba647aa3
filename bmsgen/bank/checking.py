"""Checks each string's C against the integer reference, on the desk or on a device."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from bmsgen.bank.firmware import read_firmwares
from bmsgen.bank.opening import String
from bmsgen.hil.result import Cost, DeviceReplay, ReplayStopped
from bmsgen.lockstep.compare import Verification, verify
from bmsgen.lockstep.mismatch import Mismatch


def verify_strings(strings: Sequence[String], folder: Path | None = None) -> Verification:
    """The samples and mismatches are those of all strings added up."""
    models = [string.model for string in strings]
    firmwares = read_firmwares(folder, models) if folder else [None] * len(strings)
    each = [
        verify(string.model, string.rows(), firmware, string.state)
        for string, firmware in zip(strings, firmwares, strict=True)
    ]
    agreements = [own.float_agreement for own in each if own.float_agreement is not None]
    return Verification(
        sum(own.samples for own in each),
        sum(own.mismatches for own in each),
        _first(strings, [own.first_mismatch for own in each]),
        fmean(agreements) if agreements else None,
        tuple(stage for stage in each[0].idle_stages if all(stage in o.idle_stages for o in each)),
    )


def replay_strings(
    strings: Sequence[String], replay: Callable[[String], DeviceReplay]
) -> tuple[DeviceReplay, list[bytes]]:
    """Replays one string after the other. Gives their sum, and the last states that were read."""
    each = []
    try:
        for string in strings:
            each.append(replay(string))
    except ReplayStopped as stopped:
        raise ReplayStopped(_together(strings, [*each, stopped.replay])) from stopped.__cause__
    return _together(strings, each), [own.state_image for own in each if own.state_image]


def needs_calibration_sent(strings: Sequence[String], *devices: object) -> bool:
    """A user's own device or firmware holds one string's numbers, so it is sent each in turn."""
    return len(strings) > 1 and any(device is not None for device in devices)


def _together(strings: Sequence[String], each: Sequence[DeviceReplay]) -> DeviceReplay:
    if len(strings) == 1:
        return each[0]
    last, error = strings[len(each) - 1].name, each[-1].error
    events = [
        e.of_string(s.name) for s, own in zip(strings, each, strict=False) for e in own.events
    ]
    return DeviceReplay(
        device=each[0].device,
        samples=sum(own.samples for own in each),
        mismatches=sum(own.mismatches for own in each),
        first_mismatch=_first(strings, [own.first_mismatch for own in each]),
        events=sorted(events, key=lambda event: event.start_s),
        instructions=_cost([own.instructions for own in each]),
        cycles=_cost([own.cycles for own in each]),
        repeated_requests=sum(own.repeated_requests for own in each),
        late_samples=sum(own.late_samples for own in each),
        duration_s=sum(own.duration_s for own in each),
        error=error and f"{last}: {error}",
    )


def _first(strings: Sequence[String], mismatches: Sequence[Mismatch | None]) -> Mismatch | None:
    for string, mismatch in zip(strings, mismatches, strict=False):
        if mismatch:
            where = f" in {string.name}" if string.name else ""
            return replace(mismatch, field=mismatch.field + where)
    return None


def _cost(costs: Sequence[Cost | None]) -> Cost | None:
    """Of one string's step."""
    known = [cost for cost in costs if cost]
    if not known:
        return None
    return Cost(round(fmean(cost.mean for cost in known), 1), max(cost.max for cost in known))
