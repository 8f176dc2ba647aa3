"""The ledger, against the truth of a simulated module. The scoreboard has the figures."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bmsgen.detectors.results import Cause, Status, Tier
from bmsgen.errors import BmsgenError
from bmsgen.events.events import find_events
from bmsgen.lockstep.compiled import CompiledDetector
from bmsgen.methods.tiered.readings import Known
from bmsgen.methods.tiered.reference import FloatDetector
from bmsgen.methods.tiered.training.curve import without_shelf
from bmsgen.models.any_pack import type_model
from bmsgen.models.training import train
from bmsgen.simulation.chemistry import CHEMISTRIES
from bmsgen.simulation.faults import Fault
from bmsgen.simulation.presets import preset
from bmsgen.simulation.simulator import Simulation
from tests.methods.tiered.made_up import RELEASE_S, missed

DAY_S = 86_400
CELL, PLACE = "V_5", 4
NMC, LFP = "nmc-car", "lfp-home"
TRAINING_DAYS = {NMC: 20, LFP: 4}
BLEED_MA = {NMC: 100, LFP: 150}


def life(name, days, *faults, seed=3, **settings):
    scenario = preset(name, pack_seed=seed, groups=1, hours=24 * days, faults=faults, **settings)
    return Simulation(scenario).read_with_truth()


def fault(kind, size, day, **more):
    return Fault(kind, (CELL,), size=size, start_s=day * DAY_S, **more)


@cache
def model_of(name):
    return train(life(name, TRAINING_DAYS[name])[0], "tiered", bleed_mA=BLEED_MA[name])


def since(log, day):
    return log[np.searchsorted(log.time_ms, 1000 * day * DAY_S) :]


def run(model, log):
    detector = CompiledDetector(model)
    return detector.run(log), detector.read_ledgers()


def is_within_error(ledger, true_mA):
    return abs(ledger["leak_uA"] - 1000 * true_mA) <= ledger["leak_uA_error"]


def causes_of(ledgers):
    return {place: Cause(cause) for place, cause in enumerate(ledgers["cause"]) if cause}


@pytest.mark.parametrize(
    ("name", "capacity_Ah", "levels_mV"), [(NMC, 120, (3700, 4050)), (LFP, 280, (3305, 3400))]
)
def test_the_curve_has_the_true_charge_between_two_levels(name, capacity_Ah, levels_mV):
    cell = model_of(name).whole.ledger.cell
    true = np.ptp(CHEMISTRIES[name[:3]].soc(np.array(levels_mV) / 1000)) * capacity_Ah
    found = np.ptp(np.interp(levels_mV, cell.levels_mV, cell.charges_Ah))
    assert found == pytest.approx(true, rel=0.05)


def test_a_narrow_shelf_above_the_knee_is_cut_off_and_a_plateau_is_not():
    levels_mV = np.array([3300.0, 3340, 3440, 3540, 3541])
    charges_Ah, cut_mV = without_shelf(np.array([0.0, 96, 98, 100, 103]), levels_mV)
    assert (len(cut_mV), charges_Ah[-1], cut_mV[-1]) == (5, 100, 3540)
    assert without_shelf(np.array([0.0, 46, 48, 50, 103]), levels_mV)[0][-1] == 103


def test_the_hysteresis_of_lfp_is_found():
    assert model_of(LFP).whole.ledger.cell.hysteresis_mV == pytest.approx(15, abs=2)


@missed("the slow drop of a discharge passes for a part of the curve")
def test_a_log_of_discharges_alone_gives_the_curve():
    log = life(NMC, 20)[0]
    rows = np.flatnonzero(np.convolve(log.current_mA > 5000, np.ones(41), "same") > 0)
    arrays = {k: v[rows] for k, v in vars(log).items() if isinstance(v, np.ndarray)}
    arrays["elapsed_ms"] = np.diff(arrays["time_ms"], prepend=0).astype(np.uint32)
    cell = train(replace(log, **arrays), "tiered").whole.ledger.cell
    true = np.ptp(CHEMISTRIES["nmc"].soc(np.array([3.75, 4.0]))) * 120
    found = np.ptp(np.interp([3750, 4000], cell.levels_mV, cell.charges_Ah))
    assert found == pytest.approx(true, rel=0.15)


def test_a_sound_pack_has_true_figures_and_no_cause():
    log, truth = life(NMC, 50)
    results, ledgers = run(model_of(NMC), since(log, 20))
    true = truth.against_median()
    assert (ledgers["known"] == ~Known(0)).all() and not results["cause"].any()
    assert results[-1, 0]["tiers"] & Tier.LEDGER
    assert ledgers["leak_uA"] / 1000 == pytest.approx(true["leak_mA"], abs=0.8)
    assert ledgers["capacity_bp"] / 100 == pytest.approx(true["capacity_percent"], abs=1)


@pytest.mark.parametrize(
    ("name", "given", "cause", "size"),
    [
        (NMC, fault("leak", 100, 22), "leak", 37),
        (NMC, fault("leak", 300, 22), "leak", 12.5),
        (NMC, fault("resistance", 30, 22), "resistance", 0.3 * 1.15 * 111 / 120),
        (NMC, fault("capacity", 8, 22, ramp_s=10 * DAY_S), "capacity", 8),
        (NMC, fault("sensor-offset", -12, 22), "sensor-offset", -12),
        (LFP, fault("leak", 30, 22), "leak", 110),
        (LFP, fault("sensor-offset", 12, 22), "sensor-offset", 12),
    ],
)
def test_a_fault_is_named_and_sized(name, given, cause, size):
    log = since(life(name, 50 if name == NMC else 36, given)[0], TRAINING_DAYS[name])
    results, ledgers = run(model_of(name), log)
    events = [event for event in find_events(log, results) if CELL in event.channels]
    assert list(causes_of(ledgers)) == [PLACE]
    assert 1 <= len(events) <= 2 and {event.cause for event in events} <= {cause, "unknown"}
    assert (events[-1].cause, events[-1].size) == (cause, pytest.approx(size, rel=0.3))


def test_a_leak_keeps_its_cause_when_it_has_emptied_its_cell():
    log = since(life(LFP, 40, fault("leak", 10, 6))[0], 4)
    (event,) = [e for e in find_events(log, run(model_of(LFP), log)[0]) if CELL in e.channels]
    assert (event.level, event.cause) == ("alarm", "leak")


def test_a_cell_that_drains_in_days_is_not_put_down_to_its_sensor():
    log = since(life(NMC, 30, fault("leak", 10, 22))[0], 20)
    events = [e for e in find_events(log, run(model_of(NMC), log)[0]) if CELL in e.channels]
    assert (events[-1].level, events[-1].cause) == ("alarm", "leak")


def test_an_offset_too_large_to_be_believed_stays_named_without_a_cause():
    log = since(life(NMC, 40, fault("sensor-offset", -100, 22))[0], 20)
    results = run(model_of(NMC), log)[0]
    assert (results[-1, 0]["status"], results[-1, 0]["channel"]) == (Status.WARNING, PLACE)
    assert results[-1, 0]["cause"] == Cause.UNKNOWN


def test_a_reading_far_too_low_is_not_put_down_to_its_sensor():
    log = since(life(NMC, 26, fault("sensor-offset", -300, 22))[0], 20)
    (event,) = find_events(log, run(model_of(NMC), log)[0])
    assert (event.level, event.last_row) == ("alarm", log.rows - 1)
    assert event.cause not in ("sensor-offset", "leak")


def test_a_loss_that_is_not_proved_to_be_a_leak_still_shows_in_the_figures():
    """Four neighbours lose alike, which the ledger takes for a module's drift."""
    leaks = [
        Fault("leak", (f"V_{n}",), size=10, unit="mA", start_s=10 * DAY_S) for n in range(1, 5)
    ]
    ledgers = run(model_of(NMC), since(life(NMC, 45, *leaks, balancing=False)[0], 20))[1]
    assert not causes_of(ledgers)
    assert ledgers["leak_uA"][:4] == pytest.approx([10_000] * 4, rel=0.3)


