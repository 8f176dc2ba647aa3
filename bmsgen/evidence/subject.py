"""What the checks of one dossier share: the model, its folder, the logs and the tape."""

from dataclasses import dataclass
from functools import cached_property

from bmsgen.evidence.excerpts import first_rows, rows_from
from bmsgen.evidence.folder import Folder
from bmsgen.evidence.library import Library
from bmsgen.evidence.methods.lookup import particulars_of
from bmsgen.evidence.methods.particulars import Guard
from bmsgen.evidence.seeded import seeded_tape
from bmsgen.evidence.tapes.tape import Tape
from bmsgen.hil.building.cpus import Cpu
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.lockstep.firmware import Firmware
from bmsgen.models.calibration import Calibration, quantise
from bmsgen.models.model import Model
from bmsgen.pack.recording import Source

_EPISODES = 100
_LOG_ROWS_ON_TAPE = 300


@dataclass(frozen=True)
class Subject:
    model: Model  # Under the log's names.
    log: Source
    folder: Folder
    cpu: Cpu
    compiler: str | None  # For that CPU.

    @cached_property
    def calibration(self) -> Calibration:
        return quantise(self.model)

    @property
    def guard(self) -> Guard | None:
        return particulars_of(self.calibration.design).guard

    @cached_property
    def library(self) -> Library:
        """As generated. No check runs unless the folder has these very files."""
        return Library(self.calibration.design, self.folder.expected)

    @cached_property
    def tape(self) -> Tape:
        """The extreme inputs, and then the first rows of the log."""
        rows = first_rows(self.log, _LOG_ROWS_ON_TAPE)
        enough = rows_from(rows, 0, _LOG_ROWS_ON_TAPE)
        tape = seeded_tape(self.calibration, enough, _EPISODES)
        tape.load(tape.table)
        tape.step(rows)
        return tape

    def detector(self) -> CompiledDetector:
        """The folder's own C, compiled for this computer."""
        firmware = Firmware.of(dict(self.folder.expected), self.library.prefix, self.model.without)
        return CompiledDetector(self.model, firmware=firmware)
