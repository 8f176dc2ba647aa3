"""What firmware reads from a state, as packed little-endian twins of the C structs."""

from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

from bmsgen.detectors.channels import Floats
from bmsgen.detectors.results import Status
from bmsgen.fixedpoint.layout import RECORD_LENGTH
from bmsgen.methods.tiered.calibration import READING_STEPS
from bmsgen.methods.tiered.constants import CAPACITY, CHARGE, LEAK, RESISTANCE
from bmsgen.methods.tiered.stages.bookkeeping import clock_s
from bmsgen.methods.tiered.stages.events import lacking, ledger_causes, verdict_figures
from bmsgen.methods.tiered.stages.input import is_fitted
from bmsgen.methods.tiered.stages.ledger import filters, place_cells
from bmsgen.methods.tiered.stages.ledger_pack import pack_charge
from bmsgen.methods.tiered.workspace import Setting, Stages

Ledgers = NDArray[np.void]  # [cells] of `LEDGER_DTYPE`.


class Known(IntFlag):
    """Bits of `known`. A figure whose bit is clear is zero, as is its error."""

    CHARGE = 1
    LEAK = 2
    RESISTANCE = 4
    CAPACITY = 8


FIGURES = {
    Known.CHARGE: "charge_mAh",
    Known.LEAK: "leak_uA",
    Known.RESISTANCE: "resistance_uOhm",
    Known.CAPACITY: "capacity_bp",  # Basis points: hundredths of a percent.
}
_KNOWN_BITS = {
    CHARGE: Known.CHARGE,
    LEAK: Known.LEAK,
    CAPACITY: Known.CAPACITY,
    RESISTANCE: Known.RESISTANCE,
}
_WHOLE_BP = 10_000
HARMS = ("hot", "cold_charging", "overcharged", "deep")

LEDGER_DTYPE = np.dtype(
    [(name + end, "<i4") for name in FIGURES.values() for end in ("", "_error")]
    + [("known", "u1"), ("cause", "u1")]
)
HEALTH_DTYPE = np.dtype(
    [("age_s", "<u4")]
    + [(name + end, "<i4") for name in ("capacity_bp", "resistance_uOhm") for end in ("", "_error")]
    + [(name, "<i4") for name in ("throughput_dAh", "throughput_Wh", "full_cycles")]
    + [(f"{harm}_min", "<i4") for harm in HARMS]
    + [("known", "u1")]
)
PAST_EVENT_DTYPE = np.dtype(
    [("start_s", "<u4"), ("end_s", "<u4")]
    + [(name, "<i4") for name in ("current_mA", "cell_level", "probe_level")]
    + [("channel", "<u2"), ("peak", "<i2"), ("status", "u1"), ("cause", "u1"), ("is_open", "u1")]
)
READINGS = {"ledger": LEDGER_DTYPE, "health": HEALTH_DTYPE, "record": PAST_EVENT_DTYPE}


def read_ledgers(s: Setting, state: Stages) -> Ledgers:
    """A figure is known once its variance is a small share of that at the start. Its error is two
    deviations, and a share of itself for what the model leaves out."""
    ledgers, a = np.zeros(s.cells.shape.count, LEDGER_DTYPE), s.a
    if not s.has_ledger:
        return ledgers
    cells, verdict = filters(s, state), state.ledger.verdict[0]
    figures = cells.x[:, 0].copy()
    figures[CHARGE] = a.over(place_cells(s, state).charge - pack_charge(s, state), s.k.CHARGE_UNIT)[
        0
    ]
    figures[CAPACITY] = lacking(s, figures[CAPACITY])
    for place, bit in _KNOWN_BITS.items():
        variance = cells.p[place, 0]
        is_known = (variance < s.tables["cell_known"][place]) | (
            (verdict == place) & (place != CHARGE)
        )
        unit = s.fit.ledger.reading_units[place] * is_known
        width = 2 * a.root(variance) + a.times(np.abs(figures[place]), s.k.MODEL_ERROR)
        for end, plain in (
            ("", a.times(figures[place], unit)),
            ("_error", a.times(width, np.abs(unit))),
        ):
            ledgers[FIGURES[bit] + end] = a.times(plain, a.one / READING_STEPS)
        ledgers["known"] |= is_known * np.uint8(bit)
    ledgers["cause"] = ledger_causes(s, state, verdict_figures(s, state))[0]
    return ledgers


def read_health(s: Setting, state: Stages) -> np.void:
    a, k, usage, found = s.a, s.k, state.usage, dict[str, Floats | float]()

    def tallied(place: int, factor: float) -> Floats:
        return a.plus(
            a.times(usage.wholes[0, place], factor * a.one), usage.parts[0, place], factor
        )

    found["age_s"], found["throughput_dAh"] = clock_s(state)[0, 0], tallied(0, 10)
    fitted_cells = int(is_fitted(state)[0, s.cells.channels].sum())
    found["throughput_Wh"] = tallied(1, fitted_cells)
    found["full_cycles"] = a.times(a.over(found["throughput_dAh"], s.fit.usage.span_mAh), 100) * (
        s.fit.usage.span_mAh != 0
    )
    found |= {f"{harm}_min": tallied(place, 60) for place, harm in enumerate(HARMS, 2)}
    found["known"] = 0
    if s.has_ledger:
        own, pack_uOhm = state.ledger, a.times(s.fit.ledger.cell_uOhm, fitted_cells * a.one)
        variance, factor, spread = (
            own.pack_covariance[0, CAPACITY],
            own.warm_factor[0, 0],
            own.factor_spread[0, 0],
        )
        share = a.over(a.one, a.one + a.times(own.pack_figures[0, CAPACITY], k.CAPACITY_UNIT_SHARE))
        if variance < a.times(s.tables["pack_priors"][CAPACITY], a.squared(k.THIRD)):
            error = (
                a.times(share, a.times(2 * a.root(variance), k.CAPACITY_UNIT_SHARE))
                + k.CAPACITY_MODEL_ERROR
            )
            found["capacity_bp"], found["capacity_bp_error"] = (
                a.times(share, _WHOLE_BP),
                a.times(error, _WHOLE_BP),
            )
            found["known"] += Known.CAPACITY
        if spread < k.MODEL_ERROR:
            found["resistance_uOhm"] = a.times(factor, pack_uOhm)
            found["resistance_uOhm_error"] = a.times(
                2 * spread + a.times(factor, k.RESISTANCE_MODEL_ERROR), pack_uOhm
            )
            found["known"] += Known.RESISTANCE
    health = np.zeros(1, HEALTH_DTYPE)
    for name, value in found.items():
        health[name] = value
    record: np.void = health[0]
    return record


def read_record(s: Setting, state: Stages) -> NDArray[np.void]:
    own, record = state.record, np.zeros(RECORD_LENGTH, PAST_EVENT_DTYPE)
    for name in "start_s", "end_s", "channel", "peak", "is_open":
        record[name] = getattr(own, name)[0]
    record["current_mA"], record["cause"] = own.start_mA[0], own.last_cause[0]
    record["cell_level"] = own.start_cells[0] + s.cells.shape.lowest
    record["probe_level"] = (own.start_probes[0] + s.probes.shape.lowest) * (
        s.probes is not s.cells
    )
    record["status"] = np.minimum(own.gravest[0], Status.ALARM)
    return record
