"""Hand-worked cases. A string is one group's verdicts: `.` is quiet, a digit the channel named."""

import numpy as np
import pytest

from bmsgen.detectors.results import NO_CHANNEL, Status, quiet_results
from bmsgen.evaluation.indices import indices
from bmsgen.evaluation.results import Case, Score
from bmsgen.evaluation.scoring import Truth, logged_clock_s, score
from bmsgen.simulation import Scenario

PACK = Scenario(groups=1).pack


def results(*groups):
    found = quiet_results(PACK, len(groups[0]))
    for index, marks in enumerate(groups):
        found["status"][:, index] = [Status.OK if m == "." else Status.ALARM for m in marks]
        found["channel"][:, index] = [NO_CHANNEL if m == "." else int(m) for m in marks]
    return found


def scores(faulty, healthy, first_row=2, stop_row=8, channels=None):
    clock_s = np.arange(len(faulty) + 1) * 10.0
    return score(faulty, healthy, Truth(channels or {0: [3]}, first_row, stop_row, clock_s))


def test_literal_and_strict_scores():
    literal, strict = scores(results("5..533.333.."), results("....1......."))
    assert literal == Score(60, 10, pytest.approx(1 / 5), 3 / 4, 20)
    assert strict == Score(60, 30, pytest.approx(1 / 3), pytest.approx(2 / 3), 20)


def test_a_detector_that_is_always_on_wins_only_literally():
    always = results("3" * 12)
    literal, strict = scores(always, always)
    assert (literal.detection_s, literal.false_negative_share, literal.recovery_s) == (0, 0, 40)
    assert strict == Score(60)


def test_alarms_outside_the_fault_detect_nothing():
    assert scores(results("33......3333"), results("." * 12)) == (Score(60), Score(60))


def test_the_second_channel_names_the_fault_but_is_not_traced():
    faulty = results("..111111....")
    faulty["second_channel"][4:8, 0] = 3
    assert scores(faulty, results("." * 12))[1] == Score(60, 20, 0, 0, 0)


def test_either_signal_detects_and_a_lasting_fault_has_no_recovery():
    faulty, quiet = results("......33", "...77..."), results("." * 8, "." * 8)
    assert scores(faulty, quiet, channels={0: [3], 1: [7]})[1] == Score(
        60, 10, pytest.approx(1 / 5), 1, None
    )
    assert scores(faulty, quiet)[1].detection_s == 40


def test_an_alarm_that_returns_delays_the_strict_recovery():
    literal, strict = scores(results("..3333333.3.5"), results("." * 13))
    assert (literal.recovery_s, strict.recovery_s) == (10, 30)


def test_a_gap_counts_as_one_period():
    time_ms = np.array([0, 30, 60, 90_000, 90_030]) * 1000
    assert logged_clock_s(time_ms).tolist() == [0, 30, 60, 90, 120, 150]


def test_indices_over_found_all_and_shared_cases():
    miss = Score(6000)
    by_method = [
        {"field": miss, "pca": miss},
        {"field": Score(6000, 1200, 0.5, 0.5), "pca": miss},
        {"field": miss, "pca": Score(6000, 60, 0, 1)},
        {"field": Score(6000, 120, 0.1, 1, 300), "pca": Score(6000, 60, 0, 1)},
    ]
    cases = [
        Case("loose-voltage-lead", 1, "g", (), peak, None, scored, scored)
        for peak, scored in zip((1.0, 2.0, 3.0, 5.0), by_method, strict=True)
    ]
    found = indices(cases, by_method, "field", 0)
    assert (found.missed_percent, found.tracing_percent, found.recovery_min) == (50, 75, 5)
    assert (found.detection_min, found.false_negative_percent) == pytest.approx((11, 30))
    assert found.detection_with_misses_min == pytest.approx((100 + 20 + 100 + 2) / 4)
    assert found.false_negative_with_misses_percent == pytest.approx(65)
    assert (found.shared_detection_min, found.shared_false_negative_percent) == (2, 10)
    assert (found.largest_missed_mV, found.always_found_mV) == (3, 5)
    assert found.always_found_degC is None


def test_a_detailed_result_names_a_channel_by_its_bit_whoever_has_the_turn():
    healthy, faulty = (quiet_results(PACK, 10, detailed=True) for _ in range(2))
    faulty["status"][3:, 0], faulty["channel"][3:, 0] = Status.WARNING, 0
    faulty["named"][3:, 0], faulty["named"][5:8, 0, 1] = (1, 0), 1 << 1
    strict = scores(faulty, healthy, channels={0: [9]})[1]
    assert (strict.detection_s, strict.false_negative_share, strict.tracing_share) == (30, 0, 0)
