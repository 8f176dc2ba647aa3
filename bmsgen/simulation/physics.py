"""The paper's cell: Thevenin's circuit with a shunt across it, and one lumped temperature.

Cells in series carry one current, so its fast effects are worked out once for all of them. What
is left for each cell is slow, and is solved here on steps that may be much longer than a sample.
Arrays are [cells, time], or broadcast to that.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmsgen.simulation.chemistry import Chemistry
from bmsgen.simulation.recurrence import Floats, lag, midpoints, relax, running_total

_ZERO_DEGC_K = 273.15
_REFERENCE_K = 298.15
_PASSES = 3  # Heat and resistance depend on each other; each pass refines the one before.


@dataclass(frozen=True)
class Cells:
    chemistry: Chemistry
    capacity_Ah: Floats
    r0_ohm: Floats  # At 25 °C, as is r1_ohm.
    r1_ohm: Floats
    time_constant_s: float  # R1 C1.
    heating_K_per_J: Floats  # The paper's a.
    cooling_per_s: Floats  # The paper's −b.
    still_air_share: float  # Of the cooling, with the fan off.
    activation_K: float = 0.0  # Of resistance, by Arrhenius's law.

    def resistance_factor(self, temperature_degC: Floats) -> Floats:
        inverse_K = 1 / (temperature_degC + _ZERO_DEGC_K)
        return np.exp(self.activation_K * (inverse_K - 1 / _REFERENCE_K))


@dataclass(frozen=True)
class Load:
    """What healthy cells go through, as means over each step."""

    step_s: Floats
    soc: Floats  # Between the steps, so one longer than the rest.
    current_A: Floats
    current_squared: Floats
    lagged_A: Floats  # The current through R1.
    lagged_squared: Floats
    ambient_degC: Floats
    fan: Floats


@dataclass(frozen=True)
class Stress:
    """What faults and balancing do to the cells."""

    shunt_S: Floats
    heating_S: Floats  # The part of the shunt whose heat reaches the cell.
    drain_A: Floats  # A leak that does not depend on the voltage. All its heat reaches the cell.
    air_flow: Floats  # This and the rest are factors, and 1 in a healthy cell.
    resistance: Floats
    capacity: Floats

    @classmethod
    def none(cls, cells: int, steps: int) -> "Stress":
        shape = (cells, steps)
        return cls(*np.zeros((3, *shape)), *np.ones((3, *shape)))

    def during(self, share: Floats) -> "Stress":
        """The mean over steps that are stressed for only a share of their length."""
        amounts = (self.shunt_S, self.heating_S, self.drain_A)
        factors = (self.air_flow, self.resistance, self.capacity)
        return Stress(*(a * share for a in amounts), *(1 - (1 - f) * share for f in factors))

    @property
    def moves_charge(self) -> bool:
        return bool(self.shunt_S.any() or self.drain_A.any() or (self.capacity != 1).any())


class State(NamedTuple):
    drained: Floats  # The share of its capacity that a cell has lost, beside a healthy one.
    shunt_lagged_A: Floats
    temperature_degC: Floats

    @classmethod
    def at_rest(cls, temperature_degC: Floats) -> "State":
        zero = np.zeros_like(temperature_degC)
        return cls(zero, zero, temperature_degC)

    def last(self) -> "State":
        return State(*(values[:, -1:] for values in self))


def terminal_voltage_V(
    ocv_V: NDArray[Any],
    r0_ohm: NDArray[Any],
    r1_ohm: NDArray[Any],
    current_A: NDArray[Any],
    lagged_A: NDArray[Any],
    shunt_S: NDArray[Any],
) -> NDArray[Any]:
    voltage: NDArray[Any] = (ocv_V - r1_ohm * lagged_A - r0_ohm * current_A) / (
        1 + r0_ohm * shunt_S
    )
    return voltage


def advance(cells: Cells, load: Load, stress: Stress, start: State) -> State:
    """The state before each step of `load`, and after the last."""
    steps = len(load.step_s)
    state = State(*(np.repeat(values, steps + 1, axis=1) for values in start))
    blowing = cells.still_air_share + (1 - cells.still_air_share) * load.fan
    cooling_per_s = cells.cooling_per_s * stress.air_flow * blowing
    is_shunted = stress.moves_charge or start.shunt_lagged_A.any()
    for _ in range(_PASSES):
        temperature_degC = midpoints(state.temperature_degC)
        factor = cells.resistance_factor(temperature_degC) * stress.resistance
        r0_ohm, r1_ohm = cells.r0_ohm * factor, cells.r1_ohm * factor
        shunt_W: Floats | float = 0.0
        if is_shunted:
            state, shunt_W = _drain(cells, load, stress, state, r0_ohm, r1_ohm)
        extra_A = midpoints(state.shunt_lagged_A)
        through_r1_squared = load.lagged_squared + extra_A * (2 * load.lagged_A + extra_A)
        joule_W = r0_ohm * load.current_squared + r1_ohm * through_r1_squared
        # A warmer cell makes less heat. Treating that as cooling speeds up the passes.
        easing_W_per_K = joule_W * cells.activation_K / (temperature_degC + _ZERO_DEGC_K) ** 2
        heat_W = joule_W + shunt_W + easing_W_per_K * temperature_degC
        solved_degC = relax(
            start.temperature_degC[:, 0],
            (cooling_per_s + cells.heating_K_per_J * easing_W_per_K) * load.step_s,
            (cooling_per_s * load.ambient_degC + cells.heating_K_per_J * heat_W) * load.step_s,
        )
        state = state._replace(temperature_degC=solved_degC)
    return state


def _drain(
    cells: Cells, load: Load, stress: Stress, guess: State, r0_ohm: Floats, r1_ohm: Floats
) -> tuple[State, Floats]:
    """A better guess of what the shunt has taken, and the heat that it gives the cell."""
    soc = midpoints(load.soc - guess.drained)
    lagged_A = load.lagged_A + midpoints(guess.shunt_lagged_A)
    voltage_V = terminal_voltage_V(
        cells.chemistry.ocv_V(soc), r0_ohm, r1_ohm, load.current_A + stress.drain_A, lagged_A,
        stress.shunt_S,
    )  # fmt: skip
    shunt_A = voltage_V * stress.shunt_S + stress.drain_A
    taken = running_total(shunt_A * load.step_s / stress.capacity) / (3600 * cells.capacity_Ah)
    if (stress.capacity != 1).any():  # A smaller cell goes further on the same current.
        taken -= running_total(np.diff(load.soc) * (1 / stress.capacity - 1))
    state = guess._replace(
        drained=np.minimum(guess.drained[:, :1] + taken, 1.0),
        shunt_lagged_A=lag(guess.shunt_lagged_A[:, 0], shunt_A, load.step_s, cells.time_constant_s),
    )
    return state, voltage_V**2 * stress.heating_S + voltage_V * stress.drain_A
