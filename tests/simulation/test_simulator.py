import numpy as np
import pytest

from bmsgen.errors import BmsgenError
from bmsgen.pack.recording import FLAG_BALANCING, concatenate
from bmsgen.simulation import SENSORS, Fault, Scenario, Sensors, Simulation, simulate

COARSE = SENSORS["coarse"]
QUIET = Sensors(period_s=30, cell_noise_mV=0, probe_noise_degC=0)


def residuals(counts):
    return counts - counts.mean(axis=1, keepdims=True)


def change(faulty, healthy):
    """In mV and °C."""
    return (faulty.cells - 1.0 * healthy.cells) / 10, (faulty.probes - 1.0 * healthy.probes) / 100


def test_the_default_is_the_papers_pack():
    simulation = Simulation(Scenario())
    assert (simulation.rows, len(simulation.pack.cells)) == (86_400, 275)
    assert [len(group.channels) for group in simulation.pack.groups] == [11] * 50


def test_noise_is_under_the_papers_limits():
    parked = simulate(0.5, skip_hours=22, groups=1)
    assert 0.2 < np.diff(parked.cells / 10, axis=0).std() / np.sqrt(2) < 0.4
    assert 0.01 < np.diff(parked.probes / 100, axis=0).std() / np.sqrt(2) < 0.03


def test_the_seed_picks_the_duty_and_the_pack_seed_picks_the_cells():
    first, again, other_duty, other_pack = (
        simulate(groups=1, sensors=QUIET, **seeds)
        for seeds in ({}, {}, {"seed": 1}, {"pack_seed": 1})
    )
    assert np.array_equal(first.cells, again.cells)
    assert np.array_equal(first.current_mA, other_pack.current_mA)
    assert np.corrcoef(first.current_mA, other_duty.current_mA)[0, 1] < 0.5

    def likeness(other):
        return np.corrcoef(*(residuals(r.cells).mean(axis=0) for r in (first, other)))[0, 1]

    assert likeness(other_duty) > 0.95 and likeness(other_pack) < 0.8


def test_skipped_hours_and_single_groups_are_cut_from_the_same_log():
    whole = simulate(8, groups=3)
    part = simulate(1, skip_hours=6.5, groups=3, only_groups=(1,))
    assert part.pack.cells[0] == "V_12" and (part.time_ms[0], part.elapsed_ms[0]) == (0, 0)
    assert np.array_equal(part.cells, whole.cells[23_400:27_000, 11:22])
    assert np.array_equal(part.probes, whole.probes[23_400:27_000, 11:22])


def test_chunks_and_surroundings_cover_the_rows_of_a_gappy_log():
    simulation = Simulation(Scenario(50, groups=1, sensors=COARSE, power_off=True))
    whole, pieces = simulation.read(), list(simulation.chunks(97))
    assert max(piece.rows for piece in pieces) == 97
    assert np.array_equal(concatenate(pieces).cells, whole.cells)
    assert np.array_equal(whole.elapsed_ms[1:], np.diff(whole.time_ms))
    assert whole.elapsed_ms.max() > 6 * 3600_000
    assert simulation.rows == whole.rows == len(simulation.surroundings()["fan"])


@pytest.mark.parametrize(("chemistry", "low", "high"), [("nmc", 3.2, 4.25), ("lfp", 2.8, 3.6)])
def test_months_stay_within_the_cells_range_and_show_the_season(chemistry, low, high):
    log = simulate(
        70 * 24, groups=1, group_size=4, chemistry=chemistry, sensors=Sensors(period_s=600)
    )
    assert low < log.cells.min() / 1e4 and log.cells.max() / 1e4 < high
    assert log.probes[-2000:].mean() > log.probes[:2000].mean() + 400


def test_ageing_raises_the_resistance():
    def resistance(ageing):
        log = simulate(2, skip_hours=10 * 24, groups=1, group_size=3, ageing=ageing)
        return -np.polyfit(np.diff(log.current_mA), np.diff(log.cells.mean(axis=1)), 1)[0]

    # 10% a year, for 1,000 days.
    assert resistance(100) / resistance(0) == pytest.approx(1.27, abs=0.05)


def test_coarse_sensors_and_fewer_probes():
    log = simulate(6, groups=2, group_size=16, probes_per_group=3, sensors=COARSE)
    assert log.cells.shape == (720, 32) and log.probes.shape == (720, 6)
    assert (np.gcd.reduce(log.cells, axis=None), np.gcd.reduce(log.probes, axis=None)) == (10, 100)
    assert simulate(0.1, groups=1, probes_per_group=0).probes.shape == (360, 0)


def test_skew_makes_spikes_only_at_current_steps():
    skewed, level = (simulate(6, groups=1, sensors=Sensors(sweep_s=s)) for s in (0.05, 0))
    spikes = np.flatnonzero(np.abs(change(skewed, level)[0]).max(axis=1) > 15)
    assert len(spikes) > 3
    assert (np.abs(np.diff(level.current_mA))[spikes] > 15_000).all()


@pytest.mark.parametrize(
    ("kind", "signal", "bias"),
    [("loose-voltage-lead", 0, -15), ("loose-temperature-lead", 1, -1.5)],
)
def test_a_loose_lead_is_a_noisy_bias_on_its_own_channels(kind, signal, bias):
    fault = Fault(kind, ("V_2", "T_5"), 0.5, start_s=600, duration_s=1200)
    added = change(simulate(1, groups=1, faults=(fault,)), simulate(1, groups=1))
    inside = added[signal][600:1800, [1, 4]]
    assert inside.mean() == pytest.approx(bias, rel=0.02)
    assert inside.std() == pytest.approx(-bias / 10, rel=0.1)
    assert sum(map(np.count_nonzero, added)) == inside.size


