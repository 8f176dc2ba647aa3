"""Faults in physical units, in both simulators and injected. The linear curve has 800 mV."""

from dataclasses import replace

import numpy as np
import pytest

from bmsgen.errors import BmsgenError
from bmsgen.logs.reading import open_log
from bmsgen.simulation import Fault, Scenario, Sensors, Service, Simulation, inject, preset
from bmsgen.simulation.sizes import parse_size

HOUR_S = 3600
PAPER = Scenario(
    72, groups=1, group_size=4, probes_per_group=2, chemistry="linear", spread=0, ageing=0,
    sensors=Sensors(30, cell_noise_mV=0, probe_noise_degC=0, sweep_s=0),
)  # fmt: skip
BOTH = pytest.mark.parametrize(
    "scenario", [PAPER, replace(PAPER, service=Service())], ids=["paper", "service"]
)


def with_fault(scenario, kind, **details):
    """The log, the truth, and the first cell's reading less the last's in mV."""
    fault = Fault(kind, "V_1", start_s=HOUR_S, **details)
    log, truth = Simulation(scenario).with_faults(fault).read_with_truth()
    return log, truth, (log.cells[:, 0] - 1.0 * log.cells[:, 3]) / 10


@BOTH
@pytest.mark.parametrize(
    ("details", "hours"), [({}, 71), ({"ramp_s": 20 * HOUR_S}, 61), ({"duration_s": HOUR_S}, 1)]
)
def test_a_leak_in_milliamperes_drains_so_much(scenario, details, hours):
    _, truth, apart_mV = with_fault(scenario, "leak", size=50, unit="mA", **details)
    found = truth.against_median()
    assert found["charge_Ah"][0] == pytest.approx(-0.05 * hours, rel=0.01)
    assert found["leak_mA"][0] == pytest.approx(0 if hours == 1 else 50)
    assert apart_mV[-1] == pytest.approx(-800 * 0.05 * hours / 111, abs=0.3)
    assert truth.leak_mA[1] == pytest.approx(111_000 * 0.015 / 720)


@BOTH
def test_a_leak_in_ohms_follows_the_voltage(scenario):
    log, truth, _ = with_fault(scenario, "leak", size=100)
    volts = log.cells[120:, 0] / 1e4
    assert truth.against_median()["charge_Ah"][0] == pytest.approx(-volts.mean() * 0.71, rel=0.01)
    assert truth.against_median()["leak_mA"][0] == pytest.approx(10 * volts[-1], rel=0.01)


@BOTH
def test_more_resistance_scales_the_cells_drop(scenario):
    log, truth, _ = with_fault(scenario, "resistance", size=30)
    steps = np.diff(log.cells[120:].astype(float), axis=0)
    steps = steps[np.abs(np.diff(log.current_mA[120:])) > 50_000]
    # The cell runs warmer, which takes a little of the rise back.
    assert 1.25 < np.median(steps[:, 0] / steps[:, 3]) < 1.3
    assert truth.resistance_mOhm[0] / truth.resistance_mOhm[1] == pytest.approx(1.3)
    assert truth.instant_resistance_mOhm[:2] == pytest.approx([0.65, 0.5])


@BOTH
def test_a_smaller_cell_swings_further(scenario):
    log, truth, apart_mV = with_fault(scenario, "capacity", size=10, ramp_s=HOUR_S)
    resting = np.abs(log.current_mA) < 500
    resting = np.flatnonzero(np.convolve(resting, np.ones(200))[: log.rows] == 200)
    slope = np.polyfit(log.cells[resting, 3] / 10, apart_mV[resting], 1)[0]
    assert slope == pytest.approx(1 / 0.9 - 1, rel=0.05)
    assert truth.against_median()["capacity_percent"][0] == pytest.approx(-10)


@BOTH
def test_a_sensor_offset_changes_the_reading_and_not_the_cell(scenario):
    _, truth, apart_mV = with_fault(scenario, "sensor-offset", size=-12)
    assert not apart_mV[:120].any() and not np.ptp(truth.soc)
    np.testing.assert_allclose(apart_mV[120:], -12, atol=0.11)


