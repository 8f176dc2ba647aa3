"""What training finds for the tiered method, and the same in the device's units."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from bmsgen.detectors.fit import Fit, PackFit, require_length
from bmsgen.detectors.tiered import rules
from bmsgen.detectors.tiered.arithmetic import Array
from bmsgen.detectors.tiered.ledger.fit import LedgerFit, ledger_numbers
from bmsgen.detectors.tiered.shape import Kind, kinds_of
from bmsgen.pack.description import Pack, Signal, Strict

_FINE, _ERROR = 1 << rules.FINE_BITS, 1 << rules.ERROR_BITS
_TICK_S = (1 << rules.TICK_BITS) / 1000
_USUAL_CURRENT = 1500  # What the current's RMS is scaled to, at most.
_START_TICKS, _START_SAMPLES = 32, 10


class GroupFit(Fit):
    """For the eye alone: the detector works on the whole pack."""

    sigma: NonNegativeFloat
    limit: NonNegativeFloat
    alarm: NonNegativeFloat
    gross: NonNegativeFloat

    def figures(self) -> dict[str, float]:
        return self.model_dump(exclude={"mu_r"})


class SignalFit(Strict):
    """Of all cells, in mV, or of all probes, in °C. docs/formats.md explains each."""

    step: PositiveFloat
    gross: PositiveFloat
    far: PositiveFloat
    floor: PositiveFloat
    faint: PositiveFloat
    alarm: PositiveFloat
    stuck: PositiveFloat
    held_s: NonNegativeFloat = 0.0
    start_allowance: NonNegativeFloat | None = None  # None is no limit.
    warmth: NonNegativeFloat
    margin: Annotated[float, Field(ge=1)]
    hot: float | None = None
    low_knee: float | None = None
    high_knee: float | None = None
    level: float
    usual_range: NonNegativeFloat
    learned_s: NonNegativeFloat
    offsets: tuple[float, ...]
    sigmas: tuple[NonNegativeFloat, ...]
    patterns: tuple[tuple[float, ...], ...]
    strengths: tuple[NonNegativeFloat, ...]


class TieredFit(PackFit):
    period_s: PositiveFloat
    current_rms_A: NonNegativeFloat
    stuck_A: PositiveFloat | None = None
    wire_drop_mV: float | None = None
    wire_drop_is_exact: bool = False
    signals: dict[Signal, SignalFit]
    ledger: LedgerFit | None = None

    def check(self, pack: Pack) -> None:
        kinds = kinds_of(pack)
        if set(self.signals) != {kind.signal for kind in kinds}:
            raise ValueError("its signals are not those of the pack")
        if self.ledger:
            self.ledger.check(len(pack.cells))
        for kind in kinds:
            fit = self.signals[kind.signal]
            if not len(fit.patterns) == len(fit.strengths) == kind.patterns:
                raise ValueError(f"{kind.signal} needs {kind.patterns} patterns and strengths")
            for name in ("offsets", "sigmas"):
                require_length(f"{kind.signal}.{name}", getattr(fit, name), kind.count)
            for pattern in fit.patterns:
                require_length(f"a pattern of {kind.signal}", pattern, kind.count)


def current_shift_of(current_rms_A: float) -> int:
    """From mA to the current's strength."""
    return int(max(1000 * current_rms_A / _USUAL_CURRENT, 1) - 1).bit_length()


