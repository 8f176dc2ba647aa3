"""Takes a pack or a bank in service through its days, and gives its true signals at each sample."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bmsgen.simulation.chemistry import CHEMISTRIES
from bmsgen.simulation.duty import DAY_S, HOUR_S
from bmsgen.simulation.faults import BALANCING_OHM, PlacedFault
from bmsgen.simulation.physics import Cells, Stress
from bmsgen.simulation.population import TIME_CONSTANT_S, Population
from bmsgen.simulation.recurrence import Floats, midpoints
from bmsgen.simulation.scenario import Scenario
from bmsgen.simulation.sensors import wire_error_V
from bmsgen.simulation.service import stepper
from bmsgen.simulation.service.duties import FAST_CHARGE_C, FIRST_SOC
from bmsgen.simulation.service.settings import CELL_TYPES
from bmsgen.simulation.service.stepper import Records, fill
from bmsgen.simulation.signals import Signals
from bmsgen.simulation.truth import Truth

_AWAKE_STEP_MS = 30_000  # At most. A step also ends at each sample and each change of demand.
_PARKED_STEP_MS = 300_000
_ROWS_AT_ONCE = 3600

_DIFFUSION_S = 900.0
_EMPTY_RISE, _EMPTY_SOC = 1.5, 0.08  # Resistance is 1 + rise exp(−charge / soc) times its own.
_HYSTERESIS_SOC = 0.05  # The charge that takes a cell 63% of the way to its other curve.
_CUTOFF_C = 0.02
_BALANCING_C = (-0.1, 0.02)  # Under more load, voltage says too little about charge.
_SHUTTLE_EFFICIENCY = 0.85

_FAN_BAND_K = _HEATER_BAND_K = 2.0
_NO_CHARGE_DEGC, _WARM_DEGC = 0.0, 20.0  # The charge that is allowed grows steadily between them.
_HEATER_W_PER_AH = 0.3
_HEATER_LOSS_ALONG_PACK = 0.3  # Its coolant passes the groups in turn.
_NEW_MODULE_AHEAD_SOC = 0.03  # A workshop matches its charge only so well.
_WORKSHOP_DEGC = 20.0
_REJOIN_V_PER_CELL = 0.01


class ServiceOperation:
    """One string."""

    def __init__(self, scenario: Scenario, faults: list[PlacedFault]) -> None:
        service = scenario.service
        assert service
        self._scenario, self._service, self._faults = scenario, service, faults
        self._chemistry = CHEMISTRIES[scenario.chemistry]
        self._type = CELL_TYPES[scenario.chemistry]
        self._stressed = sorted({cell for fault in faults for cell in fault.cells})
        self._population = scenario.population
        self._pack, self._cells = self._new_pack(), self._new_cells()
        self._age_years = np.full(self._cells.shape, service.age_years)  # On the first day.

    def signals(self, *others: "ServiceOperation") -> Iterator[list[Signals]]:
        """Of this string, and of those in parallel with it. They all follow its duty and clock."""
        scenario, strings = self._scenario, (self, *others)
        capacity_Ah = sum(string._scenario.capacity_Ah for string in strings)
        changes_s = [time_s for string in strings for time_s in string._changes_s()]
        for day in range(scenario.blocks):
            aged = [string._begin_day(day) for string in strings]
            time_ms = scenario.sample_times_ms(day)
            edges_ms = self._edges_ms(day, time_ms, changes_s)
            cuts = [0, *np.searchsorted(edges_ms, time_ms[_ROWS_AT_ONCE::_ROWS_AT_ONCE])]
            for part, (first, last) in enumerate(
                zip(cuts, [*cuts[1:], len(edges_ms)], strict=True)
            ):
                rows_ms = time_ms[part * _ROWS_AT_ONCE : (part + 1) * _ROWS_AT_ONCE]
                some_ms = edges_ms[first : last + 1]
                outputs = stepper.run(
                    [stepper.String(s._pack, s._cells, s._stresses(some_ms)) for s in strings],
                    self._chemistry.ocv_table_V,
                    self._steps(day, some_ms, rows_ms, capacity_Ah),
                )
                if len(rows_ms) and day >= scenario.first_logged_block:
                    yield [
                        string._sample((day, part), own, rows_ms, readings.T, amps)
                        for string, own, (readings, amps) in zip(
                            strings, aged, outputs, strict=True
                        )
                    ]

    def _begin_day(self, day: int) -> Cells:
        if day == self._service.swap_day:
            self._swap_module(day)
        return self._age(day)

    def _changes_s(self) -> list[float]:
        faults_s = [edge for f in self._faults for edge in (f.fault.start_s, f.fault.end_s)]
        return [*faults_s, *self._service.switched_out_s]

    def _new_pack(self) -> Records:
        scenario, service, kind = self._scenario, self._service, self._type
        bleed_A, is_active = service.bleed_mA / 1000, service.balancer == "active"
        least_C, most_C = (-np.inf, np.inf) if scenario.balancing_all_day else _BALANCING_C
        return fill(
            np.zeros(1, stepper.PACK),
            fast_s=TIME_CONSTANT_S,
            slow_s=_DIFFUSION_S,
            activation_K=scenario.population.aged(0).activation_K,
            empty_rise=_EMPTY_RISE,
            empty_soc=_EMPTY_SOC,
            hysteresis_soc=_HYSTERESIS_SOC,
            floor_V=kind.floor_V,
            cutoff_A=_CUTOFF_C * scenario.capacity_Ah,
            balance_from_V=0.0 if scenario.balancing_all_day else kind.balance_from_V,
            balance_band_V=kind.balance_band_V,
            balance_least_A=least_C * scenario.capacity_Ah,
            balance_most_A=most_C * scenario.capacity_Ah,
            bleed_S=0.0 if is_active else bleed_A / kind.balance_from_V,
            shuttle_A=bleed_A if is_active else 0.0,
            shuttle_efficiency=_SHUTTLE_EFFICIENCY,
            group_size=scenario.group_size,
            still_air_share=scenario.population.aged(0).still_air_share,
            has_thermostats=service.fan_from_degC is not None,
            fan_band_K=_FAN_BAND_K,
            has_heater=service.fast_charging,
            no_charge_degC=_NO_CHARGE_DEGC,
            warm_degC=_WARM_DEGC,
            heater_band_K=_HEATER_BAND_K,
            fastest_A=FAST_CHARGE_C * scenario.capacity_Ah,
            cable_ohm=service.cable_mOhm / 1000,
            out_from_s=service.switched_out_s[0],
            out_until_s=service.switched_out_s[1],
            rejoin_band_V=_REJOIN_V_PER_CELL * len(scenario.pack.cells),
            share=1.0,
        )

    def _new_cells(self) -> Records:
        scenario, service, population = self._scenario, self._service, self._population
        departures, size = population.departures, scenario.group_size
        place = np.arange(len(scenario.pack.cells))[:, None] % size
        conduction_W_per_K = service.conduction * population.conduction_W_per_K
        hysteresis_V = service.hysteresis * self._type.hysteresis_V
        downstream = np.linspace(-0.5, 0.5, len(place))[:, None]
        heater_W = _HEATER_W_PER_AH * scenario.capacity_Ah * population.relative("heater")
        cells = fill(
            np.zeros(place.shape, stepper.CELL),
            link_ohm=scenario.link_ohm,
            hysteresis_V=hysteresis_V * population.relative("hysteresis"),
            warp=departures["warp"],
            inlet_degC=departures["inlet_degC"],
            bleed_heat_share=population.bleed_heat_share,
            to_next_W_per_K=np.where(place < size - 1, conduction_W_per_K, 0.0),
            offset_V=departures["cell_offset_V"],
            read_after_s=place / (size - 1) * scenario.sensors.sweep_s,
            heater_W=heater_W * (1 - _HEATER_LOSS_ALONG_PACK * downstream),
            fan_from_degC=(service.fan_from_degC or 0.0) + departures["thermostat_degC"],
            soc=np.maximum(FIRST_SOC + scenario.soc_departures, 0.0),
            degC=scenario.ambient_degC(np.zeros(1)) + departures["inlet_degC"],
        )
        cells["stress_slot"][self._stressed, 0] = 1 + np.arange(len(self._stressed))
        return cells

    def _swap_module(self, day: int) -> None:
        scenario, last = self._scenario, slice(-self._scenario.group_size, None)
        module = Population.draw(
            scenario.pack_seed, (scenario.groups,), scenario.group_size, self._chemistry,
            scenario.capacity_Ah, scenario.spread,
        )  # fmt: skip
        soc = np.median(self._cells["soc"]) + _NEW_MODULE_AHEAD_SOC + module.departures["soc"]
        self._population = self._population.with_last(module)
        self._cells[last] = fill(self._new_cells()[last], soc=soc.clip(0, 1), degC=_WORKSHOP_DEGC)
        self._age_years[last] = -scenario.ageing * day / 365

    def _age(self, day: int) -> Cells:
        population = self._population
        cells = population.aged(self._age_years + self._scenario.ageing * day / 365)
        capacity_As = cells.capacity_Ah * HOUR_S
        fill(
            self._cells,
            capacity_As=capacity_As,
            r0_ohm=cells.r0_ohm,
            r1_ohm=cells.r1_ohm,
            r2_ohm=population.diffusion_ohm(cells),
            self_discharge_A=population.self_discharge_per_s * capacity_As,
            heating_K_per_J=cells.heating_K_per_J,
            cooling_per_s=cells.cooling_per_s,
        )
        return cells

    def _edges_ms(
        self, day: int, time_ms: NDArray[np.int64], changes_s: Sequence[float]
    ) -> NDArray[np.int64]:
        plan, origin_ms = self._scenario.plan(day), self._scenario.extent.first_ms
        first_ms, last_ms = day * DAY_S * 1000, (day + 1) * DAY_S * 1000
        grid_ms = np.arange(first_ms, last_ms + 1, _AWAKE_STEP_MS)
        grid_ms = grid_ms[plan.awake[plan.at(grid_ms)] | (grid_ms % _PARKED_STEP_MS == 0)]
        changes_ms = np.ceil(origin_ms + 1000 * np.array(changes_s)).clip(first_ms, last_ms)
        every_ms = np.sort(
            np.concatenate([grid_ms, plan.from_ms, time_ms, changes_ms.astype(np.int64)])
        )
        return every_ms[np.diff(every_ms, prepend=-1) > 0]

    def _steps(
        self, day: int, edges_ms: NDArray[np.int64], rows_ms: NDArray[np.int64], capacity_Ah: float
    ) -> Records:
        scenario, plan, from_ms = self._scenario, self._scenario.plan(day), edges_ms[:-1]
        stretch = plan.at(from_ms)
        goal_soc = np.ones(1) if self._type.is_flat else plan.goal_soc[stretch]
        row = np.searchsorted(rows_ms, from_ms, side="right") - 1
        return fill(
            np.zeros(len(from_ms), stepper.STEP),
            length_s=np.diff(edges_ms) / 1000,
            demand_A=plan.c_rate[stretch] * capacity_Ah,
            ceiling_V=self._chemistry.ocv_V(goal_soc),
            ambient_degC=scenario.ambient_degC(midpoints(edges_ms / 1000)),
            fan=scenario.fan(day, from_ms),
            is_awake=plan.awake[stretch],
            is_plugged_in=plan.is_plugged_in[stretch],
            may_balance=plan.awake[stretch]
            & (scenario.balances(day) or scenario.balancing_all_day),
            log_time_s=(from_ms - scenario.extent.first_ms) / 1000,
            row=row,
            since_row_s=(from_ms - np.append(rows_ms, 0)[row]) / 1000,
        )

    def _stresses(self, edges_ms: NDArray[np.int64]) -> Records:
        """[steps, slots]. Healthy cells share the first slot."""
        log_time_s = (edges_ms[:-1] - self._scenario.extent.first_ms) / 1000
        stress = Stress.none(1 + len(self._stressed), len(log_time_s))
        offset_V = np.zeros_like(stress.shunt_S)
        heat_share = self._population.bleed_heat_share[[0, *self._stressed]]
        for fault in self._faults:
            slots = [1 + self._stressed.index(cell) for cell in fault.cells]
            fault._replace(cells=slots).add_stress(stress, log_time_s, heat_share)
            offset_V[slots] += fault.sensor_error("voltage", log_time_s)
        fields = {name: values.T for name, values in vars(stress).items()}
        return fill(np.zeros(offset_V.T.shape, stepper.STRESS), offset_V=offset_V.T, **fields)

    def _sample(
        self,
        key: tuple[int, int],
        cells: Cells,
        time_ms: NDArray[np.int64],
        readings: Records,
        current_A: Floats,
    ) -> Signals:
        scenario = self._scenario
        log_time_s = (time_ms - scenario.extent.first_ms) / 1000
        cells_V, bleeding = readings["cell_V"].copy("K"), readings["balance_A"] != 0
        # An active balancer pauses for the readings, or its amperes would swamp them.
        bleed_A = readings["balance_A"] * (self._service.balancer == "passive")
        probed = scenario.probed_cells
        offsets_degC = self._population.departures["probe_offset_degC"][probed]
        probes_degC = readings["degC"][probed] + offsets_degC.astype(np.float32)
        for fault in self._faults:
            if fault.fault.kind == "balancing":
                ordered = fault.fault.rows(log_time_s)
                bleeding[fault.cells] |= ordered
                bleed_A[fault.cells] += cells_V[fault.cells] * ordered / BALANCING_OHM
            probes_degC[fault.probes] += fault.sensor_error("temperature", log_time_s)
            fault.burn(cells_V, probes_degC, log_time_s)
        rows = np.flatnonzero(bleeding.any(axis=0))
        if len(rows):
            wire_ohm = scenario.sensors.sense_wire_ohm
            cells_V[:, rows] += wire_error_V(bleed_A[:, rows], scenario.group_size, wire_ohm)
        last = readings[:, -1:]
        soc, degC = last["soc"].astype(np.float64), last["degC"].astype(np.float64)
        truth = Truth.of(scenario, self._faults, cells, log_time_s[-1], soc, degC, self._population)
        return Signals(key, time_ms, current_A, cells_V, probes_degC, bleeding, truth)
