"""Runs the generated C beside the references, and compares every word on every sample."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from bmsgen.detectors.results import Results
from bmsgen.errors import BmsgenError
from bmsgen.fixedpoint.detector import IntegerDetector, States
from bmsgen.lockstep.compiled import CompiledDetector, DetectorError
from bmsgen.lockstep.firmware import Firmware
from bmsgen.lockstep.float_flags import float_check
from bmsgen.lockstep.mismatch import Mismatch, compare_numbers, compare_results, differing_rows
from bmsgen.models.calibration import check_same_stages
from bmsgen.models.integer_reference import integer_detector
from bmsgen.models.model import Model
from bmsgen.pack.recording import Recording, Source
from bmsgen.progress import progress


@dataclass(frozen=True)
class Verification:
    samples: int
    # Samples on which any output or state word differs, plus failed checks of the calibration.
    # If there are none, the failed checks of the state image and the self-test.
    mismatches: int
    first_mismatch: Mismatch | None
    # The share of samples on which every group has the same alarm flag in C and in float.
    # None after a saved state, if the method's float reference cannot take that up.
    float_agreement: float | None
    idle_stages: tuple[str, ...] = ()  # Those that the log never gave any work.

    @property
    def passed(self) -> bool:
        return self.mismatches == 0

    def as_dict(self) -> dict[str, Any]:
        return {
            "samples": self.samples,
            "mismatches": self.mismatches,
            "first_mismatch": self.first_mismatch and self.first_mismatch.as_dict(),
            "float_agreement": self.float_agreement,
            "idle_stages": list(self.idle_stages),
        }

    def summary(self) -> str:
        if self.passed:
            verdict = (
                f"The C matches the integer reference bit for bit on {self.samples:,} samples."
            )
        else:
            verdict = (
                f"MISMATCH: the C differs from the integer reference {self.mismatches:,} "
                f"time{'s' * (self.mismatches > 1)} in {self.samples:,} samples.\n"
                f"First: {self.first_mismatch}."
            )
        if self.idle_stages:
            verdict += f"\nThe log never exercised: {', '.join(self.idle_stages)}."
        if self.float_agreement is None:
            return verdict
        # Rounded down, so that 100% means all.
        percent = int(self.float_agreement * 100_000 + 1e-6) / 1000
        return f"{verdict}\nAlarm flags agree with the float reference on {percent:g}% of samples."


def verify(
    model: Model,
    source: Source,
    firmware: str | PathLike[str] | Firmware | None = None,
    state: bytes | None = None,
) -> Verification:
    """Check the C that `generate` writes for this model, or the folder `firmware` as it is.

    The C and the integer reference both go on from `state`, if that is given.
    """
    if not source.rows:
        raise BmsgenError("there are no rows to verify on. Give a longer log.")
    if isinstance(firmware, str | PathLike):
        firmware = Firmware.read(Path(firmware), model)
    folder = firmware or Firmware.render(model)
    model = replace(model, without=folder.without)
    compiled = CompiledDetector(model, firmware=folder)
    reference = integer_detector(compiled.calibration)
    found = [mismatch for mismatch in _check_calibration(compiled, folder.image) if mismatch]
    if state is not None:
        found += filter(None, [_take_up(state, compiled, reference)])
    count, samples = len(found), 0
    with (
        progress("Verifying", source.rows) as advance,
        float_check(model, reference, source.rows, state is not None) as check,
    ):
        for chunk in source.chunks(reference.rows_to_follow):
            check.begin(chunk)
            actual, actual_states = compiled.run_with_states(chunk)
            differing, first = _compare(chunk, samples, actual, actual_states, reference)
            check.finish(chunk, actual, actual_states)
            count += differing
            found += [first] if first and not found else []
            samples += chunk.rows
            advance(chunk.rows)
    # These come last, since a fault in the step fails them too and is better named by its sample.
    closing = [_differs(None, "self_test()", 0, compiled.self_test())]
    if not found:
        closing += _check_state_image(compiled, reference, samples - 1)
    failed = [mismatch for mismatch in closing if mismatch]
    first = next(iter(found + failed), None)
    return Verification(
        samples, count or len(failed), first, check.agreement, reference.idle_stages
    )


def _take_up(
    state: bytes, compiled: CompiledDetector, reference: IntegerDetector
) -> Mismatch | None:
    check_same_stages(state, reference.calibration)
    reference.restore_state(state)
    try:
        compiled.restore_state(state)
    except DetectorError as error:
        return _differs(None, "restore_state()", 0, error.code)
    return None


def _compare(
    chunk: Recording,
    first_row: int,
    actual: Results,
    actual_states: States,
    reference: IntegerDetector,
) -> tuple[int, Mismatch | None]:
    """The number of differing rows, and the first difference."""
    expected, expected_states = reference.follow(chunk, actual_states)
    rows = differing_rows(expected, actual) | differing_rows(expected_states, actual_states)
    first = None
    if rows.any():
        row, layout = int(rows.argmax()), reference.calibration.design.state
        sample, here = first_row + row, slice(row, row + 1)
        states = (layout.decode(side[row].tobytes()) for side in (expected_states, actual_states))
        first = compare_numbers(layout, "state", sample, *states)
        first = first or compare_results(reference.pack, sample, expected[here], actual[here])[1]
    return int(rows.sum()), first


def _differs(sample: int | None, field: str, expected: int, actual: int) -> Mismatch | None:
    return None if expected == actual else Mismatch(sample, None, field, expected, actual)


def _check_calibration(compiled: CompiledDetector, image: bytes) -> Iterator[Mismatch | None]:
    """The const table and the image must both give the model's numbers. Ends on the table."""
    wanted = compiled.calibration
    for what, source in (("calibration image", image), ("calibration", None)):
        try:
            compiled.load_calibration(source)
        except DetectorError as error:
            yield _differs(None, "load_calibration()", 0, error.code)
            continue
        numbers, identity = compiled.read_calibration()
        first = compare_numbers(wanted.design.calibration, what, None, wanted.values, numbers)
        yield first or _differs(None, "calibration_id()", wanted.identity, identity)


def _check_state_image(
    compiled: CompiledDetector, reference: IntegerDetector, sample: int
) -> Iterator[Mismatch | None]:
    """Save, start afresh and restore, as across a power-off."""
    image = reference.save_state()
    digest = zlib.crc32(reference.calibration.design.state.encode(reference.state))
    try:
        pairs = enumerate(zip(image, compiled.save_state(), strict=True))
        wrong = (_differs(sample, f"save_state() byte {at}", *pair) for at, pair in pairs)
        yield next(filter(None, wrong), None)
        compiled.reset()
        compiled.restore_state(image)
    except DetectorError as error:
        yield _differs(sample, f"{error.function}()", 0, error.code)
    else:
        yield _differs(
            sample, "state_digest() after restore_state()", digest, compiled.state_digest()
        )