@pytest.mark.parametrize("ohms", [100, pytest.param(200, marks=missed("it is within its error"))])
def test_a_leak_that_the_balancer_makes_up_for_is_found(ohms):
    log, truth = life(LFP, 24, fault("leak", ohms, 12))
    ledgers = run(model_of(LFP), log)[1]
    assert abs(truth.soc[PLACE] - np.median(truth.soc)) * 280 < 12 * 24 * 3.3 / ohms / 3
    assert causes_of(ledgers) == {PLACE: Cause.LEAK}
    assert is_within_error(ledgers[PLACE], 3300 / ohms)


@pytest.mark.parametrize(
    ("settings", "bleed_mA"), [({"flag_balancing": False}, None), ({"balancer": "active"}, 1000)]
)
def test_other_balancers_are_no_leak(settings, bleed_mA):
    log = life(NMC, 60, low_cells=2, **settings)[0]
    model = train(log[: log.rows // 4], "tiered", bleed_mA=bleed_mA)
    assert (model.whole.ledger.feed_mA is None) == (bleed_mA is None)
    assert not np.isin(run(model, log)[0]["cause"], [Cause.LEAK, Cause.CAPACITY]).any()


@pytest.mark.parametrize(
    ("name", "ohms", "days"),
    [(NMC, 10, 12), (LFP, 10, 4), pytest.param(LFP, 3, 4, marks=missed("its cause stays unknown"))],
)
def test_a_leak_of_many_percent_a_day_is_no_offset(name, ohms, days):
    first_day = TRAINING_DAYS[name]
    log = since(life(name, first_day + 1 + days, fault("leak", ohms, first_day + 1))[0], first_day)
    results, ledgers = run(model_of(name), log)
    true_mA = np.median(log.cells[:, PLACE]) * log.pack.device.shown_per_count("voltage") / ohms
    assert causes_of(ledgers) == {PLACE: Cause.LEAK} and results["status"][-1, 0] == Status.ALARM
    assert ledgers["leak_uA"][PLACE] / 1000 == pytest.approx(true_mA, rel=0.3)


def test_a_cell_that_was_drained_stays_named_when_its_leak_has_stopped():
    """In 6 days, 150 mA take 18% of its 120 Ah."""
    leak = fault("leak", 150, 21, unit="mA", duration_s=6 * DAY_S)
    results, ledgers = run(model_of(NMC), since(life(NMC, 60, leak, balancing=False)[0], 20))
    assert not causes_of(ledgers)
    assert (results["status"][-2000:, 0] >= Status.WARNING).all()
    assert (results["channel"][-2000:, 0] == PLACE).all()


@pytest.mark.parametrize(
    "size_mV", [pytest.param(-12, marks=missed("the balancer hides a third of it")), 12]
)
def test_an_offset_is_named_although_an_unflagged_balancer_works_against_it(size_mV):
    log = life(NMC, 45, fault("sensor-offset", size_mV, 22), flag_balancing=False)[0]
    first = log.rows - since(log, 20).rows
    ledgers = run(train(log[:first], "tiered"), log[first:])[1]
    assert causes_of(ledgers) == {PLACE: Cause.SENSOR_OFFSET}


@pytest.mark.parametrize(
    ("cells", "leak_mA", "day", "named"),
    [(2, 10, 20, [0, 1]), (4, 10, 10, []), (4, 40, 10, [0, 1, 2, 3])],
)
def test_neighbours_that_drift_together_are_no_leak_until_drained(cells, leak_mA, day, named):
    """In 35 days, 10 mA take 7% of a cell's 120 Ah, and 40 mA take 28%."""
    leaks = [
        Fault("leak", (f"V_{n + 1}",), size=leak_mA, unit="mA", start_s=day * DAY_S)
        for n in range(cells)
    ]
    log = since(life(NMC, 45, *leaks, balancing=False)[0], 20)
    assert causes_of(run(model_of(NMC), log)[1]) == dict.fromkeys(named, Cause.LEAK)


def test_the_balancers_current_is_estimated():
    model = train(life(NMC, 20)[0], "tiered")
    assert model.whole.ledger.bleed_mA == pytest.approx(105, rel=0.3)
    assert any("--bleed-ma" in warning for warning in model.warnings)


@pytest.mark.parametrize("bleed_mA", [0, -5, float("nan")])
def test_a_senseless_bleed_is_refused(bleed_mA):
    with pytest.raises(BmsgenError, match="balancer's current must be above zero"):
        train(life(NMC, 1)[0], "tiered", bleed_mA=bleed_mA)


def test_a_loose_lead_that_goes_away_ends_its_event():
    lead = Fault("loose-voltage-lead", (CELL,), 0.8, start_s=6.3 * DAY_S, duration_s=3600)
    log = life(NMC, 8, lead)[0]
    (event,) = [e for e in find_events(log, run(model_of(NMC), log)[0]) if e.channel == CELL]
    assert 0 < event.end_s - lead.end_s <= RELEASE_S and event.cause == "unknown"


@pytest.mark.parametrize("day", [6.3, 6.45, 7.45])
def test_a_large_step_that_goes_away_leaves_no_trace(day):
    step = fault("sensor-offset", -200, day, duration_s=3600)
    log, sound = life(NMC, 9, step)[0], life(NMC, 9)[0]
    results, ledgers = run(model_of(NMC), log)
    (event,) = [e for e in find_events(log, results) if e.channel == CELL]
    assert event.end_s - step.end_s <= RELEASE_S
    sound_mAh = run(model_of(NMC), sound)[1]["charge_mAh"][PLACE]
    assert ledgers["charge_mAh"][PLACE] == pytest.approx(sound_mAh, abs=600)  # 0.5% of 120 Ah.


def test_a_step_before_the_ledger_is_warm_is_not_taken_for_charge():
    log = life(NMC, 3)[0]
    cells = log.cells.copy()
    cells[20:80, PLACE] -= 400
    results, ledgers = run(model_of(NMC), replace(log, cells=cells))
    (event,) = find_events(log, results)
    assert 30 * (event.last_row - 80) <= RELEASE_S
    sound_mAh = run(model_of(NMC), log)[1]["charge_mAh"][PLACE]
    assert ledgers["charge_mAh"][PLACE] == pytest.approx(sound_mAh, abs=600)


@pytest.mark.parametrize("day", [22, 24, 26, 28])
def test_a_leak_is_named_in_a_week_and_its_first_size_is_no_exaggeration(day):
    log = since(life(NMC, day + 7, fault("leak", 100, day))[0], 20)
    results, ledgers = run(model_of(NMC), log)
    sizes_mA = results["size"][results["cause"] == Cause.LEAK] / 10
    assert is_within_error(ledgers[PLACE], 38) and 0 < sizes_mA.max() < 3 * 38


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (fault("leak", 100, 0), Cause.LEAK),
        (fault("resistance", 60, 0), Cause.RESISTANCE),
        (fault("capacity", 10, 0), Cause.CAPACITY),
    ],
)
def test_a_sister_pack_reports_a_cell_that_is_bad_from_the_start(given, cause):
    log = life(NMC, 30, given, seed=4)[0]
    assert causes_of(run(type_model([model_of(NMC)]), log)[1]) == {PLACE: cause}


