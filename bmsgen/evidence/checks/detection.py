"""What the C finds when faults are put into the pack's logs."""

from collections.abc import Sequence
from pathlib import Path

from bmsgen.events.detect import detect
from bmsgen.events.wording import counted, moment, span
from bmsgen.evidence.outcome import Outcome, Row, passed_if
from bmsgen.evidence.promises import (
    Promise,
    guard_promises,
    runaway_promise,
    sensor_promises,
    try_promises,
)
from bmsgen.evidence.sensitivity import KINDS, smallest_faults
from bmsgen.evidence.subject import Subject
from bmsgen.evidence.tools import NotRun
from bmsgen.logs.notes import brief


def check_guard(subject: Subject, scratch: Path) -> Outcome:
    assert subject.guard, "only a method with a guard has this check"
    return _check_promises(subject, guard_promises(subject.guard))


def check_runaway(subject: Subject, scratch: Path) -> Outcome:
    assert subject.guard, "only a method with a guard has this check"
    return _check_promises(subject, [runaway_promise(subject.guard)])


def check_sensors(subject: Subject, scratch: Path) -> Outcome:
    return _check_promises(subject, sensor_promises())


def check_sensitivity(subject: Subject, scratch: Path) -> Outcome:
    found = {one.fault: one for one in smallest_faults(subject.detector(), subject.log)}
    step = found["cell-step"]
    if step.obstacle:
        raise NotRun(f"no fault can be tried, since {step.obstacle}")
    healthy = detect(subject.model, subject.log, subject.detector().run)
    rows: list[Row] = [
        {
            "fault": KINDS[one.fault].words,
            "smallest_found": one.words,
            "within": None if one.obstacle else span(one.within_s),
            "tried_in": ", ".join(one.channels),
            "note": one.obstacle or one.caveat,
        }
        for one in found.values()
    ]
    return Outcome(
        passed_if(step.size is not None),
        f"The smallest step that is named in every cell tried: {step.words}. With no fault put "
        f"in, the logs give {counted(len(healthy.events), 'event')} in {span(healthy.duration_s)}.",
        {"events": len(healthy.events)} | {_key(one.fault): one.size for one in found.values()},
        rows,
    )


def _key(fault: str) -> str:
    unit = KINDS[fault].unit.replace("%", "percent").replace("°", "deg")
    return f"{fault.replace('-', '_')}_{unit}"


def _check_promises(subject: Subject, promises: Sequence[Promise]) -> Outcome:
    tallies = try_promises(subject.detector(), subject.log, promises)
    trials = sum(tally.trials for tally in tallies)
    misses = sum(len(names) for tally in tallies for names in tally.misses.values())
    details = (
        f"{tally.promise.name}, {moment(time_s, None)} into the logs: {brief(names)}"
        for tally in tallies
        for time_s, names in tally.misses.items()
    )
    untried = [tally.promise.name.lower() for tally in tallies if not tally.trials]
    if untried and not misses:
        raise NotRun(f"the logs have no valid readings on which to try {untried[0]}")
    rows: list[Row] = [
        {
            "fault": tally.promise.name,
            "trials": tally.trials,
            "missed": sum(map(len, tally.misses.values())),
            "slowest_s": tally.slowest_s,
            "allowed_s": tally.promise.within_s,
        }
        for tally in tallies
    ]
    summary = f"{trials - misses:,} of {counted(trials, 'fault')} were reported in time."
    if not subject.model.pack.probes:
        summary += " The pack has no probes, so only cells were tried."
    figures = {"trials": trials, "missed": misses}
    return Outcome(passed_if(not misses), summary, figures, rows, "\n".join(details))
