"""A model of a measured cell, run with and without a fault to give the difference."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmsgen.pack.description import Signal
from bmsgen.simulation.circuit_fit import CircuitFit, Unfit, fit_circuit
from bmsgen.simulation.faults import PlacedFault
from bmsgen.simulation.history import History
from bmsgen.simulation.physics import Cells, Load, State, Stress, advance, terminal_voltage_V
from bmsgen.simulation.population import BLEED_HEAT_SHARE
from bmsgen.simulation.recurrence import Floats, midpoints
from bmsgen.simulation.thermal_fit import ThermalFit, fit_thermal

_MOST_ROWS_FITTED = 100_000
_GOOD_FIT_EXPLAINS = 0.8


@dataclass(frozen=True)
class Twin:
    history: History
    circuit: CircuitFit
    thermal: ThermalFit | None
    why_no_thermal: str = ""

    @classmethod
    def fit(
        cls, history: History, near_s: float, with_heat: bool, capacity_Ah: float | None = None
    ) -> "Twin":
        """Raises `Unfit` for the circuit. A failed thermal fit only leaves the heat out."""
        middle = int(np.searchsorted(history.time_s, near_s))
        first = max(
            0, min(middle - _MOST_ROWS_FITTED // 2, len(history.time_s) - _MOST_ROWS_FITTED)
        )
        fitted = history[first : first + _MOST_ROWS_FITTED]
        circuit = fit_circuit(fitted, capacity_Ah)
        try:
            return cls(history, circuit, fit_thermal(fitted, circuit) if with_heat else None)
        except Unfit as reason:
            return cls(history, circuit, None, str(reason))

    def caveats(self) -> list[str]:
        caveats = []
        if self.circuit.explained < _GOOD_FIT_EXPLAINS:
            caveats.append("the circuit fits poorly, so the size of the fault is only rough")
        if self.circuit.r0_ohm < 0.02 * self.circuit.r1_ohm:
            caveats.append("the voltage lags the current in this log, so R1 has taken in R0")
        if self.thermal and self.thermal.explained < _GOOD_FIT_EXPLAINS:
            caveats.append("the thermal model fits poorly, so the change in °C is only rough")
        return caveats

    def effect(self, placed: PlacedFault) -> dict[Signal, Floats]:
        """What the fault adds to each row, in V and in °C."""
        fault, history = placed.fault, self.history
        # A fault may begin or end within a step, and a step may be a gap of days.
        edges_s = history.time_s.clip(fault.start_s, fault.end_s)
        share = np.diff(edges_s) / np.maximum(history.step_s, 1e-9)
        whole = Stress.none(1, len(share))
        at_rows = Stress.none(1, len(history.time_s))
        placed, heat_share = placed._replace(cells=[0]), np.array([[BLEED_HEAT_SHARE]])
        placed.add_stress(whole, midpoints(edges_s) if fault.ramp_s else edges_s[:-1], heat_share)
        placed.add_stress(at_rows, history.time_s, heat_share)
        voltage_V, temperature_degC = self._run(whole.during(share), at_rows)
        healthy_V, healthy_degC = self._healthy
        return {"voltage": voltage_V - healthy_V, "temperature": temperature_degC - healthy_degC}

    @cached_property
    def _healthy(self) -> tuple[Floats, Floats]:
        return self._run(Stress.none(1, len(self.history.step_s)), Stress.none(1, 1))

    def _run(self, stress: Stress, at_rows: Stress) -> tuple[Floats, Floats]:
        cells, load = self._cells, self._load
        state = advance(cells, load, stress, State.at_rest(load.ambient_degC[None, :1]))
        voltage_V = terminal_voltage_V(
            cells.chemistry.ocv_V(load.soc - state.drained),
            cells.r0_ohm * at_rows.resistance,
            cells.r1_ohm * at_rows.resistance,
            self.history.current_A + at_rows.drain_A,
            self._lagged_A + state.shunt_lagged_A,
            at_rows.shunt_S,
        )
        return voltage_V[0], state.temperature_degC[0]

    @cached_property
    def _cells(self) -> Cells:
        circuit, thermal = self.circuit, self.thermal
        return Cells(
            chemistry=circuit.chemistry,
            capacity_Ah=np.array([[circuit.capacity_Ah]]),
            r0_ohm=np.array([[circuit.r0_ohm]]),
            r1_ohm=np.array([[circuit.r1_ohm]]),
            time_constant_s=circuit.time_constant_s,
            heating_K_per_J=np.array([[thermal.heating_K_per_J if thermal else 0.0]]),
            cooling_per_s=np.array([[thermal.cooling_per_s if thermal else 0.0]]),
            still_air_share=thermal.still_air_share if thermal else 1.0,
        )

    @cached_property
    def _lagged_A(self) -> Floats:
        return self.history.lagged_A(self.circuit.time_constant_s)

    @cached_property
    def _load(self) -> Load:
        history = self.history
        return Load(
            step_s=history.step_s,
            # The curve is level beyond full, where a cell's lost charge would not show.
            soc=np.minimum(self.circuit.follow(history)[0], 1.0),
            current_A=history.step_means(history.current_A),
            current_squared=history.step_means(history.current_A**2),
            lagged_A=history.step_means(self._lagged_A),
            lagged_squared=history.step_means(self._lagged_A**2),
            ambient_degC=history.step_ambient_degC,
            fan=history.step_fan,
        )
