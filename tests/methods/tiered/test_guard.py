"""The gravest faults, through the generated C."""

from dataclasses import replace

import numpy as np
import pytest

from bmsgen import detect
from bmsgen.detectors.results import Cause, Status, Tier
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.logs.writing import write_log
from bmsgen.pack.recording import FLAG_BALANCING, UNKNOWN_CURRENT_MA
from tests.checks.shapes import pack_of
from tests.methods.tiered.made_up import HOUR_S, QUICK, USUAL, Build, model_of, named, names


def burning(start_s=900):
    log = QUICK.log(0.5)
    log.probes[:, [4]] += 10 * log.since(start_s)
    log.cells[:, [4]] -= 200 * log.since(start_s)
    return log


@pytest.mark.parametrize("start_s", [20, 900], ids=["while starting", "settled"])
@pytest.mark.parametrize("flag", [0, FLAG_BALANCING])
def test_a_runaway_is_named_in_five_seconds_and_to_the_end(start_s, flag):
    log = burning(start_s)
    log.flags[:] = flag
    events = log.events()
    assert sorted(event.channels for event in events) == [("T_5",), ("V_5",)]
    for event in events:
        assert (event.cause, event.last_row) == ("runaway", 1799)
        assert start_s < event.alarm_s <= start_s + 5


def test_a_runaway_in_a_file_is_named_although_it_leaves_the_valid_range_at_once(tmp_path):
    log = QUICK.log(0.1)
    log.cells[300:, 4], log.probes[300:, 4] = 20, 300
    write_log(log.rows(), tmp_path / "log.csv")
    events = detect(model_of(QUICK), tmp_path / "log.csv").events
    assert {(event.channel, event.cause) for event in events} == {
        ("T_5", "runaway"),
        ("V_5", "runaway"),
    }
    # The valid ranges end at 0.5 V and at 150 °C.
    peaks = sorted(event.peak_deviation for event in events)
    assert peaks == pytest.approx([500 - 3800, 150 - 25], rel=0.05)


def test_a_runaway_survives_power_off_until_it_is_cleared():
    detector, calm = CompiledDetector(model_of(QUICK)), QUICK.log(0.5).rows()
    detector.run(burning().rows())
    saved = detector.save_state()
    detector.reset()
    detector.restore_state(saved)
    latched = detector.run(calm)[-1]
    assert latched["status"].tolist() == [Status.ALARM, Status.OK] * 2
    assert latched["cause"][[0, 2]].tolist() == [Cause.RUNAWAY] * 2
    detector.clear_runaway()
    assert not detector.run(calm)["status"][600:].any()


def test_a_runaway_that_is_under_way_at_power_on_latches_in_ten_seconds():
    """The cell is low from the first sample, so it shows no jump."""
    log = QUICK.log(0.05)
    log.cells[:, 4] *= 0.7
    log.probes[:, [4]] += 2 * log.since(0)
    results = CompiledDetector(model_of(QUICK)).run(log.rows())
    assert results["cause"][10, 2] == Cause.RUNAWAY


@pytest.mark.parametrize(("warmest_degC", "is_named"), [(12, False), (16, True)])
def test_probes_that_all_part_widen_the_limit_but_not_the_ceiling(warmest_degC, is_named):
    """As under a heater. The guard's level is that of the fourth coolest of the twelve."""
    log = USUAL.log(1)
    apart_degC = np.append(np.linspace(-3, 7, 11), warmest_degC)
    log.probes += np.minimum(log.since(0) / 1800, 1) * apart_degC
    states = CompiledDetector(model_of(USUAL)).run_with_states(log.rows())[1]
    assert states["guard.alert"][-1, -12:].tolist() == [0] * 11 + [Status.WARNING * is_named]


@pytest.mark.parametrize(
    ("pack_mV", "behind_mV", "status"),
    [(3550, 220, Status.WARNING), (3420, 220, Status.OK), (3420, 310, Status.WARNING)],
)
def test_a_weak_cell_that_leads_the_pack_into_the_knee_is_no_alarm(pack_mV, behind_mV, status):
    """The knee is at 3,500 mV. The pack gets there at rest, and stays."""
    log = USUAL.log(1.5, load_A=lambda _, current_A: 0 * current_A)
    share = np.minimum(log.since(0) / HOUR_S, 1)
    log.cells += (pack_mV - np.median(log.cells, axis=1, keepdims=True)) * share
    log.cells[:, [4]] -= behind_mV * share**16
    states = CompiledDetector(model_of(USUAL)).run_with_states(log.rows())[1]
    assert states["guard.alert"][:, 4].max() == status


