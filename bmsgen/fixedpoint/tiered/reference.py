"""The tiered method's integer reference: the float reference's step, rounded as the C rounds."""

import numpy as np
from numpy.typing import ArrayLike

from bmsgen.detectors.channels import channel_spans
from bmsgen.detectors.results import Results
from bmsgen.detectors.tiered import commands
from bmsgen.detectors.tiered.arithmetic import Arithmetic, Number
from bmsgen.detectors.tiered.ledger.reading import Ledgers, read_ledgers
from bmsgen.detectors.tiered.step import Stepper
from bmsgen.detectors.tiered.workspace import Workspace, first_state
from bmsgen.fixedpoint.detector import History, IntegerDetector
from bmsgen.pack.recording import Recording


class FixedPoint(Arithmetic):
    dtype = np.int64

    def down(self, values: Number, bits: int) -> Number:
        return values >> bits

    def nearest(self, values: Number, bits: int) -> Number:
        return (values + (1 << (bits - 1))) >> bits

    def part(self, values: Number, gain: Number, dither: int) -> Number:
        return (values * gain + dither) >> 16

    def quotient(self, numerator: Number, denominator: Number, bits: int, most: int) -> Number:
        return min((numerator << bits) // denominator, most)

    def mean(self, total: Number, count: int) -> Number:
        return total // count if total >= 0 else -(-total // count)


class TieredDetector(IntegerDetector):
    def start(self) -> dict[str, ArrayLike]:
        return dict(first_state(self.pack, self.calibration.values))

    def relearn(self, group: int) -> bool:
        workspace = self._workspace()
        commands.relearn(workspace, channel_spans(self.pack)[group])
        self._keep(workspace)
        return True

    def clear_runaway(self) -> None:
        workspace = self._workspace()
        commands.clear_runaway(workspace)
        self._keep(workspace)

    def read_ledgers(self) -> Ledgers:
        return read_ledgers(self._workspace().book)

    def step_through(self, chunk: Recording, with_history: bool) -> tuple[Results, History]:
        workspace, dtype = self._workspace(), self.calibration.design.state.dtype
        states = np.empty(chunk.rows * with_history, dtype)
        history = {name: states[name] for name in dtype.names or ()}

        def note(row: int) -> None:
            for name, values in workspace.snapshot().items():
                history[name][row] = values

        results = Stepper(self.pack, workspace).run(chunk, note if with_history else None)
        self._keep(workspace)
        return results, history

    def _workspace(self) -> Workspace:
        return Workspace(self.pack, self.calibration.values, self.state, FixedPoint())

    def _keep(self, workspace: Workspace) -> None:
        self.state = self.calibration.design.state.values(workspace.snapshot())