@pytest.mark.parametrize("kind", ["internal-short", "voltage-dropout", "air-flow", "balancing"])
def test_a_fault_changes_nothing_before_its_start(kind):
    fault = Fault(kind, "V_3", start_s=1801)
    added = np.hstack(change(simulate(1, groups=1, faults=(fault,)), simulate(1, groups=1)))
    assert not added[:1801].any() and added[1801:].any()


def test_a_short_grows_and_drains_while_the_log_is_off():
    settings = dict(groups=1, chemistry="linear", spread=0, sensors=QUIET, power_off=True)
    fault = Fault("voltage-dropout", "V_1", 0.0, final_magnitude=0.5)
    healthy = simulate(73, **settings)
    added_mV = change(simulate(73, faults=(fault,), **settings), healthy)[0][:, 0]
    magnitude = np.linspace(0, 0.5, 1000)
    lost_Ah = 73 * np.mean(3.95 / (np.exp(9 * (1 - 0.6 * magnitude) ** 2) - 1))
    assert added_mV[-1] == pytest.approx(-800 * lost_Ah / 111, rel=0.05)


def test_a_bled_cell_reads_low_and_its_neighbours_high():
    night = dict(skip_hours=20, groups=1)
    fault = Fault("balancing", "V_5", start_s=60, duration_s=120)
    bled = simulate(0.1, faults=(fault,), **night)
    added_mV = change(bled, simulate(0.1, **night))[0][60:180].mean(axis=0)
    np.testing.assert_allclose(added_mV, [0, 0, 0, 18, -36, 18, 0, 0, 0, 0, 0], atol=0.7)
    assert np.array_equal(np.argwhere(bled.cell_flags), [[row, 4] for row in range(60, 180)])
    assert bled.cell_flags.max() == FLAG_BALANCING
    hidden = simulate(0.1, faults=(fault,), flag_balancing=False, **night)
    assert not hidden.cell_flags.any() and np.array_equal(hidden.cells, bled.cells)


def test_nightly_balancing_levels_the_cells():
    def spread_mV(balancing):
        log = simulate(10 * 24, groups=1, sensors=QUIET, balancing=balancing)
        assert log.cell_flags.any() == balancing
        assert not log.cell_flags[np.abs(log.current_mA) > 1000].any()
        return np.ptp(log.cells[-1]) / 10

    assert spread_mV(True) < spread_mV(False) / 2


def test_a_link_drops_its_own_channel_by_ohms_law_and_heats_nothing():
    settings = dict(groups=2, spread=0, sensors=QUIET)
    plain = simulate(3, **settings)
    added_mV, added_degC = change(simulate(3, link_mOhm=0.2, **settings), plain)
    assert np.flatnonzero(added_mV.any(axis=0)).tolist() == [0, 11] and not added_degC.any()
    np.testing.assert_allclose(added_mV[:, 11], -0.2 * plain.current_mA / 1000, atol=0.2)


def test_low_cells_read_low_by_the_curves_slope():
    settings = dict(groups=2, chemistry="linear", sensors=QUIET)
    added_mV = change(simulate(1, low_cells=3, **settings), simulate(1, **settings))[0]
    assert sorted(added_mV.mean(axis=0).round())[:4] == [-24, -24, -24, 0]  # 3% of 800 mV.


def test_balancing_all_day_goes_on_under_load_and_for_weeks():
    settings = dict(skip_hours=20 * 24, groups=1, sensors=QUIET, balancing_all_day=True)
    log = simulate(**settings)
    assert log.cell_flags[np.abs(log.current_mA) > 30_000].any(axis=1).mean() > 0.5


def test_a_cell_that_a_short_empties_stays_a_number():
    log = simulate(200, groups=1, sensors=COARSE, faults=(Fault("internal-short", "V_1"),))
    assert 2.5 < log.cells[-100:, 0].mean() / 1e4 < 3.1


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"hours": 0}, "hours"),
        ({"hours": float("nan")}, "hours"),
        ({"groups": 0}, "groups"),
        ({"groups": 1000}, "groups"),
        ({"seed": -1}, "seed"),
        ({"probes_per_group": 12}, "probes"),
        ({"chemistry": "lead"}, "nmc, lfp, linear"),
        ({"hours": 1, "skip_hours": 20, "power_off": True}, "no sample"),
        ({"faults": (Fault("air-flow", "V_276"),)}, "no cell 'V_276'"),
        ({"faults": (Fault("air-flow", "v03"),)}, "Did you mean V_3"),
        ({"faults": (Fault("air-flow", "V_1", start_s=86_400),)}, "outside the log"),
        ({"faults": (Fault("air-flow", "V_1", start_s=-1),)}, "outside the log"),
        ({"probes_per_group": 2, "faults": (Fault("loose-temperature-lead", "V_1"),)}, "probe"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(BmsgenError, match=words):
        Simulation(Scenario(**settings))


@pytest.mark.parametrize("magnitude", [-0.1, 1.1, float("nan")])
def test_a_magnitude_outside_the_range_is_refused(magnitude):
    with pytest.raises(BmsgenError, match="from 0 to 1"):
        Fault("air-flow", "V_1", magnitude)
