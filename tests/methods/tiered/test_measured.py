"""The measured cars. `benchmarks.scoreboard --only cars` prints the figures."""

from dataclasses import replace

import pytest

from benchmarks.scoreboard import cars
from benchmarks.scoreboard.replays import Replay
from bmsgen.detectors.results import is_anomaly
from bmsgen.pack.description import Pack
from bmsgen.pack.grouping import consecutive_groups

pytestmark = pytest.mark.usefixtures("field_data")


def regrouped(log, size):
    cells = consecutive_groups(log.pack.cells, "voltage", size)
    probes = consecutive_groups(log.pack.probes, "temperature", size)
    return replace(log, pack=Pack(groups=(*cells, *probes), device=log.pack.device))


def is_quiet(model, log):
    replay = Replay.of(model, log)
    return is_anomaly(replay.results).any(axis=1).mean() <= 0.005 and len(replay.events) <= 2


def test_healthy_cars_are_quiet_and_most_steps_in_them_are_named():
    misses = 0
    for car, share, group_size in (1, 0.3, 6), (3, 0.4, 24), (4, 0.6, 12):
        model, rest = cars.trained(regrouped(cars.healthy_car(car), group_size), share)
        assert is_quiet(model, rest), car
        misses += sum(map(bool, cars.missed_steps(model, rest, 100)))
    assert misses <= 0.15 * 300


@pytest.mark.parametrize("car", [3, 4])
def test_they_are_quiet_from_a_cold_start(car):
    assert is_quiet(*cars.trained(cars.healthy_car(car), any_pack=True))


def test_the_failing_cell_is_warned_of_and_named():
    model, rest = cars.trained(cars.car(2))
    own, share = cars.failing_cells_events(Replay.of(model, rest).events)
    assert any(text.startswith("V_82 ") for text in model.warnings)
    assert own[-1].last_row == rest.rows - 1 and share >= 0.9
    assert sum(event.end_s - event.start_s for event in own) > 21 * 86_400


def test_the_collapse_is_found_on_its_second_sample():
    sample, cells = cars.first_of_collapse(*cars.trained(cars.car(4)))
    assert sample <= 2 and "V_32" in cells
