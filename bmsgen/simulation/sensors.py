"""The measuring side of the simulated BMS."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmsgen.errors import BmsgenError
from bmsgen.simulation.checks import check_range
from bmsgen.simulation.recurrence import Floats

CURRENT_NOISE_C = 0.001


@dataclass(frozen=True)
class Sensors:
    """The defaults are the paper's. Noise is a standard deviation, before rounding to the step."""

    period_s: float = 1.0
    cell_step_mV: float = 0.1
    probe_step_degC: float = 0.01
    cell_noise_mV: float = 0.3
    probe_noise_degC: float = 0.02
    sweep_s: float = 0.05  # From reading a group's first cell to reading its last.
    sense_wire_ohm: float = 0.45  # Carries the bleed current; 0 if bleeding pauses for readings.
    current_bias_A: float = 0.0
    current_gain_percent: float = 0.0

    def __post_init__(self) -> None:
        if not 0.01 <= self.period_s <= 3600:
            raise BmsgenError(f"the period is {self.period_s:g} s. Give one from 0.01 to 3600 s.")
        if not (self.cell_step_mV >= 0.1 and self.probe_step_degC >= 0.01):
            raise BmsgenError("a sensor's step is too fine. Give at least 0.1 mV and 0.01 °C.")
        check_range("the current sensor's bias in A", self.current_bias_A, -100, 100)
        check_range(
            "the current sensor's gain error in percent", self.current_gain_percent, -50, 50
        )


SENSORS = {
    "fine": Sensors(),
    "coarse": Sensors(30.0, 1.0, 1.0, cell_noise_mV=0.5, probe_noise_degC=0.1),
}


def wire_error_V(bleed_A: Floats, group_size: int, sense_wire_ohm: float) -> Floats:
    """Neighbours share a sense wire: a bled cell reads low, and those beside it read high."""
    by_group = bleed_A.reshape(-1, group_size, bleed_A.shape[-1])
    wire_A = np.diff(by_group, axis=1, prepend=0.0, append=0.0)
    return sense_wire_ohm * np.diff(wire_A, axis=1).reshape(bleed_A.shape)


def to_counts(values: NDArray[np.float32], step: float, count: float) -> NDArray[np.float32]:
    """Round to the sensor's step, and express that in the device's counts."""
    return np.asarray(np.rint(np.rint(values * np.float32(1 / step)) * np.float32(step / count)))
