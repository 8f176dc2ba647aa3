"""A tape of calls of the C interface, with the integer reference's answer to each."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from bmsgen.evidence.tools import CheckFailed
from bmsgen.fixedpoint import images
from bmsgen.fixedpoint.layout import Values
from bmsgen.methods.tiered.reference import TieredDetector
from bmsgen.models.calibration import Calibration
from bmsgen.models.integer_reference import integer_detector
from bmsgen.pack.recording import Recording

# The C interface's error codes, without their sign.
OK, DAMAGED, VERSION, SHAPE, RANGE, UNSUPPORTED = 0, 2, 3, 4, 5, 7

SERVICES = ("acknowledge", "relearn_channel", "unfit", "fit")  # In the player's order.

LETTERS = {
    "init": b"I",
    "load_calibration": b"C",
    "restore_state": b"R",
    "save_state": b"W",
    "step": b"S",
    "relearn": b"L",
    "clear_runaway": b"X",
    "read": b"G",
    "service": b"V",
    "self_test": b"T",
    "state_digest": b"D",
    "bad arguments": b"A",
}


@dataclass(frozen=True)
class Call:
    name: str
    number: int  # An image's length, a group, or for a step whether it goes through step_group.
    given: bytes  # An image or a sample.
    answer: bytes  # The error code, and what the call gives back.
    state: bytes  # After the call, as in an image. Empty if the call is not given it to change.

    @property
    def request(self) -> bytes:
        return LETTERS[self.name] + struct.pack("<I", self.number) + self.given


def encode_samples(rows: Recording) -> list[bytes]:
    """The time and the current, and then each channel's reading and flags."""
    channels = np.empty((rows.rows, len(rows.pack.cells) + len(rows.pack.probes)), "<u2,u1")
    channels["f0"] = np.hstack([rows.cells, rows.probes.view(np.uint16)])
    channels["f1"] = np.hstack([rows.cell_flags, rows.probe_flags])
    return [
        struct.pack("<Ii", rows.elapsed_ms[row], rows.current_mA[row]) + channels[row].tobytes()
        for row in range(rows.rows)
    ]


class Tape:
    """It starts on the const table, whose numbers are `calibration`."""

    def __init__(self, calibration: Calibration) -> None:
        self.design, self.table = calibration.design, calibration
        self.reference = integer_detector(calibration)
        self.calls: list[Call] = []
        self.init()

    @property
    def requests(self) -> bytes:
        return b"".join(call.request for call in self.calls)

    @property
    def _tiered(self) -> TieredDetector:
        assert isinstance(self.reference, TieredDetector), "no other method has this call"
        return self.reference

    def init(self) -> None:
        self.reference = integer_detector(self.reference.calibration)
        self._add("init", OK)

    def load(self, calibration: Calibration, image: bytes | None = None) -> None:
        """`image` is one of an older version that is imported as this calibration."""
        if problem := self.design.calibration.out_of_range(calibration.values):
            raise CheckFailed(
                f"an image gives a calibration that the loader would refuse: {problem}"
            )
        self.reference = integer_detector(calibration)
        self.offer_calibration(image or calibration.image(), OK)
        self.init()

    def restore(self, state: Values) -> None:
        self.reference.restore_state(self.state_image(state))
        self.offer_state(self.state_image(state), OK)

    def state_image(self, state: Values) -> bytes:
        owner_id = self.reference.calibration.state_owner
        return images.write_image(images.STATE_MAGIC, owner_id, self.design.state, state)

    def offer_calibration(self, image: bytes, code: int) -> None:
        answer = struct.pack("<BI", code, self.reference.calibration.identity)
        self.calls.append(Call("load_calibration", len(image), image, answer, b""))

    def offer_state(self, image: bytes, code: int) -> None:
        self._add("restore_state", code, len(image), image)

    def save(self) -> None:
        digest = struct.pack("<I", zlib.crc32(self._state()))
        answer = bytes([OK]) + self.reference.save_state() + digest
        self.calls.append(Call("save_state", 0, b"", answer, b""))

    def relearn(self, group: int) -> None:
        self._add("relearn", OK if self.reference.relearn(group) else UNSUPPORTED, group)

    def clear_runaway(self) -> None:
        self._tiered.clear_runaway()
        self._add("clear_runaway", OK)

    def service(self, name: str, channel: int) -> None:
        reference = self._tiered
        if name in ("unfit", "fit"):
            reference.set_fitted(channel, name == "fit")
        else:
            getattr(reference, name)(channel)
        self._add("service", OK, channel * len(SERVICES) + SERVICES.index(name))

    def read(self) -> None:
        """Every cell's ledger, the pack's health, and the record."""
        reference = self._tiered
        found = [*reference.read_ledgers(), reference.read_health(), *reference.read_record()]
        answer = b"".join(bytes([OK]) + each.tobytes() for each in found)
        self.calls.append(Call("read", 0, b"", answer, b""))

    def self_test(self) -> None:
        self.calls.append(Call("self_test", 0, b"", bytes([OK]), b""))

    def pass_bad_arguments(self) -> None:
        """The answer is the number of calls that were not refused."""
        self._add("bad arguments", 0)

    def step(self, rows: Recording) -> None:
        """Two rows in three go through step_group."""
        results, states = self.reference.run_with_states(rows)
        if problem := self.design.state.out_of_range(self.reference.state):
            raise CheckFailed(f"a step leaves a state that the loader would refuse: {problem}")
        for row, sample in enumerate(encode_samples(rows)):
            answer = results[row].tobytes() + bytes([OK])
            self.calls.append(Call("step", row % 3, sample, answer, states[row].tobytes()))

    def _state(self) -> bytes:
        return self.design.state.encode(self.reference.state)

    def _add(self, name: str, code: int, number: int = 0, given: bytes = b"") -> None:
        self.calls.append(Call(name, number, given, bytes([code]), self._state()))