def test_cells_that_sag_together_and_recover_are_no_sense_wire():
    log = QUICK.log(0.5)
    log.cells[log.during(630, 690), 12:16] -= 400
    events = log.events()
    assert events[0].level == "alarm" and len(events) <= 2
    assert {part.cause for event in events for part in event.parts} == {"unknown"}


def test_a_probe_that_jumps_and_stays_is_heat_but_no_runaway():
    log = QUICK.log(0.5)
    log.probes[900:, 4] += 60
    assert [(event.channels, event.cause) for event in log.events()] == [(("T_5",), "heat")]


def test_a_pack_that_burns_as_a_whole_is_named():
    log = QUICK.log(0.3)
    log.probes += 2 * log.since(900)
    (event,) = log.events()
    assert (event.cause, len(event.channels)) == ("runaway", 12) and event.start_s < 930


@pytest.mark.parametrize("rate_mV_s", [2, 100, 1000])
def test_a_cell_that_falls_out_of_range_stays_in_alarm(rate_mV_s):
    log = QUICK.log(1)
    log.cells[:, [15]] -= rate_mV_s * log.since(900)
    (event,) = log.events()
    assert (event.level, event.channels, event.last_row) == ("alarm", ("V_16",), 3599)
    assert event.start_s - 900 <= (5 if rate_mV_s >= 100 else 300 / rate_mV_s)


@pytest.mark.parametrize("sentinel_mV", [0, 6553.5])
def test_a_lone_jump_to_a_sentinel_is_a_sensor_fault(sentinel_mV):
    log = USUAL.log(0.5)
    log.cells[log.during(900), 3] = sentinel_mV
    assert named(log.events()) == [("sensor", {"V_4"})]


def test_a_cell_and_a_probe_that_leave_the_range_together_are_an_alarm():
    log = Build(period_s=30).log(2)
    log.cells[log.during(3600), 3], log.probes[log.during(3600), 1] = 0, 300
    assert named(log.events()) == [("alarm", {"V_4"}), ("alarm", {"T_2"})]


def test_a_monitor_that_falls_silent_is_no_alarm():
    log = USUAL.log(0.5)
    log.cells[log.during(900), :12], log.probes[log.during(900), :6] = 0, 255
    assert {event.kind for event in log.events()} == {"sensor"}


def test_one_garbled_sample_is_passed_over():
    log = Build(period_s=30).log(3)
    log.cells[200, 5] -= 2000
    log.probes[250, 2] += 70
    assert not log.events()


@pytest.mark.parametrize("groups", [([12, 12], [6, 6]), ([24], [12]), ([6] * 4, [3] * 4)])
def test_half_of_the_pack_can_heat_or_sag_whatever_the_groups(groups):
    log = Build(pack_of(*groups)).log(1)
    log.probes[:, 6:] += log.since(900) / 60
    log.cells[log.during(1800), :12] -= 200
    heat, sag = log.events()
    assert set(heat.channels) == names("T", *range(7, 13)) and heat.alarm_s < 900 + 15 * 60
    assert set(sag.channels) == names("V", *range(1, 13)) and sag.alarm_s < 1800 + 10 * 60


@pytest.mark.parametrize("cells", [12, 24])
def test_a_frozen_module_or_pack_is_a_sensor_fault(cells):
    log = USUAL.log(1)
    log.cells[450:, :cells] = log.cells[450, :cells]
    assert named(log.events()) == [("sensor", names("V", *range(1, cells + 1)))]


def test_a_resting_pack_with_coarse_sensors_is_not_frozen():
    log = Build(step_mV=20, step_degC=1).log(3)
    log.cells[1000:], log.probes[1000:], log.current_A[1000:] = log.cells[1000], log.probes[1000], 0
    assert not log.events()


def test_probes_that_stand_still_beside_heating_ones_are_not_called_frozen():
    log = Build(step_degC=1).log(1)
    log.probes[:] = 25
    log.probes[:, 6:] += log.since(900) / 60
    assert named(log.events()) == [("alarm", names("T", *range(7, 13)))]


