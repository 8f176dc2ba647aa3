"""From the models of some packs to that of their type, with which each device learns its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bmsgen.detectors.fit import stored
from bmsgen.detectors.model import Model
from bmsgen.detectors.tiered.fit import SignalFit, TieredFit
from bmsgen.detectors.tiered.ledger.fit import LedgerFit, Limits
from bmsgen.detectors.tiered.patterns import cosines
from bmsgen.detectors.tiered.shape import Kind, kinds_of
from bmsgen.detectors.tiered.training import group_fits

_LIMITS = (
    "gross",
    "far",
    "floor",
    "faint",
    "alarm",
    "stuck",
    "held_s",
    "warmth",
    "margin",
    "usual_range",
)
_FIRST_SIGMAS = 2  # Of the type's mean: what a channel is taken to have until it has shown its own.


def type_model(models: Sequence[Model]) -> Model:
    """The packs are of one shape. The first gives the names, and how its logs are saved."""
    first = models[0]
    fits = [model.whole for model in models if isinstance(model.whole, TieredFit)]
    ledger = _ledger([fit.ledger for fit in fits if fit.ledger])
    signals = {
        kind.signal: _signal(kind, [fit.signals[kind.signal] for fit in fits], ledger)
        for kind in kinds_of(first.pack)
    }
    stuck_A = [fit.stuck_A for fit in fits if fit.stuck_A]
    drops_mV = [fit.wire_drop_mV for fit in fits if fit.wire_drop_mV is not None]
    whole = TieredFit(
        any_pack=True,
        period_s=max(fit.period_s for fit in fits),
        current_rms_A=_wide([fit.current_rms_A for fit in fits]),
        stuck_A=_wide(stuck_A) if stuck_A else None,
        wire_drop_mV=stored(np.median(drops_mV)) if 2 * len(drops_mV) > len(fits) else None,
        wire_drop_is_exact=2 * sum(fit.wire_drop_is_exact for fit in fits) > len(fits),
        signals=signals,
        ledger=ledger,
    )
    rows = sum(model.rows for model in models)
    return replace(first, rows=rows, groups=tuple(group_fits(first.pack, signals)), whole=whole)


def _wide(values: Sequence[float]) -> Any:
    """The largest of a few packs; of many, all but the worst tenth, which may be failing."""
    return stored(np.quantile(values, 0.9, method="higher"))


def _signal(kind: Kind, fits: Sequence[SignalFit], ledger: LedgerFit | None) -> SignalFit:
    found = {name: _wide([getattr(fit, name) for fit in fits]) for name in _LIMITS}
    # A device knows no offsets, so the far limit needs room for those of a sound pack.
    found["far"] += _wide([np.sort(np.abs(fit.offsets))[-2] for fit in fits])
    known = np.zeros((kind.known, kind.count))
    if kind.is_voltage and ledger:
        known[1] = np.mean(ledger.links_mOhm) - np.array(ledger.links_mOhm)
    sigma = _FIRST_SIGMAS * _wide([float(np.mean(fit.sigmas)) for fit in fits])
    hot = [fit.hot for fit in fits if fit.hot is not None]
    return SignalFit.model_validate(
        fits[0].model_dump()
        | found
        | {
            "hot": _wide(hot) if hot else None,
            "start_allowance": None,
            "learned_s": 0.0,
            "offsets": np.zeros(kind.count).tolist(),
            "sigmas": [sigma] * kind.count,
            "patterns": stored(np.vstack([known, cosines(kind).T])),
            "strengths": stored(np.median([fit.strengths for fit in fits], axis=0)),
        }
    )


def _ledger(fits: Sequence[LedgerFit]) -> LedgerFit | None:
    """The curve is that of the pack which went through the most charge."""
    if not fits:
        return None
    widest = max(fits, key=lambda fit: fit.cell.span_Ah)
    limits = {}
    for name in Limits.model_fields:
        values = [value for fit in fits if (value := getattr(fit.limits, name)) is not None]
        limits[name] = _wide(values) if values else None
    links_mOhm = tuple(stored(np.median([fit.links_mOhm for fit in fits], axis=0)))
    counted = sorted((fit for fit in fits if fit.bleed_mA), key=lambda fit: fit.bleed_mA)
    balancer = counted[len(counted) // 2] if counted else widest
    changes = balancer.model_dump(include={"bleed_mA", "feed_mA"})
    changes |= {"limits": Limits.model_validate(limits), "links_mOhm": links_mOhm}
    return widest.for_any_pack().model_copy(update=changes)
