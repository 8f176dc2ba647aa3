"""Takes a pack through its days, block by block, and gives its true signals at each sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bmsgen.simulation.chemistry import CHEMISTRIES
from bmsgen.simulation.duty import BALANCING_WINDOW_S, DAY_S, HOUR_S, ambient_degC, overnight_soc
from bmsgen.simulation.faults import BALANCING_OHM, PlacedFault
from bmsgen.simulation.physics import Cells, Load, State, Stress, advance, terminal_voltage_V
from bmsgen.simulation.population import TIME_CONSTANT_S
from bmsgen.simulation.recurrence import Floats, lag, midpoints, running_total
from bmsgen.simulation.scenario import BLOCK_S, Scenario
from bmsgen.simulation.sensors import wire_error_V
from bmsgen.simulation.signals import Signals
from bmsgen.simulation.truth import Truth

_STEP_S = 30  # Of temperature and of a shunt's drain. The load acts second by second.
_STEPS = BLOCK_S // _STEP_S
_ROWS_AT_ONCE = 3600
_BALANCING_DEAD_BAND = 0.002  # Of the state of charge.
_ALL_DAY_DEAD_BAND_V = 0.0005
_ALL_DAY_HOLD_STEPS = 20


@dataclass(frozen=True)
class _Block:
    """A solved block. What the cells share is known each second, and the rest each step."""

    number: int
    cells: Cells
    current_A: Floats
    charge_As: Floats
    lagged_A: Floats
    switch_s: Floats
    soc_without_load: Floats
    state: State
    bled: NDArray[np.bool_]  # Whether the BMS bleeds each cell in each step.


class Operation:
    def __init__(self, scenario: Scenario, faults: list[PlacedFault]) -> None:
        self._scenario, self._faults = scenario, faults
        chemistry = CHEMISTRIES[scenario.chemistry]
        self._population = scenario.population
        self._departures = self._population.departures
        self._origin_s = scenario.extent.first_ms / 1000
        self._soc = overnight_soc(scenario.seed, 0, chemistry) + scenario.soc_departures
        self._lagged_A = 0.0
        self._state = State.at_rest(
            ambient_degC(scenario.seed, np.zeros(1)) + self._departures["inlet_degC"]
        )

    def signals(self) -> Iterator[Signals]:
        for number in range(self._scenario.blocks):
            block = self._solve(number)
            if number >= self._scenario.first_logged_block:
                time_ms = self._scenario.sample_times_ms(number)
                for first in range(0, len(time_ms), _ROWS_AT_ONCE):
                    yield self._sample(block, first, time_ms[first : first + _ROWS_AT_ONCE])

    def _solve(self, number: int) -> _Block:
        scenario, day = self._scenario, self._scenario.day(number)
        start_s = number * BLOCK_S
        seconds = slice(start_s % DAY_S, start_s % DAY_S + BLOCK_S)
        cells = self._population.aged(scenario.ageing * start_s / (365 * DAY_S))
        current_A = day.c_rate[seconds] * scenario.capacity_Ah
        charge_As = running_total(current_A)
        lagged_A = lag(self._lagged_A, current_A, np.ones(BLOCK_S), TIME_CONSTANT_S)
        fan = day.running[seconds].astype(np.float64)
        edges_s = np.arange(_STEPS + 1.0) * _STEP_S
        idle_soc = self._soc - self._population.self_discharge_per_s * edges_s
        load = Load(
            step_s=np.diff(edges_s),
            soc=idle_soc - charge_As[::_STEP_S] / (HOUR_S * cells.capacity_Ah),
            current_A=_step_means(current_A),
            current_squared=_step_means(current_A**2),
            lagged_A=_step_means(midpoints(lagged_A)),
            lagged_squared=_step_means(midpoints(lagged_A) ** 2),
            ambient_degC=ambient_degC(scenario.seed, start_s + midpoints(edges_s))
            + self._departures["inlet_degC"],
            fan=_step_means(fan),
        )
        if scenario.balancing_all_day:
            bled = self._balance_by_voltage(cells, load)
        else:
            bled = edges_s[:-1] < self._plan_balancing(cells, start_s)
        bleed_S = bled / BALANCING_OHM
        heat_share = self._population.bleed_heat_share
        stress = replace(Stress.none(*bled.shape), shunt_S=bleed_S, heating_S=bleed_S * heat_share)
        for fault in self._faults:
            fault.add_stress(stress, start_s + edges_s[:-1] - self._origin_s, heat_share)
        state = advance(cells, load, stress, self._state)
        self._state, self._soc, self._lagged_A = state.last(), load.soc[:, -1:], lagged_A[-1]
        return _Block(
            number, cells, current_A, charge_As, lagged_A, day.switch_s[seconds],
            idle_soc - state.drained, state, bled,
        )  # fmt: skip

    def _plan_balancing(self, cells: Cells, start_s: int) -> Floats:
        """The BMS times each cell's bleed to bring it down to the lowest, within the window."""
        if (
            not self._scenario.balances(start_s // BLOCK_S)
            or start_s % DAY_S != BALANCING_WINDOW_S[0]
        ):
            return np.zeros_like(self._soc)
        soc = self._soc - self._state.drained
        excess = soc - soc.min()
        needed_s = excess * cells.capacity_Ah * HOUR_S * BALANCING_OHM / cells.chemistry.ocv_V(soc)
        allowed_s = np.minimum(needed_s, BALANCING_WINDOW_S[1] - BALANCING_WINDOW_S[0])
        return np.where(excess > _BALANCING_DEAD_BAND, allowed_s // _STEP_S * _STEP_S, 0.0)

    def _balance_by_voltage(self, cells: Cells, load: Load) -> NDArray[np.bool_]:
        """The BMS bleeds the cells that read high, whatever the load, so it never finishes."""
        looks = slice(0, _STEPS, _ALL_DAY_HOLD_STEPS)
        ocv_V = cells.chemistry.ocv_V(load.soc[:, looks] - self._state.drained)
        read_V = ocv_V + self._departures["cell_offset_V"] - cells.r1_ohm * load.lagged_A[looks]
        read_V -= (cells.r0_ohm + self._scenario.link_ohm) * load.current_A[looks]
        is_high = read_V > np.median(read_V, axis=0) + _ALL_DAY_DEAD_BAND_V
        return np.repeat(is_high, _ALL_DAY_HOLD_STEPS, axis=1)

    def _sample(self, block: _Block, first_row: int, time_ms: NDArray[np.int64]) -> Signals:
        scenario, cells = self._scenario, block.cells
        time_s = time_ms / 1000 - block.number * BLOCK_S
        log_time_s = (time_ms - scenario.extent.first_ms) / 1000
        second = time_s.astype(np.intp)
        step = second // _STEP_S
        into_step = _single(time_s / _STEP_S - step)

        def between_steps(values: Floats) -> NDArray[np.float32]:
            rise = _single(np.diff(values)).take(step, axis=1)
            return _single(values).take(step, axis=1) + rise * into_step

        def between_seconds(values: Floats) -> NDArray[np.float32]:
            return _single(np.interp(time_s, np.arange(BLOCK_S + 1.0), values))

        bleeding = self._bleeding(block, step, log_time_s)
        shunt_S = np.zeros((len(block.bled), 1), np.float32)
        if self._faults or block.bled.any():
            shunt_S = _single(block.bled[:, step] / BALANCING_OHM)
            for fault in self._faults:
                shunt_S[fault.cells] += fault.shunt_S(log_time_s)
        soc = between_steps(block.soc_without_load)
        soc -= between_seconds(block.charge_As) * _single(1 / (HOUR_S * cells.capacity_Ah))
        factor = between_steps(cells.resistance_factor(block.state.temperature_degC))
        current_A = self._current_when_read_A(block, second, time_s - second)
        inner_A = current_A.copy()
        for fault in self._faults:
            factor[fault.cells] *= fault.resistance_factor(log_time_s)
            inner_A[fault.cells] += fault.drain_A(log_time_s)
        cells_V = terminal_voltage_V(
            cells.chemistry.ocv_V(soc),
            _single(cells.r0_ohm) * factor,
            _single(cells.r1_ohm) * factor,
            inner_A,
            between_seconds(block.lagged_A) + between_steps(block.state.shunt_lagged_A),
            shunt_S,
        )
        if scenario.link_mOhm:
            cells_V -= _single(scenario.link_ohm) * current_A
        if bleeding is not None:
            bleed_A = cells_V * bleeding / BALANCING_OHM
            cells_V += wire_error_V(bleed_A, scenario.group_size, scenario.sensors.sense_wire_ohm)
        cells_V += _single(self._departures["cell_offset_V"])
        skin_degC = block.state.temperature_degC + self._departures["probe_offset_degC"]
        probes_degC = between_steps(skin_degC[scenario.probed_cells])
        for fault in self._faults:
            cells_V[fault.cells] += fault.sensor_error("voltage", log_time_s)
            probes_degC[fault.probes] += fault.sensor_error("temperature", log_time_s)
            fault.burn(cells_V, probes_degC, log_time_s)
        last_soc = soc[:, -1:].astype(np.float64)
        last_degC = block.state.temperature_degC[:, step[-1:]]
        truth = Truth.of(scenario, self._faults, cells, log_time_s[-1], last_soc, last_degC)
        key = (block.number, first_row)
        return Signals(key, time_ms, block.current_A[second], cells_V, probes_degC, bleeding, truth)

    def _bleeding(
        self, block: _Block, step: NDArray[np.intp], log_time_s: Floats
    ) -> NDArray[np.bool_] | None:
        ordered = [placed for placed in self._faults if placed.fault.kind == "balancing"]
        if not ordered and not block.bled.any():
            return None
        bleeding = block.bled[:, step]
        for placed in ordered:
            bleeding[placed.cells] |= placed.fault.rows(log_time_s)
        return bleeding

    def _current_when_read_A(
        self, block: _Block, second: NDArray[np.intp], into_second_s: Floats
    ) -> NDArray[np.float32]:
        """A group's cells are read in turn, so the later ones may see the next current."""
        scenario = self._scenario
        delay_s = np.linspace(0, scenario.sensors.sweep_s, scenario.group_size)[:, None]
        is_late = into_second_s + delay_s > block.switch_s[second]
        current_A = block.current_A[np.minimum(second + is_late, BLOCK_S - 1)]
        return np.tile(_single(current_A), (len(scenario.simulated_groups), 1))


def _step_means(each_second: Floats) -> Floats:
    return np.asarray(each_second.reshape(_STEPS, _STEP_S).mean(axis=1))


def _single(values: Floats) -> NDArray[np.float32]:
    """Single precision resolves under a microvolt, and doubles the speed."""
    return values.astype(np.float32)
