"""Small faults, and sound packs that look faulty, through the generated C."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from bmsgen.events.events import find_events
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.models.training import budget_for, train
from bmsgen.pack.recording import FLAG_BALANCING
from bmsgen.simulation import Scenario, Simulation
from tests.checks.shapes import pack_of
from tests.methods.tiered.made_up import (
    HOUR_S,
    RELEASE_S,
    USUAL,
    Build,
    model_of,
    named,
    names,
)

ODD_PACKS = [
    Build(pack_of([4])),
    Build(pack_of([100] * 4, [8]), period_s=10),
    Build(pack_of([8], [4]), period_s=0.1),
    Build(period_s=120),
    Build(step_mV=0.1, step_degC=0.01),
    Build(level_mV=2300),
]


@pytest.mark.parametrize("build", [USUAL, *ODD_PACKS])
@pytest.mark.parametrize("size_mV", [-12, 12])
def test_a_step_is_named_while_it_lasts_and_no_longer(build, size_mV):
    log = build.log(3)
    log.cells[log.during(HOUR_S, 2 * HOUR_S), 2] += size_mV
    (event,) = log.events()
    assert (event.level, event.channels) == ("warning", ("V_3",))
    assert event.deviation == pytest.approx(size_mV, abs=2)
    assert HOUR_S < event.start_s < HOUR_S + 600 and 0 < event.end_s - 2 * HOUR_S <= RELEASE_S


def test_a_step_is_named_without_a_current():
    training, log = USUAL.log(3, seed=0), USUAL.log(2)
    training.current_A[:] = log.current_A[:] = 0
    log.cells[log.during(HOUR_S), 2] -= 12
    assert named(log.events(train(training.rows()))) == [("warning", {"V_3"})]


def test_a_fault_from_before_the_start_is_named_even_after_silence():
    log = USUAL.log(1)
    log.cells[:, 2] -= 60
    log.cells[log.during(0, 45)] = 0
    assert named(event for event in log.events() if event.level) == [("alarm", {"V_3"})]


def sinking_together(build):
    log = build.log(1.5)
    log.cells[:, 5:9] -= 1.2 / 60 * log.since(1800)
    log.probes[:, :3] += 0.12 / 60 * log.since(1800)
    return {name for event in log.events() for name in event.channels}


@pytest.mark.parametrize("build", [USUAL, Build(pack_of([12], [12]))])
def test_several_channels_that_drift_together_condemn_no_other(build):
    warm = names("T", 1, 2, 3)
    assert warm <= sinking_together(build) <= warm | names("V", 6, 7, 8, 9)


def test_four_cells_that_sink_together_are_named_by_70_mV():
    assert sinking_together(USUAL) >= names("V", 6, 7, 8, 9)


def test_a_collapse_beside_a_warning_is_a_new_alarm_at_its_own_time():
    log = USUAL.log(2)
    log.cells[log.during(1800), 8] += 12
    log.cells[log.during(5400), 2] -= 3000
    warning, alarm = log.events()
    assert named([warning, alarm]) == [("warning", {"V_9"}), ("alarm", {"V_3"})]
    assert 5400 <= alarm.start_s <= 5404 and warning.last_row == alarm.last_row


@pytest.mark.parametrize("seconds", [60, 600])
def test_when_half_of_the_cells_sag_the_other_half_is_not_named(seconds):
    log = USUAL.log(1)
    log.cells[log.during(1800, 1800 + seconds), :12] -= 400
    assert {name for event in log.events() for name in event.channels} == names("V", *range(1, 13))


def test_two_weak_cells_of_six_are_named_and_not_their_peers():
    log = Build(pack_of([6])).log(1.5)
    log.cells[:, [0, 3]] -= np.expm1(log.since(3000) / 420) * [1.5, 1]
    assert {name for event in log.events() for name in event.channels} == names("V", 1, 4)


def test_links_raise_no_event_at_a_current_that_training_never_saw():
    def fast_charge(time_s, current_A):
        return np.where((time_s > 3000) & (time_s < 5000), -150, current_A)

    assert not Build(linked=(5, 17)).log(2, load_A=fast_charge).events()


def test_one_step_of_a_coarse_sensor_is_no_event():
    log = Build(step_mV=20).log(4)
    log.cells[1800:], log.current_A[1800:] = 3780, 0
    log.cells[1800:, 7] = 3760
    assert not log.events()


def test_readings_that_are_refreshed_in_turn_raise_a_note_and_no_event():
    def held(seed):
        def square(time_s, current_A):
            return np.where(time_s // 20 % 2, 175, -175) + 0 * current_A

        log = Build(period_s=0.5).log(0.25, seed, square)
        for cell in range(24):
            refreshed = ((np.arange(1800) - cell) // 30 * 30 + cell).clip(0)
            log.cells[:, cell] = log.cells[refreshed, cell]
        return log

    model = train(held(0).rows())
    assert any("held for 15 s" in warning for warning in model.warnings)
    assert not held(1).events(model)


def test_an_event_near_empty_is_over_once_the_cell_is_back():
    log = Build(period_s=30).log(8)
    depth = np.exp(-np.abs(log.time_s - 4 * HOUR_S) / 600)[:, None]
    lacks = np.random.default_rng(0).uniform(0, 120, 24)
    lacks[3] = 350
    log.cells -= depth * (150 + lacks)
    assert all(event.end_s < 5 * HOUR_S for event in log.events())


def test_a_cell_that_always_sits_low_may_reach_the_knee_before_the_pack():
    def low_cell(hours, seed):
        log = Build(period_s=30).log(hours, seed, lambda time_s, current_A: current_A / 10)
        log.cells[:, 3] -= 40
        return log

    model, log = train(low_cell(6, 0).rows()), low_cell(4, 1)
    log.cells -= log.cells.mean(axis=1, keepdims=True) - 3460
    log.cells += 300 * (1 - np.sin(np.pi * log.time_s / (4 * HOUR_S)))[:, None]
    log.cells -= 2 * (3450 - log.cells).clip(0)  # The curve is three times as steep down there.
    assert not log.events(model)


def bleeding(log, cells, start_s, end_s, wire_mV, flag=0):
    bled = np.zeros(log.cells.shape)
    bled[np.ix_(log.during(start_s, end_s), cells)] = 1
    padded = np.pad(bled, ((0, 0), (1, 1)), "edge")
    log.cells += wire_mV * (padded[:, :-2] + padded[:, 2:] - 2 * bled)
    log.flags |= bled.astype(np.uint8) * np.uint8(flag)


def bled_in_turn(wire_mV, flag):
    training = USUAL.log(6, seed=0)
    for turn, start_s in enumerate(range(600, 20_000, 2400)):
        bleeding(training, [2 * turn + 1], start_s, start_s + 900, wire_mV, flag)
    return train(training.rows())


@pytest.mark.parametrize("cells", [[4], [4, 5, 6, 7], [2, 9, 17]])
def test_flagged_bleeding_through_the_sense_wires_is_no_event(cells):
    log = USUAL.log(3)
    bleeding(log, cells, 1800, 7200, 17, FLAG_BALANCING)
    assert not log.events()


def test_unflagged_bleeding_is_no_event_if_training_has_seen_it():
    log = USUAL.log(3)
    bleeding(log, [4], 1800, 7200, 10)
    assert named(log.events()) == [("warning", {"V_5"})]
    assert not log.events(bled_in_turn(10, 0))


def test_cells_that_part_while_nearly_all_are_bled_leave_the_others_unnamed():
    log = Build(pack_of([16]), period_s=10).log(5)
    bleeding(log, list(range(13)), HOUR_S, 3 * HOUR_S, 8, FLAG_BALANCING)
    parting = np.interp(log.time_s / HOUR_S, [1, 1.1, 2.9, 3], [0, 1, 1, 0])[:, None]
    log.cells[:, :13] += parting * np.linspace(0, 60, 13)
    log.cells[:, :13] -= 12 * log.during(2 * HOUR_S)[:, None]
    assert not log.events()


def test_a_glitch_of_two_samples_is_no_event():
    log = USUAL.log(1)
    log.cells[900:902, 2] -= 100
    assert not log.events()


def test_coarse_probes_that_heat_together_do_not_hide_each_other():
    log = Build(pack_of([12], [8]), period_s=10, step_degC=1).log(3)
    log.probes[:, :3] += 0.12 / 60 * log.since(HOUR_S)
    parts = [part for event in log.events() for part in event.parts]
    assert {part.channel for part in parts} == names("T", 1, 2, 3)
    assert max(part.start_s for part in parts) < HOUR_S + 15 / 0.12 * 60  # By 15 °C.


def test_a_warning_does_not_become_an_alarm_by_a_knee():
    log = Build(period_s=30).log(5)
    log.cells[log.during(HOUR_S), 3] -= 12
    depth = np.exp(-np.abs(log.time_s - 3 * HOUR_S) / 900)[:, None]
    log.cells -= 600 * depth
    log.cells -= (3450 - log.cells.mean(axis=1, keepdims=True)).clip(0) * np.linspace(0.3, -0.3, 24)
    assert {event.level for event in log.events()} == {"warning"}


def test_hours_of_balancing_through_thin_sense_wires_end_without_an_event():
    """A cell between two that are bled reads about 35 mV high, and falls back when they stop."""
    first_day = Scenario(groups=4, balancing=True)
    model = train(Simulation(first_day).read())
    log = Simulation(replace(first_day, skip_hours=24)).read()
    assert (log.cell_flags & FLAG_BALANCING).any() and not log.cell_flags[-1800:].any()
    assert not find_events(log, CompiledDetector(model).run(log))


def test_a_bled_cell_is_judged_once_training_has_seen_the_balancer():
    log = USUAL.log(2)
    bleeding(log, [4, 5, 12], 1800, np.inf, 2, FLAG_BALANCING)
    log.cells[log.during(3600), 12] -= 30
    assert not log.events()
    assert named(log.events(bled_in_turn(2, FLAG_BALANCING))) == [("warning", {"V_13"})]


def test_a_bad_sense_wire_is_one_event_with_that_cause():
    log = USUAL.log(1)
    log.cells[log.during(1800), 4:6] += [-40, 40]
    assert [(set(e.channels), e.cause) for e in log.events()] == [(names("V", 5, 6), "sense-wire")]


def test_relearning_accepts_a_swapped_module():
    log, detector = USUAL.log(3), CompiledDetector(model_of(USUAL))
    log.cells[log.during(1800), :12] += np.random.default_rng(0).uniform(-90, 90, 12)
    rows = log.rows()
    detector.run(rows[:900])
    detector.relearn(0)
    later = replace(rows[900:], time_ms=rows.time_ms[:-900])
    assert not find_events(later, detector.run(later))


def test_a_start_in_another_season_is_no_event():
    training, log = USUAL.log(3, seed=0), USUAL.log(1)
    training.probes += (training.probes - 25) * np.linspace(-0.3, 0.3, 12)
    log.probes += (log.probes - 25) * np.linspace(-0.3, 0.3, 12) - 30
    assert not log.events(train(training.rows()))


def test_a_probe_that_is_warmer_than_in_training_is_named_from_power_on():
    log = USUAL.log(1)
    log.probes[:, 9] += 3.8
    assert [event.channels for event in log.events()] == [("T_10",)]


def test_modules_whose_fans_switch_at_their_own_times_are_no_event():
    log = Build(pack_of([12], [4, 4, 4]), period_s=10).log(8)
    for module, period_s in enumerate((2300, 3100, 4700)):
        log.probes[:, 4 * module : 4 * module + 4] += np.sin(2 * np.pi * log.time_s / period_s)[
            :, None
        ]
    assert not log.events()


def test_a_probe_on_the_switches_follows_the_square_of_the_current():
    def with_switches(hours, seed, factor):
        log = Build(period_s=10).log(
            hours, seed, lambda time_s, _: factor * 40 * np.sin(time_s / 2000)
        )
        log.probes[:, 0] += lfilter([1 / 61], [1, -60 / 61], log.current_A**2) / 400
        return log

    assert not with_switches(6, 1, 1.3).events(train(with_switches(12, 0, 1).rows()))


def test_one_wild_sweep_after_a_pause_is_no_event():
    log = Build(period_s=10).log(3)
    log.time_s[500:] += 200
    log.cells[500, 3:6] += 60
    assert not log.events()


@pytest.mark.parametrize(("sensitivity", "least_mV"), [(0.5, 14), (1, 7), (2, 3.5)])
def test_the_sensitivity_scales_the_smallest_step_that_is_named(sensitivity, least_mV):
    model = train(USUAL.log(3, seed=0).rows(), "tiered", budget_for("tiered", sensitivity, None))
    for size_mV in least_mV / 2, least_mV:
        log = USUAL.log(2)
        log.cells[log.during(HOUR_S), 2] -= size_mV
        assert len(log.events(model)) == (size_mV == least_mV)
