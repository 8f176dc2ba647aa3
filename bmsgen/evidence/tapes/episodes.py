"""What goes on tapes: random calibrations, states and samples, and images to be refused."""

import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bmsgen.detectors.channels import Integers, group_sizes
from bmsgen.evidence.tapes.tape import DAMAGED, RANGE, SHAPE, VERSION, Tape
from bmsgen.fixedpoint.layout import Layout, Values
from bmsgen.fixedpoint.ranges import Range
from bmsgen.models.calibration import Calibration
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID, Recording

SHARES = (0.0, 0.2, 0.5, 1.0)
READINGS = ("healthy", "offsets", "spikes", "ends", "any")
FLAGS = ("none", "invalid", "balancing", "flicker", "any")
ELAPSED_MS = (0, 100, 10_000, 60_000, 3_600_000, None)

_Kind = TypeVar("_Kind")


@dataclass(frozen=True)
class Episode:
    seed: int
    calibration_share: float  # Of the fields, that get random numbers within their limits.
    state_share: float
    readings: str
    flags: str
    elapsed_ms: int | None  # None for any.
    relearns: bool
    rows: int

    def record(self, tape: Tape, healthy: Recording) -> None:
        random = np.random.default_rng(self.seed)
        design = tape.design
        fitted = _scrambled(random, design.calibration, tape.table.values, self.calibration_share)
        tape.load(Calibration(design, fitted))
        if self.state_share:
            tape.restore(_scrambled(random, design.state, tape.reference.state, self.state_share))
        if self.relearns:
            tape.relearn(int(random.integers(len(design.sizes))))
        first = int(random.integers(healthy.rows - self.rows))
        rows = deepcopy(healthy[first : first + self.rows])
        any_ms = _numbers(random, Range.of("uint32"), self.rows)
        rows.elapsed_ms[:] = any_ms if self.elapsed_ms is None else self.elapsed_ms
        rows.current_mA[:] = _numbers(random, Range.of("int32"), self.rows)
        for group in range(len(design.sizes)):
            valid = Range(*rows.pack.device.valid_counts(rows.pack.groups[group].signal))
            _disturb(random, self.readings, rows.readings(group), valid)
            _flag(random, self.flags, rows.flags(group))
        tape.step(rows)
        tape.save()
        if design.detailed:
            tape.read()
            tape.clear_runaway()


def _any_of(random: Generator, options: Sequence[int], shape: int | tuple[int, ...]) -> Integers:
    """What `random.choice` gives, without the checks that take most of its time."""
    return np.asarray(np.array(options)[random.integers(len(options), size=shape)])


def _numbers(random: Generator, limits: Range, shape: int | tuple[int, ...]) -> Integers:
    """All at one end, or a mixture of the ends, any numbers, and small ones of every order."""
    low, high = limits.low, limits.high
    orders = random.uniform(0, np.log2(limits.magnitude + 1), shape)
    small = (2**orders - 1).astype(np.int64) * _any_of(random, [-1, 1] if low < 0 else [1], shape)
    ends = np.full(shape, low), np.full(shape, high)
    kinds = [*ends, random.integers(low, high, shape, endpoint=True), small.clip(low, high)]
    allowed = ([0], [1], [0, 1], [2], [3], [3], [0, 1, 2, 3])[random.integers(7)]
    return np.asarray(np.choose(_any_of(random, allowed, shape), kinds))


def _scrambled(random: Generator, layout: Layout, values: Values, share: float) -> Values:
    """Each group has its own choice of fields."""
    sizes, scrambled = group_sizes(layout.pack), {}
    for field in layout.fields:
        chosen = random.random(len(sizes)) < share
        own = {"group": chosen, "channel": chosen.repeat(sizes), "pack": chosen[0]}
        own["cell"] = own["channel"][: layout.records("cell")]
        records = own.get(field.per, chosen[0])
        numbers = _numbers(random, field.range, layout.shape(field))
        scrambled[field.name] = np.where(records, np.transpose(numbers), values[field.name].T).T
    return scrambled


