"""The cell model against independent solutions of the same equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bmsgen.simulation import Fault, Scenario, Sensors, Simulation, preset
from bmsgen.simulation.chemistry import CHEMISTRIES
from bmsgen.simulation.duty import ambient_degC, overnight_soc
from bmsgen.simulation.faults import short_resistance_ohm
from bmsgen.simulation.recurrence import relax

R0, R1, TAU, CAPACITY, HEAT_CAPACITY, COOLING = 0.5e-3, 0.35e-3, 40.0, 111.0, 2700.0, 1.5
SELF_DISCHARGE_A = 0.015 * CAPACITY / (30 * 24)


def nominal_cell(hours, chemistry, *faults):
    """The scenario, and the true current, voltage and temperature of a cell without spread."""
    scenario = Scenario(
        hours, groups=1, group_size=3, spread=0, ageing=0, chemistry=chemistry,
        sensors=Sensors(sweep_s=0), faults=faults,
    )  # fmt: skip
    parts = list(Simulation(scenario).signals())
    columns = ([p.current_A for p in parts], [p.cells_V[0] for p in parts])
    return scenario, *map(np.concatenate, (*columns, [p.probes_degC[0] for p in parts]))


def arrhenius(degC, exp=np.exp):
    return exp(2400 * (1 / (degC + 273.15) - 1 / 298.15))


def test_relax_matches_a_plain_loop():
    random = np.random.default_rng(0)
    rate, drive = random.uniform(0.001, 2, (3, 300)), random.normal(size=(3, 300))
    expected = [np.array([1.0, -2.0, 0.0])]
    for r, d in zip(rate.T, drive.T, strict=True):
        expected.append(d / r + (expected[-1] - d / r) * np.exp(-r))
    np.testing.assert_allclose(relax(expected[0], rate, drive), np.array(expected).T, atol=1e-9)


def test_relax_without_a_rate_integrates():
    np.testing.assert_allclose(relax(1.0, np.zeros(3), np.array([1.0, 2, 3])), [1, 2, 4, 7])


@pytest.mark.parametrize(("magnitude", "ohm"), [(0.47, 102.5), (1.0, 3.22), (0.1, 2841)])
def test_short_resistance_is_the_papers(magnitude, ohm):
    assert short_resistance_ohm(np.array(magnitude)) == pytest.approx(ohm, rel=2e-3)


@pytest.mark.parametrize("name", CHEMISTRIES)
def test_open_circuit_voltage_rises(name):
    assert (np.diff(CHEMISTRIES[name].ocv_table_V) > 0).all()


@pytest.fixture
def pybamm(monkeypatch):
    monkeypatch.setenv("PYBAMM_DISABLE_TELEMETRY", "true")
    return pytest.importorskip("pybamm")


def pybamm_cell(pybamm, soc, held_s, held_A, time_s, air_K):
    curve = CHEMISTRIES["nmc"]
    values = pybamm.ParameterValues("ECM_Example")
    values.update(
        {
            "Initial SoC": soc,
            "Cell capacity [A.h]": CAPACITY,
            "Current function [A]": pybamm.Interpolant(held_s, held_A, pybamm.t),
            "Open-circuit voltage [V]": lambda soc: pybamm.Interpolant(
                np.linspace(0, 1, len(curve.ocv_table_V)), curve.ocv_table_V, soc
            ),
            "R0 [Ohm]": lambda degC, current, soc: R0 * arrhenius(degC, pybamm.exp),
            "R1 [Ohm]": lambda degC, current, soc: R1 * arrhenius(degC, pybamm.exp),
            "C1 [F]": lambda degC, current, soc: TAU / R1 / arrhenius(degC, pybamm.exp),
            "Entropic change [V/K]": 0.0,
            "Initial temperature [K]": air_K[0],
            "Ambient temperature [K]": lambda t: pybamm.Interpolant(time_s, air_K, t),
            "Cell thermal mass [J/K]": HEAT_CAPACITY,
            "Cell-jig heat transfer coefficient [W/K]": COOLING,
            "Jig-air heat transfer coefficient [W/K]": 1e4,  # The jig is then simply the air.
            "Upper voltage cut-off [V]": 5.0,
        }
    )
    return values


def test_agrees_with_pybamm_thevenin(pybamm):
    _, current_A, voltage_V, temperature_degC = nominal_cell(0.25, "nmc")
    time_s, curve = np.arange(len(current_A), dtype=float), CHEMISTRIES["nmc"]
    air_K = ambient_degC(0, time_s) + 273.15
    held_s = np.stack([time_s, time_s + 0.999], axis=1).ravel()
    soc = overnight_soc(0, 0, curve)
    values = pybamm_cell(pybamm, soc, held_s, current_A.repeat(2), time_s, air_K)
    model = pybamm.equivalent_circuit.Thevenin()
    solution = pybamm.Simulation(model, parameter_values=values).solve(held_s[:-1])
    assert np.ptp(voltage_V) > 0.1 and np.ptp(temperature_degC) > 1
    np.testing.assert_allclose(solution["Voltage [V]"](time_s), voltage_V, atol=0.4e-3)
    # PyBaMM counts the energy that enters C1 as heat at once; the paper, as R1 burns it.
    theirs_degC = solution["Cell temperature [degC]"](time_s)
    np.testing.assert_allclose(theirs_degC, temperature_degC, atol=0.12)


def test_a_cell_in_service_agrees_with_pybamm_with_two_rc_pairs(pybamm):
    """Cold and nearly empty, where both raise its resistance."""
    scenario = preset(
        "nmc-car", hours=0.2, groups=1, group_size=3, capacity_Ah=CAPACITY, spread=0, link_mOhm=0,
        low_cells=3, low_charge_percent=45, start_day=270, hysteresis=0, period_s=1, sweep_s=0,
    )  # fmt: skip
    (ours,), plan = Simulation(scenario).signals(), scenario.plan(0)
    time_s = ours.time_ms / 1000
    from_s = np.unique(plan.from_ms[plan.from_ms < 750_000]) / 1000
    held_s = np.stack([from_s[:-1], from_s[1:] - 1e-4], axis=1).ravel()
    held_A = CAPACITY * plan.c_rate[plan.at(np.rint(from_s[:-1] * 1000))].repeat(2)
    air_K = scenario.ambient_degC(from_s) + 273.15
    values = pybamm_cell(pybamm, 0.15, held_s, held_A, from_s, air_K)

    def ohms(nominal):
        def at(degC, current, soc):
            return nominal * arrhenius(degC, pybamm.exp) * (1 + 1.5 * pybamm.exp(-soc / 0.08))

        return at

    values.update(
        {
            "R0 [Ohm]": ohms(R0),
            "R1 [Ohm]": ohms(R1),
            "R2 [Ohm]": ohms(0.3e-3),
            "C1 [F]": lambda *state: TAU / ohms(R1)(*state),
            "C2 [F]": lambda *state: 900 / ohms(0.3e-3)(*state),
            "Element-2 initial overpotential [V]": 0.0,
            "Lower voltage cut-off [V]": 2.0,
        }
    )
    model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": 2})
    solution = pybamm.Simulation(model, parameter_values=values).solve(held_s)
    assert air_K.max() < 278 and np.ptp(ours.cells_V) > 0.15
    # When a resistance changes, PyBaMM keeps the pair's voltage, and we keep its current.
    np.testing.assert_allclose(solution["Voltage [V]"](time_s), ours.cells_V[0], atol=1.5e-3)
    theirs_degC = solution["Cell temperature [degC]"](time_s)
    np.testing.assert_allclose(theirs_degC, ours.probes_degC[0], atol=0.12)


@pytest.mark.parametrize("kind", ["internal-short", "voltage-dropout", "air-flow"])
def test_faults_follow_the_papers_equations(kind):
    """What a fault changes, against SciPy's integration of the paper's equations."""
    magnitude, onset_s = 0.9, 300
    scenario, current_A, *healthy = nominal_cell(0.5, "linear")
    _, _, *faulty = nominal_cell(0.5, "linear", Fault(kind, "V_1", magnitude, onset_s))
    time_s = np.arange(len(current_A), dtype=float)
    air_degC, fan = ambient_degC(0, time_s), scenario.day(0).running

    def solve(is_faulty):
        def equations(t, state):
            soc, diffusion_V, degC = state
            second, active = int(t), is_faulty and t >= onset_s
            current, r0, r1 = current_A[second], R0 * arrhenius(degC), R1 * arrhenius(degC)
            shorted = active and kind != "air-flow"
            r_sc = np.exp(9 * (1 - 0.6 * magnitude) ** 2) - 1 if shorted else 1e12
            volts = (3.35 + 0.8 * soc - diffusion_V - current * r0) * r_sc / (r0 + r_sc)
            inner_A = current + volts / r_sc
            heat_W = current**2 * r0 + diffusion_V**2 / r1
            heat_W += volts**2 / r_sc * (kind == "internal-short")
            cooling = COOLING * (1 if fan[second] else 0.2)
            cooling *= 1 - magnitude * (active and kind == "air-flow")
            return volts, [
                -(inner_A + SELF_DISCHARGE_A) / (3600 * CAPACITY),
                (inner_A * r1 - diffusion_V) / TAU,
                (heat_W - cooling * (degC - air_degC[second])) / HEAT_CAPACITY,
            ]

        start = [overnight_soc(0, 0, CHEMISTRIES["linear"]), 0, air_degC[0]]
        # Equal steps in both runs, so that the solver's own error cancels in the difference.
        steps = {"first_step": 0.5, "max_step": 0.5, "atol": np.inf}
        span_s = (0, time_s[-1])
        path = solve_ivp(lambda t, y: equations(t, y)[1], span_s, start, "RK23", time_s, **steps).y
        return [equations(t, y)[0] for t, y in zip(time_s, path.T, strict=True)], path[2]

    expected_V, expected_degC = np.subtract(solve(True), solve(False))
    added_V, added_degC = np.subtract(faulty, healthy)
    assert np.abs(expected_V).max() > 1e-3
    np.testing.assert_allclose(added_V, expected_V, atol=0.1e-3)  # One count.
    np.testing.assert_allclose(added_degC, expected_degC, atol=0.01)
    assert (expected_degC.max() > 0.5) == (kind != "voltage-dropout")