@pytest.mark.parametrize("way", ["paper", "service", "injected"])
def test_a_runaway_heats_the_nearest_probe_and_collapses_the_cell(way):
    service = Service() if way == "service" else None
    simulation = Simulation(replace(PAPER, hours=0.1, sensors=Sensors(), service=service))
    healthy, fault = simulation.read(), Fault("runaway", "V_4", start_s=100, size=10)
    faulty = (inject(healthy, fault) if way == "injected" else simulation.with_faults(fault)).read()
    rise_degC = (faulty.probes - healthy.probes) / 100
    assert rise_degC[[100, 105, 300]] == pytest.approx(np.array([[0, 0], [0, 50], [0, 250]]), 1e-3)
    left = faulty.cells / healthy.cells
    assert left[[100, 105, 300], 3] == pytest.approx([1, 0.75, 0], abs=1e-3)
    assert (left[:, :3] == 1).all()


@pytest.mark.parametrize(
    "details",
    [
        dict(kind="leak", size=40, unit="mA", ramp_s=30 * HOUR_S),
        dict(kind="leak", size=100),
        dict(kind="resistance", size=30),
        dict(kind="capacity", size=6, ramp_s=20 * HOUR_S),
        dict(kind="sensor-offset", size=12),
    ],
)
def test_an_injected_fault_is_near_the_simulated_one_across_gaps(details):
    simulation = Simulation(replace(PAPER, chemistry="nmc", power_off=True))
    healthy, fault = simulation.read(), Fault(cells="V_1", start_s=HOUR_S, **details)
    expected = simulation.with_faults(fault).read().cells[:, 0] - 1.0 * healthy.cells[:, 0]
    added = inject(healthy, fault).read().cells[:, 0] - 1.0 * healthy.cells[:, 0]
    assert np.linalg.norm(added - expected) < 0.2 * np.linalg.norm(expected)


def test_a_leak_shows_at_the_top_of_an_lfp_log():
    log = Simulation(preset("lfp-home", hours=72, start_day=90)).read()
    added = inject(log, Fault("leak", "V_2", size=30)).read().cells[:, 1] - 1.0 * log.cells[:, 1]
    assert added[(log.cells[:, 1] > 34_500) & (log.time_ms > 24 * 3600_000)].max() < -200


def test_a_leak_in_a_measured_car_goes_on_through_the_gaps(field_data):
    """139 hours are logged in 27 days. The log's own charges rise 9 mV an Ah near 3.9 V."""
    log = open_log([field_data / "ev" / "car3_processed.zip"]).read()
    fault = Fault("leak", log.pack.cells[10], size=10, unit="mA")
    added_mV = (inject(log, fault).read().cells[:, 10] - 1.0 * log.cells[:, 10]) / 10
    lost_Ah = 0.01 * log.time_ms / 3600_000
    rows = (lost_Ah > 3) & (np.abs(log.cells[:, 10] - 39_000.0) < 500)
    assert np.median(added_mV[rows] / lost_Ah[rows]) == pytest.approx(-9, rel=0.15)


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("100ohm", (100, "ohm")),
        (" 1e3 \N{OHM SIGN}", (1000, "ohm")),
        ("10\N{NO-BREAK SPACE}mA", (10, "mA")),
        ("\N{MINUS SIGN}12mv", (-12, "mV")),
        ("6.5%", (6.5, "%")),
        ("2°C/s", (2, "C/s")),
    ],
)
def test_sizes_are_read_as_people_write_them(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("text", ["100", "", "ohm", "1,000ohm", "5mΩ", "10A", "nan mA"])
def test_a_size_is_never_guessed(text):
    with pytest.raises(BmsgenError, match="like 100ohm"):
        parse_size(text)


@pytest.mark.parametrize(
    ("details", "words"),
    [
        (dict(kind="leak", size=0), "from 1 to"),
        (dict(kind="leak", size=3, unit="%"), "ohm or mA"),
        (dict(kind="leak", unit="mA"), "no size"),
        (dict(kind="leak", magnitude=0.5), "no magnitude"),
        (dict(kind="capacity", size=100), "from 0 to 90"),
        (dict(kind="capacity", duration_s=60), "give a ramp"),
        (dict(kind="runaway", duration_s=60), "own course"),
        (dict(kind="air-flow", ramp_s=60), "no size or ramp"),
    ],
)
def test_bad_sizes_are_refused(details, words):
    with pytest.raises(BmsgenError, match=words):
        Fault(cells="V_1", **details)
