"""What training finds for the ledger, and the same in the device's units."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from bmsgen.detectors.fit import require_length
from bmsgen.detectors.tiered.arithmetic import Array
from bmsgen.detectors.tiered.ledger import rules
from bmsgen.detectors.tiered.ledger.book import CURVE, PACK_LIMITS
from bmsgen.detectors.tiered.ledger.rules import LARGEST, MV, SPAN, Figure
from bmsgen.pack.description import Strict

BEAT_H = rules.BEAT_MS / 3_600_000
LARGEST_UNIT = 1 << 21
_WIDEST_KNEE_PERCENT = 10.0
_FACTOR = 1 << rules.FACTOR_BITS
_OWN_HEADROOM_PERCENT = 10.0


class CellType(Strict):
    """The curve spans only the charge that training saw, from the lowest."""

    charges_Ah: tuple[NonNegativeFloat, ...]
    levels_mV: tuple[PositiveFloat, ...]
    span_Ah: PositiveFloat  # What percentages of charge refer to.
    pivot_Ah: float  # Where the pack mostly is.
    instant_mOhm: PositiveFloat
    slow_mOhm: NonNegativeFloat
    hysteresis_mV: NonNegativeFloat
    to_25_degC: PositiveFloat = 1.0  # Scales the resistances in what is reported.

    @property
    def knee_percent(self) -> float:
        """Near the top, a cell is informative only while its slope is a third of the pack's. This
        is how far down that holds. It is infinite on a curve that is nowhere so flat."""
        slopes = np.diff(self.levels_mV) / np.diff(self.charges_Ah)
        flatter = np.flatnonzero(3 * slopes[:-2] < slopes[-2])
        if not len(flatter):
            return float("inf")
        return float(100 * (self.charges_Ah[-1] - self.charges_Ah[flatter[-1] + 1]) / self.span_Ah)

    @property
    def is_flat(self) -> bool:
        """As that of LFP, which shows its charge only near the top."""
        return self.knee_percent < _WIDEST_KNEE_PERCENT


class Limits(Strict):
    """What sound cells of the type stay within. The defaults are the least."""

    step_mV: PositiveFloat = 3.5
    slack_percent: PositiveFloat = 0.25
    allowance_percent_per_day: PositiveFloat = 0.03
    deficit_percent: NonNegativeFloat | None = None  # Needed of a leak, if balancing is uncounted.
    self_discharge_percent_per_day: PositiveFloat = 0.09
    added_resistance_percent: PositiveFloat = 16.0
    resistance_percent: PositiveFloat = 28.0
    capacity_percent: PositiveFloat = 4.0


class OwnCells(Strict):
    """Where the ledger of the pack that was logged had got to."""

    days: PositiveFloat
    charge_percent: tuple[float, ...]
    travel_percent: tuple[float, ...]  # How much further a cell goes on the same charge.
    offset_mV: tuple[float, ...]
    hysteresis_mV: tuple[float, ...]
    resistance_percent: tuple[float, ...]
    leak_percent_per_day: tuple[float, ...]


class LedgerFit(Strict):
    cell: CellType
    limits: Limits = Limits()
    bleed_mA: NonNegativeFloat = 0.0  # What a flagged cell gives; 0 where that is not counted.
    feed_mA: Annotated[float, Field(ge=0)] | None = None  # What an active balancer gives a low one.
    links_mOhm: tuple[float, ...]
    own: OwnCells | None = None

    def for_any_pack(self) -> Self:
        return self.model_copy(update={"own": None})

    def check(self, cells: int) -> None:
        for name in ("charges_Ah", "levels_mV"):
            knots = getattr(self.cell, name)
            if len(knots) != rules.SEGMENTS + 1 or not (np.diff(knots) > 0).all():
                raise ValueError(f"the ledger's {name} needs {rules.SEGMENTS + 1} rising values")
        require_length("the ledger's links_mOhm", self.links_mOhm, cells)
        for name in FIGURE_UNITS if self.own else ():
            require_length(f"the ledger's {name}", getattr(self.own, name), cells)


_PERCENT, _RATE = SPAN / 100, SPAN / 100 * (1 << 15) * BEAT_H / 24
# In the order of `Figure`: the device's count in one unit of each.
FIGURE_UNITS = {
    "charge_percent": _PERCENT,
    "travel_percent": _PERCENT,
    "offset_mV": 16 * MV,
    "hysteresis_mV": 16 * MV,
    "resistance_percent": _FACTOR / 100,
    "leak_percent_per_day": _RATE,
}


def ledger_numbers(
    fit: LedgerFit | None, cells: int, lowest_mV: float, strength_A: float
) -> dict[str, Array]:
    """The calibration's fields, before they are rounded. With no fit, the ledger is off."""
    pack: dict[str, Any] = dict.fromkeys(PACK_LIMITS, 0)
    pack |= dict.fromkeys(CURVE, np.zeros(rules.SEGMENTS))
    figures, links, most = np.zeros((cells, len(Figure))), np.zeros(cells), np.zeros(cells)
    if fit:
        pack = _curve_numbers(fit.cell, lowest_mV) | _pack_numbers(fit, strength_A)
        links = np.array(fit.links_mOhm) * strength_A * MV * _FACTOR
        # Links differ more between packs than cells do.
        from_link = 50 * np.abs(fit.links_mOhm) / (fit.cell.instant_mOhm + fit.cell.slow_mOhm)
        most = fit.limits.resistance_percent + from_link
        if fit.own:
            figures = np.array(
                [np.multiply(getattr(fit.own, n), u) for n, u in FIGURE_UNITS.items()]
            ).T
            most = np.maximum(most, np.add(fit.own.resistance_percent, _OWN_HEADROOM_PERCENT))
    return {name: np.array([value]) for name, value in pack.items()} | {
        "first_figures": figures.clip(-LARGEST, LARGEST),
        "link": links.clip(-LARGEST, LARGEST),
        "most_resistance": np.minimum(most * _FACTOR / 100 / 2**rules.USUAL_BITS, 127),
    }


