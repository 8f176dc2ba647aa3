from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from bmsgen.errors import BmsgenError
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID, concatenate
from bmsgen.simulation import SENSORS, Fault, Scenario, Simulation, inject, simulate
from bmsgen.simulation.circuit_fit import fit_circuit
from bmsgen.simulation.history import History
from bmsgen.simulation.thermal_fit import fit_thermal


@pytest.fixture(scope="module")
def simulation():
    return Simulation(Scenario(6, groups=1))


@pytest.fixture(scope="module")
def healthy(simulation):
    return simulation.read()


@pytest.mark.parametrize("logs_the_air", [True, False])
def test_the_fit_recovers_known_parameters(logs_the_air):
    """The log comes from SciPy's filters, for a cell unlike the simulator's."""
    r0, r1, c1, capacity, a, b = 2e-3, 1.2e-3, 50e3, 40.0, 1e-3, -9e-4
    random, time_s = np.random.default_rng(1), np.arange(5 * 3600.0)
    current = random.uniform(-40, 40, 200).repeat(90) + 15 * np.sin(time_s / 1500)
    soc = 0.6 - np.cumsum(current) / 3600 / capacity
    decay = np.exp(-1 / (r1 * c1))
    diffusion = lfilter([0, r1 * (1 - decay)], [1, -decay], current)
    voltage = 3.35 + 0.8 * soc - diffusion - r0 * current + random.normal(0, 3e-4, len(soc))
    air = 15 + time_s / 9000
    heat = current**2 * r0 + diffusion**2 / r1
    temperature = 15 + lfilter([0, 1], [1, -1 - b], a * heat - b * (air - 15))
    temperature += random.normal(0, 0.02, len(soc))
    voltage[5000:5100] = temperature[7000:7100] = np.nan
    unknown = np.full(len(soc), np.nan)
    history = History(
        time_s, current, voltage, temperature, air if logs_the_air else unknown, unknown
    )

    circuit = fit_circuit(history)
    thermal = fit_thermal(history, circuit)
    assert circuit.chemistry.name == "linear"
    found = (circuit.r0_ohm, circuit.r1_ohm, circuit.c1_F, circuit.capacity_Ah)
    assert found == pytest.approx((r0, r1, c1, capacity), rel=0.02)
    assert (thermal.heating_K_per_J, -thermal.cooling_per_s) == pytest.approx((a, b), rel=0.02)
    assert circuit.rms_error_V == pytest.approx(3e-4, rel=0.1)
    assert thermal.rms_error_degC == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(
    ("kind", "signals"),
    [
        ("internal-short", ["cells", "probes"]),
        ("voltage-dropout", ["cells"]),
        ("air-flow", ["probes"]),
    ],
)
def test_an_injected_fault_is_near_the_simulated_one(simulation, healthy, kind, signals):
    fault = Fault(kind, "V_4", 0.8, start_s=3600)
    true = simulation.with_faults(fault).read()
    hybrid = inject(healthy, fault, surroundings=simulation.surroundings()).read()
    for signal in ("cells", "probes"):
        before = getattr(healthy, signal).astype(float)
        added, expected = getattr(hybrid, signal) - before, getattr(true, signal) - before
        assert not added[:3600].any() and not np.delete(added, 3, axis=1).any()
        if signal in signals:
            assert added[3600:, 3].mean() == pytest.approx(expected[3600:, 3].mean(), rel=0.2)
        else:
            assert not added.any()


def test_a_short_that_begins_and_ends_within_a_gap_drains_for_its_own_length():
    log = simulate(40, groups=1, chemistry="linear", sensors=SENSORS["coarse"], power_off=True)
    fault = Fault("voltage-dropout", "V_1", 1.0, start_s=19 * 3600, duration_s=2 * 3600)
    added_mV = (inject(log, fault).read().cells[:, 0] - 1.0 * log.cells[:, 0]) / 10
    assert not added_mV[log.time_ms < 24 * 3600_000].any()
    assert added_mV[-500:].mean() == pytest.approx(-800 * (4.0 / 3.22) * 2 / 111, rel=0.1)


def test_coarse_readings_stay_on_their_steps_and_keep_the_mean():
    log = simulate(24, groups=1, probes_per_group=3, sensors=SENSORS["coarse"])
    injection = inject(log, Fault("loose-temperature-lead", "V_11", 0.1))
    added = injection.read().probes - log.probes
    assert injection.names("temperature") == ["T_3"] and injection.twin is None
    assert set(np.unique(added)) == {-100, 0}
    assert added[:, 2].mean() == pytest.approx(-30, abs=3)


def test_invalid_readings_are_left_alone_whatever_the_chunks(healthy):
    cells, flags = healthy.cells.copy(), healthy.cell_flags.copy()
    cells[100, 0], flags[200, 0] = 0, FLAG_INVALID
    injection = inject(
        replace(healthy, cells=cells, cell_flags=flags), Fault("loose-voltage-lead", "V_1")
    )
    faulty = injection.read()
    assert np.flatnonzero(faulty.cells[:, 0] == cells[:, 0]).tolist() == [100, 200]
    assert np.array_equal(concatenate(list(injection.chunks(999))).cells, faulty.cells)


def test_module_balancing_flags_every_cell(healthy):
    fault = Fault("balancing", "voltage-1", start_s=600, duration_s=600)
    flags = inject(healthy[:7200], fault).read().cell_flags
    assert (flags[600:1200] == FLAG_BALANCING).all() and np.count_nonzero(flags) == 600 * 11
    assert not healthy.cell_flags.any()


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda log: replace(log, current_mA=0 * log.current_mA), "no current"),
        (lambda log: replace(log, current_mA=-log.current_mA), "explains only"),
        (lambda log: log[:50], "50 valid readings"),
        (lambda log: log[:150], "--capacity"),
        (lambda log: simulate(1, skip_hours=20, groups=1), "at rest"),
    ],
)
def test_a_log_that_cannot_support_a_fit_says_why(healthy, spoil, words):
    with pytest.raises(BmsgenError, match=f"cannot support.*{words}"):
        inject(spoil(healthy[:7200]), Fault("internal-short", "V_1"))


def test_without_a_thermal_fit_air_flow_is_refused_and_a_short_is_cold(healthy):
    noise = np.random.default_rng(0).integers(2000, 2010, (7200, 11)).astype(np.int16)
    log = replace(healthy[:7200], probes=noise)
    with pytest.raises(BmsgenError, match="own heat explains only"):
        inject(log, Fault("air-flow", "T_1"))
    short = inject(log, Fault("internal-short", "V_1"))
    assert "heat is left out" in short.warnings[0]
    assert np.array_equal(short.read().probes, noise) and short.peaks["voltage"] > 10
