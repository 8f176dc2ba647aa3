"""Turns one channel's readings into a signal's raw values, and back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmsgen.play.catalogue import Field, Quantity, Reading

Floats = NDArray[np.float64]

# Volts, °C or amperes in one of each unit, and what the unit reads at zero of those.
_UNITS: dict[Quantity, dict[str, tuple[float, float]]] = {
    "voltage": {
        "V": (1, 0), "mV": (1e-3, 0), "100uV": (1e-4, 0), "uV": (1e-6, 0), "10mV": (1e-2, 0),
    },
    "temperature": {
        "degC": (1, 0), "ddegC": (0.1, 0), "cdegC": (0.01, 0), "mdegC": (1e-3, 0),
        "degF": (5 / 9, 32), "K": (1, 273.15), "dK": (0.1, 2731.5),
    },
    "current": {"A": (1, 0), "kA": (1e3, 0), "100mA": (0.1, 0), "10mA": (0.01, 0), "mA": (1e-3, 0)},
}  # fmt: skip
_COARSEST_CELL_STEP_V = 0.1
_FULL_CELL_V = 3.65


@dataclass(frozen=True)
class Scaling:
    """Values are in volts, °C or amperes."""

    field: Field
    unit: str
    factor: float
    zero: float

    @staticmethod
    def of(reading: Reading, quantity: Quantity, unit_in_log: str | None) -> "Scaling":
        """`unit_in_log` is that of the log's column, if that is this very signal."""
        field, units = reading.slot.field, _UNITS[quantity]
        unit = reading.unit or unit_in_log or next(iter(units))
        if quantity == "voltage" and not (reading.unit or unit_in_log):
            fitting = (
                name
                for name, (volts, _) in units.items()
                if field.range[1] * volts >= _FULL_CELL_V
                and (field.is_float or abs(field.scale) * volts <= _COARSEST_CELL_STEP_V)
            )
            unit = next(fitting, unit)
        return Scaling(field, unit, *units[unit])

    @property
    def step(self) -> float:
        return 0.0 if self.field.is_float else abs(self.field.scale * self.factor)

    def unclipped(self, values: Floats) -> Floats:
        raw = (values / self.factor + self.zero - self.field.offset) / self.field.scale
        # A half must not be rounded by the error of the division.
        return raw if self.field.is_float else np.floor(np.round(raw, 6) + 0.5)

    def raw(self, values: Floats) -> Floats:
        return self.unclipped(values).clip(*self.field.raw_range)

    def values(self, raw: Floats) -> Floats:
        return (raw * self.field.scale + self.field.offset - self.zero) * self.factor
