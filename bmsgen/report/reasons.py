"""Why the device named a channel, in a sentence for each stage that did."""

import math
from collections.abc import Iterator, Sequence

from bmsgen.events.events import Event
from bmsgen.events.health.figures import CAPACITY, CHARGE, FIGURES, LEAK, RESISTANCE, Figure
from bmsgen.events.wording import amount, offset
from bmsgen.methods.tiered.constants import TUNED
from bmsgen.methods.tiered.fit import TieredFit
from bmsgen.report.inside import Moment

# The ledger's figures that bear out each cause.
EVIDENCE: dict[str, tuple[Figure, ...]] = {
    "leak": (LEAK, CHARGE),
    "resistance": (RESISTANCE,),
    "capacity": (CAPACITY,),
}

_TERMS = {
    "floor": "its floor",
    "scatter": "the channel's usual scatter",
    "peers": "the peers' errors",
    "predicted": "the move that was predicted",
    "unseen": "a current that is not believed",
    "allowance": "balancing, a gap or a fresh start",
    "knee": "the knee of the curve",
}
_LEAST_TERM = 0.25  # Of the limit. A smaller one widens it by 3% at most.


def reasons(event: Event, moments: Sequence[Moment], fit: TieredFit) -> list[str]:
    """The ledger's come first, as they bear out the cause."""
    during = [moment for moment in moments if moment.row <= event.last_row]
    found = list(_of_ledger(event, during[-1])) if during else []
    if any(moment.by_guard for moment in moments):
        found.append(_of_guard(event, fit))
    rounds = [each for each in moments if each.by_change and not math.isnan(each.change["limit"])]
    if rounds:
        over = (each for each in rounds if abs(each.change["error"]) > each.change["limit"])
        found.append(_of_change(event, next(over, rounds[0])))
    if during and not found:  # The ledger gives no cause for a cell that lacks charge.
        found += _of_figures((CHARGE,), during[-1])
    return found


def _of_guard(event: Event, fit: TieredFit) -> str:
    is_cell = event.signal == "voltage"
    own = fit.signals["voltage" if is_cell else "temperature"]
    ceiling = TUNED.CELL_CEILING_mV if is_cell else TUNED.PROBE_CEILING_degC
    jump, far, most = (amount(each, event.unit) for each in (own.jump, own.far, ceiling))
    return (
        f"The guard named it. It was up to {offset(event.peak_deviation, event.unit)}, and the "
        f"limits are {jump} for a sudden jump and {far} for a lasting distance. A knee, "
        "balancing or the peers' scatter can widen the second, "
        f"but {most} {'low' if is_cell else 'high'} always counts."
    )


def _of_change(event: Event, moment: Moment) -> str:
    error, limit, unit = moment.change["error"], moment.change["limit"], event.unit
    terms = sorted(((moment.change[name], words) for name, words in _TERMS.items()), reverse=True)
    notable = [f"{words} ({amount(x, unit)})" for x, words in terms if x >= _LEAST_TERM * limit]
    return (
        f"The change tier named it, for instance when it was {offset(error, unit)} for what its "
        f"past and the other channels predict, against a limit of {amount(limit, unit)}. These "
        f"made up that limit, added as squares: {', '.join(notable)}."
    )


def _of_ledger(event: Event, moment: Moment) -> Iterator[str]:
    if event.cause == "sensor-offset":
        yield "The ledger found it apart by the same amount at any charge and any load."
    yield from _of_figures(EVIDENCE.get(event.cause, ()), moment)


def _of_figures(figures: Sequence[Figure], moment: Moment) -> Iterator[str]:
    if moment.figures is None:
        return
    found = []
    for figure in figures:
        value, error, least, most = moment.figures[FIGURES.index(figure)].tolist()
        places = figure.decimals
        peers = "" if math.isnan(least) else f" (peers: {least:+.{places}f} to {most:+.{places}f})"
        if not math.isnan(value):
            found.append(f"its {figure.name} at {figure.words(value, error)} {figure.unit}{peers}")
    if found:
        yield f"Against the median cell, the ledger last had {' and '.join(found)}."