def _span_of_rows(random: Generator, rows: int) -> slice:
    return slice(random.integers(rows // 2), random.integers(rows // 2, rows + rows // 2))


def _disturb(
    random: Generator, kind: str, readings: NDArray[np.uint16] | NDArray[np.int16], valid: Range
) -> None:
    rows, size = readings.shape
    if kind in ("offsets", "spikes"):
        changed = readings.astype(np.int64)
        for channel in random.integers(size, size=random.integers(1, 4)):
            when = _span_of_rows(random, rows) if kind == "offsets" else random.random(rows) < 0.3
            changed[when, channel] += int(2 ** random.uniform(0, 14)) * random.choice([-1, 1])
        readings[:] = changed.clip(valid.low, valid.high)
    elif kind == "ends":
        readings[:] = random.choice([valid.low, valid.high], readings.shape)
    elif kind == "any":
        limits = np.iinfo(readings.dtype.name)
        readings[:] = _numbers(random, Range(limits.min, limits.max), readings.shape)


def _flag(random: Generator, kind: str, flags: NDArray[np.uint8]) -> None:
    rows, size = flags.shape
    if kind in ("invalid", "balancing"):
        channels = random.permutation(size)[: random.choice([0, 1, 1, 2, size])]
        flag = FLAG_INVALID if kind == "invalid" else FLAG_BALANCING
        flags[_span_of_rows(random, rows), channels] = flag
    elif kind == "flicker":
        flags[:] = random.integers(4, size=flags.shape) * (random.random(flags.shape) < 1 / size)
    elif kind == "any":
        flags[:] = random.integers(256, size=flags.shape)


def _sealed(body: bytes) -> bytes:
    return body + struct.pack("<I", zlib.crc32(body))


def _refused_images(
    layout: Layout, values: Values, image_of: Callable[[Values], bytes]
) -> Iterator[tuple[bytes, int]]:
    """Damage of each kind, and each field just outside its limits."""
    image = image_of(values)
    body = image[:-4]
    yield image[:15], DAMAGED  # One byte short of a header and a checksum.
    yield body + bytes(byte ^ 1 for byte in image[-4:]), DAMAGED
    yield _sealed(body + b"\0"), DAMAGED
    # A byte of the magic, the version's highest, and one of the owner's identity.
    for place, code in (0, DAMAGED), (7, VERSION), (8, SHAPE):
        yield _sealed(body[:place] + bytes([body[place] ^ 1]) + body[place + 1 :]), code
    for field in layout.fields:
        for place, outside in (0, field.range.low - 1), (-1, field.range.high + 1):
            if Range(outside, outside).fits(field.type):
                numbers = values[field.name].copy()
                numbers.flat[place] = outside
                yield image_of(values | {field.name: numbers}), RANGE


def record_refusals(tape: Tape) -> None:
    design, reference = tape.design, tape.reference
    for image, code in _refused_images(
        design.calibration, tape.table.values, lambda values: Calibration(design, values).image()
    ):
        tape.offer_calibration(image, code)
    for image, code in _refused_images(design.state, reference.state, tape.state_image):
        tape.offer_state(image, code)
    tape.pass_bad_arguments()


def seeded_episodes(count: int) -> list[Episode]:
    random = np.random.default_rng(0)

    def one_of(kinds: Sequence[_Kind]) -> _Kind:
        return kinds[int(random.integers(len(kinds)))]

    return [
        Episode(
            seed,
            calibration_share=one_of(SHARES),
            state_share=one_of(SHARES),
            readings=one_of(READINGS),
            flags=one_of(FLAGS),
            elapsed_ms=one_of(ELAPSED_MS),
            relearns=one_of((False, False, True)),
            rows=one_of((2, 4, 16)),
        )
        for seed in range(count)
    ]
