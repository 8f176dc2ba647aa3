"""Fits a model to a pack's healthy rows."""

import math

from bmsgen.detectors.fit import Trained, TrainingLog
from bmsgen.detectors.methods import DEFAULT_METHOD as DEFAULT_METHOD
from bmsgen.detectors.methods import find_method
from bmsgen.detectors.model import Model
from bmsgen.errors import BmsgenError
from bmsgen.pack.description import MIN_CELLS
from bmsgen.pack.recording import Source

DEFAULT_FALSE_EVENTS_PER_DAY = 0.1


def train(
    source: Source,
    method: str = DEFAULT_METHOD,
    false_events_per_day: float | None = None,
    *,
    bleed_mA: float | None = None,
) -> Model:
    """Goes through the rows a few times, a chunk at a time. `bleed_mA` overrides the pack's."""
    chosen = find_method(method)
    budget = DEFAULT_FALSE_EVENTS_PER_DAY if false_events_per_day is None else false_events_per_day
    if not 0 < budget < math.inf:
        raise BmsgenError(f"the false events a day must be a number above zero, not {budget}.")
    if len(source.pack.cells) < MIN_CELLS:
        raise BmsgenError(
            f"too few cells to train on: {len(source.pack.cells)}. It takes at least {MIN_CELLS} "
            "to tell which one differs. Check the groups in pack.toml."
        )
    pack = source.pack
    if bleed_mA is not None:
        if not 0 < bleed_mA < math.inf:
            raise BmsgenError(f"the balancer's current must be above zero, in mA, not {bleed_mA}.")
        pack = pack.model_copy(update={"bleed_mA": float(bleed_mA)})
    log = TrainingLog(source, pack)
    fits, warnings, whole = Trained(*chosen.train(log, budget))
    return Model(method, pack, log.period_s, log.rows, tuple(fits), tuple(warnings), whole)