def test_the_result_says_which_tiers_judge():
    log = USUAL.log(1)
    log.cells[log.during(1200, 1800)] -= 700  # Deep into the knee.
    log.cells[log.during(3300)] = 0
    tiers = CompiledDetector(model_of(USUAL)).run(log.rows())["tiers"] & ~np.uint8(Tier.LEDGER)
    both = Tier.GROSS | Tier.CHANGE
    assert tiers[[0, 500, 850, 1600, 1700], :2].tolist() == [
        [Tier.GROSS, Tier.GROSS], [both, both], [Tier.GROSS, Tier.GROSS], [both, both], [0, 0],
    ]  # fmt: skip


def test_a_stopped_clock_is_reported_and_hides_no_runaway():
    rows = burning().rows()
    results = CompiledDetector(model_of(QUICK)).run(replace(rows, elapsed_ms=0 * rows.elapsed_ms))
    assert (results["status"][300] == Status.SENSOR).all()
    assert results["status"][920, 0] == Status.ALARM


def test_mirrored_cells_beside_a_hot_probe_are_not_put_down_to_a_sense_wire():
    log = USUAL.log(0.5)
    log.probes[log.during(800), 2] += 30
    log.cells[log.during(900), 4:6] += [-400, 400]
    assert sorted(event.cause for event in log.events()) == ["heat", "unknown", "unknown"]


@pytest.mark.parametrize(
    "level_mV", [2900, 3300, 3800, 4200], ids=["empty", "knee", "middle", "full"]
)
@pytest.mark.parametrize("bled", [[], [3], [2, 4]], ids=["none bled", "bled", "beside bled"])
@pytest.mark.parametrize("has_current", [True, False])
def test_a_creeping_cell_or_probe_is_named_by_its_ceiling_in_any_state(level_mV, bled, has_current):
    log = Build(period_s=10, level_mV=level_mV).log(4)
    log.cells[:, [3]] -= 300 * log.since(HOUR_S) / (3 * HOUR_S)
    log.probes[:, [5]] += 15 * log.since(HOUR_S) / (3 * HOUR_S)
    log.flags[:, bled] = FLAG_BALANCING
    rows = log.rows()
    if not has_current:
        rows.current_mA[:] = UNKNOWN_CURRENT_MA
    # The guard alone must keep the promise.
    model = replace(model_of(Build(period_s=10)), without=("change", "ledger"))
    last = CompiledDetector(model).run(rows)[-1]
    assert (
        last["channel"][[0, 2]].tolist() == [3, 5]
        and (last["status"][[0, 2]] >= Status.WARNING).all()
    )


@pytest.mark.parametrize("refresh_s", [1, 2, 5])
@pytest.mark.parametrize("start_s", [-3, 900], ids=["burning at power-on", "settled"])
def test_a_rise_is_timed_between_the_refreshes_of_the_probes(refresh_s, start_s):
    log = QUICK.log(0.3)
    log.probes[:, [4]] += 4 * log.since(start_s).clip(max=25)
    log.probes[:] = log.probes[np.arange(len(log.probes)) // refresh_s * refresh_s]
    (event,) = log.events()
    assert (event.cause, event.channels) == ("runaway", ("T_5",)) and event.proved_s <= start_s + 20


def test_a_dip_of_a_tenth_of_a_second_is_no_event():
    log = Build(pack_of([8], [4]), period_s=0.01).log(0.1)
    log.cells[log.during(100, 100.1), :4] -= 400
    assert not log.events(model_of(Build(pack_of([8], [4]), period_s=0.1)))


def test_probes_that_read_zero_after_a_restart_condemn_none_of_the_others():
    log = QUICK.log(0.5)
    log.time_s[900:] += 600
    log.probes[900:904, :6] = 0
    assert not log.events()


def test_a_sweep_that_repeats_while_current_flows_is_a_sensor_fault():
    log = Build(period_s=30).log(6)
    log.cells[200:], log.probes[200:], log.current_A[200:] = log.cells[200], log.probes[200], 38
    assert {event.kind for event in log.events()} == {"sensor"}


def test_a_cell_that_reaches_the_low_knee_first_is_a_warning_and_no_alarm():
    log = Build(period_s=10).log(2, load_A=lambda time_s, _: 0 * time_s)
    log.cells -= log.cells.mean(axis=1, keepdims=True) - 3510
    log.cells[:, [3]] -= (200 * log.since(HOUR_S) / 1800).clip(max=200)
    assert named(log.events(model_of(Build(period_s=10)))) == [("warning", {"V_4"})]