def _curve_numbers(cell: CellType, lowest_mV: float) -> dict[str, Any]:
    charges = np.minimum(np.array(cell.charges_Ah) / cell.span_Ah, 1) * SPAN
    levels = ((np.array(cell.levels_mV) - lowest_mV) * MV).clip(0, rules.LARGEST_LEVEL)
    slopes = np.diff(cell.levels_mV) * MV / (np.diff(cell.charges_Ah) / cell.span_Ah * SPAN)
    return {
        "knot_charges": charges[:-1],
        "knot_levels": levels[:-1],
        "slopes": np.minimum(slopes * 2**rules.SLOPE_BITS, LARGEST),
        "inverses": np.minimum(2**rules.INVERSE_BITS / slopes, LARGEST),
        "top": charges[-1],
        "pivot": np.clip(cell.pivot_Ah / cell.span_Ah, 0, 1) * SPAN,
        "steep": min(2.2 * np.ptp(levels) / charges[-1] * 2**rules.SLOPE_BITS, LARGEST),
        "far_deficit": min(cell.knee_percent, _WIDEST_KNEE_PERCENT) * _PERCENT,
    }


def _pack_numbers(fit: LedgerFit, strength_A: float) -> dict[str, float]:
    cell, limits, part_Ah = fit.cell, fit.limits, fit.cell.span_Ah / SPAN
    per_mOhm, per_mA = strength_A * MV * _FACTOR, BEAT_H / 1000 / part_Ah * 128
    deficit = limits.deficit_percent
    small = {
        "parts_per_strength": strength_A * BEAT_H / part_Ah * _FACTOR,
        "instant_ohms": cell.instant_mOhm * per_mOhm,
        "slow_ohms": cell.slow_mOhm * per_mOhm,
        "hysteresis": min(cell.hysteresis_mV * MV, 4095),
        "bleed": fit.bleed_mA * per_mA,
        "feed": (fit.bleed_mA if fit.feed_mA is None else -fit.feed_mA) * per_mA,
        "least_gate": limits.step_mV * MV,
        "least_slack": limits.slack_percent * _PERCENT,
        "allowance": limits.allowance_percent_per_day * _RATE,
        "least_deficit": -LARGEST if deficit is None else deficit * _PERCENT,
        "largest_base": limits.self_discharge_percent_per_day * _RATE,
        "resistance_limit": limits.added_resistance_percent * _FACTOR / 100,
        "capacity_limit": limits.capacity_percent * _PERCENT,
        "first_life": min(fit.own.days * rules.DAY, rules.GROWN_AGE) if fit.own else 0,
    }
    # What 2^15 of a figure stands for.
    units = {
        "unit_mAh": 1000 * part_Ah * (1 << 15),
        "unit_uA": 1e6 * part_Ah / BEAT_H,
        "unit_uOhm": 8000 * (cell.instant_mOhm + cell.slow_mOhm) * cell.to_25_degC,
        "link_uOhm": 1000 * (1 << 15) / per_mOhm,
    }
    return {name: float(np.clip(value, -LARGEST, LARGEST)) for name, value in small.items()} | {
        name: min(value, LARGEST_UNIT) for name, value in units.items()
    }
