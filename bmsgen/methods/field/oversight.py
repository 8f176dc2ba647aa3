"""Tells which samples get only the gross checks, so that a quiet result is not overrated."""

from collections.abc import Sequence

import numpy as np

from bmsgen.detectors.channels import Flags
from bmsgen.detectors.fit import Fit
from bmsgen.methods.field.balancing import balancing_groups
from bmsgen.methods.field.fit import FieldFit
from bmsgen.pack.recording import Recording

_LOOKS_PER_CHUNK = 256


class Oversight:
    """An estimate from some of the rows, for the group of cells that is least watched."""

    def __init__(self, fits: Sequence[Fit]) -> None:
        self._fits = [fit for fit in fits if isinstance(fit, FieldFit)]
        self._rows = 0
        self._balancing, self._past_knee = np.zeros((2, len(fits)))

    def add(self, chunk: Recording) -> None:
        some = chunk[:: -(-chunk.rows // _LOOKS_PER_CHUNK)]
        balancing = balancing_groups(some)
        self._rows += chunk.rows
        for index, group in enumerate(chunk.pack.groups):
            if group.signal == "voltage":
                self._balancing[index] += chunk.rows * balancing[:, index].mean()
                self._past_knee[index] += chunk.rows * self._is_past_knee(some, index).mean()

    def notes(self) -> tuple[str, ...]:
        causes = {
            "balancing is flagged": self._balancing,
            "cells are past a knee of their curve, further than in training": self._past_knee,
        }
        return tuple(
            f"{cause} in up to {share:.0%} of a group's samples. Only a cell that is "
            f"{self._fits[int(rows.argmax())].sag:.0f} mV or more from its peers can be found then."
            for cause, rows in causes.items()
            if (share := rows.max(initial=0) / max(self._rows, 1)) >= 0.01
        )

    def _is_past_knee(self, rows: Recording, group: int) -> Flags:
        valid, (low, high) = rows.valid(group), self._fits[group].knees
        totals = (rows.readings(group) * valid).sum(axis=1)
        totals_mV = totals * rows.pack.device.shown_per_count("voltage")
        counts = valid.sum(axis=1)
        past: Flags = totals_mV < counts * (low or 0)
        return past | (totals_mV > counts * high) if high else past