def test_relearn_commissions_a_swapped_module():
    detector = CompiledDetector(model_of(NMC))
    detector.run(life(NMC, 12, fault("leak", 100, 1))[0])
    assert causes_of(detector.read_ledgers()) == {PLACE: Cause.LEAK}
    detector.relearn(0)
    assert not detector.read_ledgers()["known"].any()
    log, truth = life(NMC, 25, seed=4)
    results, ledgers = detector.run(log), detector.read_ledgers()
    assert not causes_of(ledgers) and (results[-1]["status"] == Status.OK).all()
    true = truth.against_median()["capacity_percent"]
    assert ledgers["capacity_bp"] / 100 == pytest.approx(true, abs=1)


@pytest.mark.parametrize(
    ("rows", "factor", "why"),
    [(None, 0, "has no current"), (None, -1, "its sign"), (200, 1, "needs 4 hours")],
)
def test_training_says_why_the_ledger_is_off(rows, factor, why):
    log = life(LFP, 1)[0]
    log = replace(log, current_mA=factor * log.current_mA)
    model = train(log[:rows], "tiered")
    assert any("ledger is off" in text and why in text for text in model.warnings)
    results, ledgers = run(model, log)
    assert not ledgers["known"].any() and not (results["tiers"] & Tier.LEDGER).any()


