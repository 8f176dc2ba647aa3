"""Gives the answers that the device would give, by running its C."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from bmsgen.codegen.toolchain import NoCompilerError
from bmsgen.detectors.results import Results
from bmsgen.events.coverage import Coverage
from bmsgen.events.events import Event, EventFinder, balancer_mA_of
from bmsgen.fixedpoint.detector import IntegerDetector
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.models.calibration import quantise
from bmsgen.models.integer_reference import integer_detector
from bmsgen.models.methods import find_method
from bmsgen.models.model import Model
from bmsgen.pack.recording import Recording, Source
from bmsgen.progress import progress

DeviceForm = CompiledDetector | IntegerDetector
Run = Callable[[Recording], Results]


@dataclass(frozen=True, kw_only=True)
class Detection:
    """What a model found in a log."""

    samples: int
    duration_s: float  # From the first row to the last, gaps included.
    alarm_share: float  # Of the samples, those with any group in warning or alarm.
    events: list[Event]  # In order of their start.
    notes: tuple[str, ...] = ()  # Of times when the cells were less closely watched.
    # By tier, the share of the samples in which it was judging; None where that is not known.
    coverage: dict[str, float | None] = field(default_factory=dict)


def detect(model: Model, source: Source, run: Run | None = None) -> Detection:
    """`run` stands in for a detector that starts afresh."""
    finder = EventFinder(model.pack, source.start, balancer_mA_of(model))
    coverage = Coverage(model.pack)
    oversee = find_method(model.method).oversight
    oversight = oversee(model.groups) if oversee else None
    last_ms = 0
    for chunk, results in replay(model, source, label="Detecting", run=run):
        finder.add(chunk, results)
        coverage.add(results)
        if oversight:
            oversight.add(chunk)
        last_ms = int(chunk.time_ms[-1])
    return Detection(
        samples=finder.samples,
        duration_s=last_ms / 1000,
        alarm_share=finder.samples_in_alarm / max(finder.samples, 1),
        events=finder.finish(),
        notes=(oversight or coverage).notes(),
        coverage=coverage.shares(),
    )


def replay(
    model: Model, source: Source, *, label: str, run: Run | None = None
) -> Iterator[tuple[Recording, Results]]:
    run = run or device_form(model).run
    with progress(label, source.rows) as advance:
        for chunk in source.chunks():
            if chunk.rows:
                yield chunk, run(chunk)
                advance(chunk.rows)


def device_form(model: Model) -> DeviceForm:
    try:
        return CompiledDetector(model)
    except NoCompilerError:
        # The same bits, more slowly.
        return integer_detector(quantise(model))
