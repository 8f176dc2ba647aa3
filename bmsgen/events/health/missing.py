"""Says why figures of a pack's health are not known."""

import numpy as np

from bmsgen.detectors.channels import Floats
from bmsgen.events.health.figures import CHARGE, FIGURES
from bmsgen.events.wording import counted, span
from bmsgen.methods.tiered.fit import TieredFit
from bmsgen.methods.tiered.reference import TieredDetector
from bmsgen.models.model import Model
from bmsgen.pack.ranges import compact


def what_is_missing(
    model: Model,
    reference: TieredDetector,
    figures: Floats,
    duration_s: float | None,
    has_current: bool,
) -> list[str]:
    """`duration_s` is None for a saved state."""
    is_fitted, channels = reference.fitted(), np.array(model.pack.cells + model.pack.probes)
    notes = _why_no_ledger(model, has_current) or _why_missing(
        figures[is_fitted[: len(figures)]], duration_s
    )
    if not is_fitted.all():
        absent = ", ".join(compact(channels[~is_fitted].tolist()))
        notes.append(f"these channels are marked as not fitted, and are not watched: {absent}.")
    if not np.isnan(figures).all() and reference.is_ledger_blind():
        notes.append(
            "the ledger has had no view of the cells' charge for a logged day, so a new leak "
            "would not show yet. Charge the pack to full."
        )
    return notes


def _why_no_ledger(model: Model, has_current: bool) -> list[str]:
    if not isinstance(model.whole, TieredFit) or model.whole.ledger is None:
        said = (text for text in model.warnings if "the ledger is off" in text)
        return [f"there are no figures. Training said: {next(said, 'the ledger is off.')}"]
    if "ledger" in model.without:
        return ["there are no figures: the firmware was generated with --without ledger."]
    if not has_current:
        return ["there are no figures: the log has no current, or one that never changes."]
    return []


def _why_missing(figures: Floats, duration_s: float | None) -> list[str]:
    notes = []
    had = (
        "The device had not had that when it saved its state"
        if duration_s is None
        else f"This log of {span(duration_s)} is too short, or has too little of that"
    )
    if np.isnan(figures).all():
        return [f"there are no figures yet: the first takes {CHARGE.needs}. {had}."]
    for figure, is_missing in zip(FIGURES, np.isnan(figures[..., 0]).T, strict=True):
        if 2 * is_missing.sum() > len(is_missing):
            whose = "" if is_missing.all() else " of most cells"
            notes.append(f"the {figure.name}{whose} is not known: it takes {figure.needs}. {had}.")
        elif is_missing.any():
            notes.append(
                f"the {figure.name} of {counted(int(is_missing.sum()), 'cell')} is not known. That "
                "happens after it is relearned, or while it is far behind the others in charge."
            )
    return notes
