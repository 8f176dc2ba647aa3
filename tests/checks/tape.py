"""A tape of calls for player.c, with the integer reference's answer to each."""

import re
import struct
import subprocess
import zlib
from pathlib import Path

import numpy as np

from bmsgen.codegen.templating import fill
from bmsgen.fixedpoint import images
from bmsgen.fixedpoint.reference import integer_detector
from tests.checks.tools import write

OK, DAMAGED, VERSION, SHAPE, RANGE, UNSUPPORTED = 0, 2, 3, 4, 5, 7


def player_files(design):
    device = design.pack.device
    names = f"#define CELLS cell_{device.cell_unit}\n#define PROBES probe_{device.probe_unit}\n"
    harness = names + fill("lockstep/harness.c.j2", design, "bmsgen", with_table=True)
    return {"harness.h": harness, "player.c": Path(__file__).with_name("player.c").read_text()}


def write_player(folder, files, design):
    write(folder, files | player_files(design))


class Tape:
    """It starts on the const table, whose numbers are `calibration`."""

    def __init__(self, calibration):
        self.design, self.table = calibration.design, calibration
        self.reference = integer_detector(calibration)
        self.calls, self._answers = b"", []
        self.init()

    def init(self):
        self.reference = integer_detector(self.reference.calibration)
        self._add("I", "init", bytes([OK]) + self._state())

    def load(self, calibration):
        self.reference = integer_detector(calibration)
        self.offer_calibration(calibration.image(), OK)
        self.init()

    def restore(self, state):
        self.reference.restore_state(self.state_image(state))
        self.offer_state(self.state_image(state), OK)

    def state_image(self, state):
        owner_id = self.reference.calibration.state_owner
        return images.write_image(images.STATE_MAGIC, owner_id, self.design.state, state)

    def offer_calibration(self, image, code):
        answer = struct.pack("<BI", code, self.reference.calibration.identity)
        self._add("C", "load_calibration", answer, len(image), image)

    def offer_state(self, image, code):
        self._add("R", "restore_state", bytes([code]) + self._state(), len(image), image)

    def save(self):
        digest = struct.pack("<I", zlib.crc32(self._state()))
        self._add("W", "save_state", bytes([OK]) + self.reference.save_state() + digest)

    def relearn(self, group):
        code = OK if self.reference.relearn(group) else UNSUPPORTED
        self._add("L", "relearn", bytes([code]) + self._state(), group)

    def clear_runaway(self):
        self.reference.clear_runaway()
        self._add("X", "clear_runaway", bytes([OK]) + self._state())

    def read_ledgers(self):
        answers = (bytes([OK]) + ledger.tobytes() for ledger in self.reference.read_ledgers())
        self._add("G", "read_ledger", b"".join(answers))

    def self_test(self):
        self._add("T", "self_test", bytes([OK]))

    def pass_bad_arguments(self):
        self._add("A", "bad arguments", bytes([0]) + self._state())

    def step(self, rows):
        """Two rows in three go through step_group."""
        results, states = self.reference.run_with_states(rows)
        assert not self.design.state.out_of_range(self.reference.state)
        channels = np.empty((rows.rows, sum(self.design.sizes)), "<u2,u1")
        channels["f0"] = np.hstack([rows.cells, rows.probes.view(np.uint16)])
        channels["f1"] = np.hstack([rows.cell_flags, rows.probe_flags])
        for row in range(rows.rows):
            sample = struct.pack("<Ii", rows.elapsed_ms[row], rows.current_mA[row])
            answer = results[row].tobytes() + bytes([OK]) + states[row].tobytes()
            self._add("S", "step", answer, row % 3, sample + channels[row].tobytes())

    def play(self, program, **options):
        """The first wrong answer of a player on this computer, or its complaint."""
        done = subprocess.run([program], input=self.calls, capture_output=True, **options)
        if done.returncode or done.stderr:
            return done.stderr.decode()[:2000] or f"exit status {done.returncode}"
        return self.first_wrong(done.stdout.decode())

    def first_wrong(self, printed):
        given = bytes.fromhex("".join(re.findall("=([0-9a-f]+)", printed)))
        start = 0
        for index, (name, expected) in enumerate(self._answers):
            actual = given[start : start + len(expected)]
            if actual != expected:
                return (
                    f"call {index}, {name}:\nreference {expected.hex()}\nC         {actual.hex()}"
                )
            start += len(expected)
        return None

    def _state(self):
        return self.design.state.encode(self.reference.state)

    def _add(self, letter, name, answer, number=0, data=b""):
        self.calls += letter.encode() + struct.pack("<H", number) + data
        self._answers.append((name, answer))