def device_numbers(pack: Pack, fit: TieredFit) -> dict[str, Array]:
    """The calibration's fields, before they are rounded."""
    current_shift = current_shift_of(fit.current_rms_A)
    each = [
        _signal_numbers(pack, kind, fit.signals[kind.signal], 2**current_shift / 1000)
        for kind in kinds_of(pack)
    ]
    joined = ("offset", "first_sigma", "first_weights")
    numbers: dict[str, Any] = {
        name: (np.concatenate if name in joined else np.array)([own[name] for own in each])
        for name in each[0]
    }
    longest_step_ms = min(max(round(1500 * fit.period_s), 1 << 15), rules.LONGEST_STEP_MS)
    start_ticks = round(_START_SAMPLES * min(fit.period_s, longest_step_ms / 1000) / _TICK_S)
    knows_wires = rules.WIRES_EXACT if fit.wire_drop_is_exact else rules.WIRES_ROUGH
    numbers |= {
        "any_pack": int(fit.any_pack),
        "wire_drop": (fit.wire_drop_mV or 0) * _FINE / pack.device.shown_per_count("voltage"),
        "knows_wires": knows_wires * (fit.wire_drop_mV is not None),
        "current_shift": current_shift,
        "stuck_mA": min(round(1000 * (fit.stuck_A or 1e9)), 2 * rules.LARGEST_FINE),
        "longest_step_ms": longest_step_ms,
        "start_ticks": max(_START_TICKS, start_ticks),
    }
    lowest_mV = pack.device.valid_counts("voltage")[0] * pack.device.shown_per_count("voltage")
    numbers |= ledger_numbers(fit.ledger, len(pack.cells), lowest_mV, 2**current_shift / 1000)
    return {name: np.asarray(values) for name, values in numbers.items()}


def _signal_numbers(
    pack: Pack, kind: Kind, fit: SignalFit, current_unit_A: float
) -> dict[str, Any]:
    count = pack.device.shown_per_count(kind.signal)
    fine, error = _FINE / count, _ERROR / count

    def level(shown: float | None, otherwise: int) -> float:
        above = otherwise if shown is None else shown * fine - kind.lowest * _FINE
        return min(max(above, 0), rules.LARGEST_FINE)

    def as_error(shown: float) -> float:
        return min(max(shown * error, 1), rules.LARGEST_ERROR)

    # What one unit of each pattern's strength stands for: a count, some current, or an error.
    units = np.array([count, current_unit_A][: kind.known] + [1 / error] * kind.learned)
    weights = np.array(fit.patterns).T * units * error * 2**rules.WEIGHT_BITS
    energies = np.minimum((np.array(fit.strengths) / units) ** 2, rules.LARGEST_ENERGY)
    pace_shift = max(int(fit.stuck * fine).bit_length() - 2, 0)
    return {
        "gross": fit.gross * fine,
        "far_limit": fit.far * fine,
        "hot": level(fit.hot, rules.LARGEST_FINE),
        "low_knee": level(fit.low_knee, 0),
        "high_knee": level(fit.high_knee, rules.LARGEST_FINE),
        "least_limit": as_error(fit.floor),
        "faint": as_error(fit.faint),
        "alarm": as_error(fit.alarm),
        "start_allowance": as_error(np.inf if fit.start_allowance is None else fit.start_allowance),
        "warmth": fit.warmth * error,
        "margin": min(256 * fit.margin, rules.LARGEST_MARGIN),
        "least_range": max(2 * fit.step, fit.floor / 4) * fine,
        "least_energy": max(as_error(min(fit.step / 8 + fit.floor / 32, 100 * count)) ** 2, 16),
        "pace_shift": pace_shift,
        "stuck_paces": 1 + round(fit.stuck * fine / 2**pace_shift),
        "hold_mask": min((1 << int(1.5 * fit.held_s / _TICK_S).bit_length()) - 1, 15),
        "first_level": level(fit.level, 0),
        "first_range": min(max(fit.usual_range, fit.step) * fine, rules.LARGEST_FINE),
        "first_age": min(round(fit.learned_s / _TICK_S), 1 << rules.PATTERN_BITS),
        "first_energies": np.pad(energies, (0, rules.MOST_PATTERNS - kind.patterns)),
        "offset": np.array(fit.offsets) * fine,
        "first_sigma": np.minimum(np.array(fit.sigmas) * fine, rules.LARGEST_SIGMA),
        "first_weights": weights.clip(-rules.LARGEST_WEIGHT, rules.LARGEST_WEIGHT).ravel(),
    }
