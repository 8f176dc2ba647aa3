"""Lets a method that compares across groups judge one module's rows among the rest of its pack."""

from dataclasses import replace

import numpy as np

from bmsgen.detectors.model import Model
from bmsgen.detectors.results import Results
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.pack.description import Pack
from bmsgen.pack.recording import Recording

# These give a group the same results without the rest of the pack, at a fraction of the cost.
JUDGE_GROUPS_APART = ("field", "pca", "direct")


def restricted(model: Model, module: Pack) -> Model:
    """The same fits for fewer groups. Modules of one shape then share one build of the C."""
    fits = dict(zip(model.pack.groups, model.groups, strict=True))
    return replace(model, pack=module, groups=tuple(fits[group] for group in module.groups))


class InPack:
    """Takes a module's rows in order, and puts them in its place among the pack's healthy ones."""

    def __init__(self, model: Model, healthy: Recording, module: Pack) -> None:
        self._detector, self._healthy, self._row = CompiledDetector(model), healthy, 0
        self._groups = [healthy.pack.groups.index(group) for group in module.groups]

    def reset(self) -> None:
        self._detector.reset()
        self._row = 0

    def save_state(self) -> bytes:
        return self._row.to_bytes(8) + self._detector.save_state()

    def restore_state(self, image: bytes) -> None:
        self._row = int.from_bytes(image[:8])
        self._detector.restore_state(image[8:])

    def run(self, chunk: Recording) -> Results:
        results, healthy = [], self._healthy[self._row : self._row + chunk.rows]
        for rows in healthy.chunks() if chunk.rows else [healthy]:
            own, chunk = chunk[: rows.rows], chunk[rows.rows :]
            whole = replace(
                rows,
                cells=rows.cells.copy(),
                probes=rows.probes.copy(),
                cell_flags=rows.cell_flags.copy(),
                probe_flags=rows.probe_flags.copy(),
            )
            for index, group in enumerate(self._groups):
                whole.readings(group)[:] = own.readings(index)
                whole.flags(group)[:] = own.flags(index)
            results.append(self._detector.run(whole)[:, self._groups])
            self._row += rows.rows
        return np.concatenate(results)
