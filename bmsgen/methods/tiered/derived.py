"""Constants that follow from the formats and the tuned ones, and all of them in a given scale."""

from dataclasses import dataclass, fields
from typing import Annotated as Why
from typing import get_type_hints

import numpy as np

from bmsgen.detectors import sensors
from bmsgen.detectors.channels import Floats
from bmsgen.methods.tiered import constants
from bmsgen.methods.tiered.constants import (
    CAPACITY,
    CELL_FIGURES,
    CHARGE,
    LEAK,
    OFFSET,
    PACK_FIGURES,
    RESISTANCE,
    Figure,
    Tuned,
)
from bmsgen.methods.tiered.scale import Scale

_CELL, _PACK = ([figure.unit for figure in table] for table in (CELL_FIGURES, PACK_FIGURES))


@dataclass(frozen=True)
class Constants(Tuned):
    LOST_AFTER_ms: Why[int, "A monitor's start lasts up to 20 s"] = sensors.LOST_AFTER_MS
    LONGEST_COUNTED_ms: Why[int, "So it takes three samples"] = sensors.LONGEST_DOUBT_STEP_MS
    TIMELESS_STEP_ms: Why[int, "A stopped clock hides no fault"] = sensors.TIMELESS_DOUBT_STEP_MS
    STOPPED_CLOCK_SAMPLES: Why[int, "So many samples without time are a sensor's fault"] = 250
    LONGEST_RISE_STEP_ms: Why[int, "Two thirds of CONFIRM_RISE_ms"] = Tuned.CONFIRM_RISE_ms * 2 // 3
    THIRD: Why[float, "Rounded up"] = 21846 / 65536
    DAYS_PER_HOUR: Why[float, ""] = 1 / 24
    TURN_RATE: Why[float, "In a millisecond: all turns fit in a round"] = 40 / Tuned.ROUND_ms
    PER_CORRELATION: Why[float, "One over CORRELATION_ROOT squared"] = Tuned.CORRELATION_ROOT**-2
    MOST_SURPRISE: Why[float, "In deviations: twice ERROR_CLIP"] = 2 * Tuned.ERROR_CLIP
    CHARGE_UNIT: Why[float, "In percent"] = _CELL[CHARGE]
    CAPACITY_UNIT_SHARE: Why[float, "Of the capacity"] = _CELL[CAPACITY] / 100
    RESISTANCE_UNIT: Why[float, "Of the median cell's"] = _CELL[RESISTANCE] / 100
    OFFSET_UNIT_mV: Why[float, ""] = _CELL[OFFSET]
    CHARGE_PER_LEAK_HOUR: Why[float, "In the filters' units"] = _CELL[LEAK] / _CELL[CHARGE] / 24
    ALARMING_LEAK: Why[float, "In the filter's unit"] = Tuned.ALARMING_LEAK_per_day / _CELL[LEAK]
    LARGEST_OFFSET: Why[float, "In the filter's unit"] = Tuned.LARGEST_OFFSET_mV / _CELL[OFFSET]
    PACK_CHARGE_UNIT: Why[float, "In percent"] = _PACK[CHARGE]
    PACK_UNITS_PER_PERCENT: Why[float, ""] = 1 / _PACK[CHARGE]
    PACK_CHARGE_PER_CAPACITY: Why[float, "For each percent"] = _PACK[CAPACITY] / 100 / _PACK[CHARGE]
    FIRST_PACK_CHARGE: Why[float, "Half of the span"] = 50 / _PACK[CHARGE]
    LOWEST_PACK_CHARGE: Why[float, "Training may have seen a third of it"] = -200 / _PACK[CHARGE]
    HIGHEST_PACK_CHARGE: Why[float, "Or may have stopped short of full"] = 130 / _PACK[CHARGE]
    BEYOND_TOP_percent: Why[float, "Cells are measured up to so far above the curve"] = 2.0
    LOWEST_PACK_CAPACITY: Why[float, "Twice the capacity in training"] = -50 / _PACK[CAPACITY]
    HIGHEST_PACK_CAPACITY: Why[float, "Half of it"] = 100 / _PACK[CAPACITY]
    LEAST_FACTOR: Why[float, "Of the resistance in training"] = Tuned.LEAST_ANSWER
    MOST_FACTOR: Why[float, "Likewise"] = 1 / Tuned.LEAST_ANSWER
    WARMTH_degC: Why[float, "A cell's resistance falls to 1/e over about so much"] = 37.0


def reasons() -> dict[str, str]:
    hints = get_type_hints(Constants, include_extras=True)
    return {field.name: hints[field.name].__metadata__[0] for field in fields(Constants)}


def in_scale(scale: Scale) -> Constants:
    numbers = vars(Constants(**vars(constants.TUNED))).copy()
    for name, value in numbers.items():
        if isinstance(value, float):
            unit = {"mV": scale.mV, "degC": scale.degC}.get(name.rpartition("_")[2], scale.one)
            numbers[name] = scale.number(value * unit)
    return Constants(**numbers)


def variances(table: tuple[Figure, ...], column: str, scale: Scale) -> Floats:
    """Of all five figures, each in its own unit."""
    squares = [(getattr(figure, column) / figure.unit) ** 2 for figure in table]
    padded = squares + [0.0] * (len(CELL_FIGURES) - len(table))
    return np.array([scale.number(square * scale.one) for square in padded])


def tables(scale: Scale) -> dict[str, Floats]:
    return {
        "cell_priors": variances(constants.CELL_FIGURES, "prior", scale),
        "cell_walks": variances(constants.CELL_FIGURES, "walk", scale),
        "cell_jumps": variances(constants.CELL_FIGURES, "jump", scale),
        "cell_known": variances(constants.CELL_FIGURES, "sure", scale),
        "pack_priors": variances(constants.PACK_FIGURES, "prior", scale),
        "pack_walks": variances(constants.PACK_FIGURES, "walk", scale),
    }