def test_a_device_that_gets_no_current_knows_nothing():
    log = life(NMC, 10)[0]
    results, ledgers = run(model_of(NMC), replace(log, current_mA=0 * log.current_mA))
    assert not ledgers["known"].any() and not results[-1, 0]["tiers"] & Tier.LEDGER


def test_the_float_reference_names_the_same_cause_and_size():
    log = life(NMC, 9, fault("leak", 100, 1), period_s=240)[0]
    exact, fixed = (
        FloatDetector(log.pack, model_of(NMC).whole).run(log)[-1, 0],
        run(model_of(NMC), log)[0][-1, 0],
    )
    assert (
        (exact["channel"], exact["cause"])
        == (fixed["channel"], fixed["cause"])
        == (PLACE, Cause.LEAK)
    )
    assert exact["size"] == pytest.approx(fixed["size"], rel=0.1)


def test_a_lost_parallel_cell_is_a_lack_of_capacity_and_no_leak():
    log = since(life(NMC, 45, Fault("lost-parallel-cell", (CELL,), start_s=22 * DAY_S))[0], 20)
    results = run(model_of(NMC), log)[0]
    events = find_events(log, results)
    assert len(events) <= 2 and events[-1].cause == "capacity"
    assert not (results["cause"] == Cause.LEAK).any()


@pytest.mark.parametrize(
    "settings",
    [
        {"start_day": 170, "winter_degC": 20.0, "fast_charging": True},
        {"low_cells": 3, "low_charge_percent": 4.0},
    ],
    ids=["winter", "unbalanced"],
)
def test_hard_service_condemns_no_cell(settings):
    log = life(NMC, 110, **settings)[0]
    model = train(log[: log.rows - since(log, 20).rows], "tiered", bleed_mA=100)
    events = find_events(since(log, 20), run(model, since(log, 20))[0])
    assert not [event for event in events if event.signal == "voltage" or event.level == "alarm"]
