"""From the models of some packs to that of their type, with which each device learns its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmsgen.detectors.fit import stored
from bmsgen.methods.tiered.fit import CurrentFit, LedgerFit, SignalFit, TieredFit
from bmsgen.methods.tiered.shape import Shape, shapes_of
from bmsgen.methods.tiered.training.pack import group_fits
from bmsgen.methods.tiered.training.patterns import cosines
from bmsgen.models.model import Model

_LIMITS = ("step", "held_s", "jump", "far", "floor", "alarm", "balancing")
# Until a channel has learned its sigma, it has its type's plus this multiple of the floor.
_FIRST_SIGMA_FLOORS = 1.5


def type_model(models: Sequence[Model]) -> Model:
    """The packs are of one shape. The first gives the names, and how its logs are saved."""
    first = models[0]
    fits = [model.whole for model in models if isinstance(model.whole, TieredFit)]
    ledger = _ledger([fit.ledger for fit in fits if fit.ledger])
    # The knees go with the curve.
    leader = next(
        (fit for fit in fits if ledger and fit.ledger and fit.ledger.cell == ledger.cell), fits[0]
    )
    signals = {
        shape.signal: _signal(shape, [fit.signals[shape.signal] for fit in (leader, *fits)])
        for shape in shapes_of(first.pack)
    }
    whole = TieredFit(
        any_pack=True,
        period_s=max(fit.period_s for fit in fits),
        sensitivity=leader.sensitivity,
        current=_current([fit.current for fit in fits if fit.current]),
        signals=signals,
        ledger=ledger,
    )
    rows = sum(model.rows for model in models)
    return replace(first, rows=rows, groups=tuple(group_fits(first.pack, whole)), whole=whole)


def _wide(values: Sequence[float]) -> float:
    """The largest of a few packs; of many, all but the worst tenth, which may be failing."""
    return float(stored(np.quantile(values, 0.9, method="higher")))


def _current(fits: Sequence[CurrentFit]) -> CurrentFit | None:
    if not fits:
        return None
    resistance_mOhm = stored(np.median([fit.resistance_mOhm for fit in fits]))
    rms_A, answered = _wide([fit.rms_A for fit in fits]), min(fit.answered for fit in fits)
    return CurrentFit(rms_A=rms_A, resistance_mOhm=resistance_mOhm, answered=answered)


def _signal(shape: Shape, fits: Sequence[SignalFit]) -> SignalFit:
    leader, *fits = fits
    found = {name: _wide([getattr(fit, name) for fit in fits]) for name in _LIMITS}
    # A device knows no offsets, so the far limit needs room for those of a sound pack.
    found["far"] += _wide([np.sort(np.abs(fit.offsets))[-2] for fit in fits])
    sigma = _FIRST_SIGMA_FLOORS * found["floor"] + _wide(
        [float(np.mean(fit.sigmas)) for fit in fits]
    )
    hot = [fit.hot for fit in fits if fit.hot is not None]
    return SignalFit.model_validate(
        leader.model_dump()
        | found
        | {
            "hot": _wide(hot) if hot else None,
            "start": found["far"] / 2,
            "offsets": np.zeros(shape.count).tolist(),
            "sigmas": [sigma] * shape.count,
            "known": stored(_shared([fit.known for fit in fits])),
            "learned": stored(cosines(shape)),
        }
    )


def _shared(of_packs: Sequence[Sequence[object]]) -> np.ndarray:
    """What the packs have in common, such as links, and not what is one pack's own."""
    table = np.array(of_packs, np.float64)
    medians = np.median(table, axis=0)
    scatter = np.median(np.abs(table), axis=(0, -1))[..., None]
    return np.where(np.abs(medians) > 5 * scatter, medians, 0)


def _ledger(fits: Sequence[LedgerFit]) -> LedgerFit | None:
    """The curve is that of the pack which went through the most charge."""
    if not fits:
        return None
    widest = max(fits, key=lambda fit: fit.cell.span_Ah)
    counted = sorted((fit for fit in fits if fit.bleed_mA), key=lambda fit: fit.bleed_mA)
    balancer = counted[len(counted) // 2] if counted else widest
    resistances = tuple(stored(_shared([fit.resistances_percent for fit in fits])))
    return balancer.model_copy(update={"cell": widest.cell, "resistances_percent": resistances})
