"""The measured cars. benchmarks/measured_cars.py prints the figures."""

from datetime import datetime

import pytest

from benchmarks import measured_cars
from benchmarks.trials import Bench, halves
from bmsgen.detectors.tiered.any_pack import type_model
from bmsgen.detectors.training import train

pytestmark = pytest.mark.usefixtures("field_data")


@pytest.mark.parametrize(("car", "share", "group_size"), [(1, 0.3, 6), (3, 0.4, 24), (4, 0.6, 12)])
def test_healthy_cars_are_quiet_and_steps_in_them_are_named(car, share, group_size):
    bench = measured_cars.bench_of("tiered", car, share, group_size)
    in_alarm, events = measured_cars.quietness(bench)
    assert in_alarm <= 0.005 and events <= 2
    assert bench.steps_named(100) >= 0.85


@pytest.mark.parametrize("car", [3, 4])
def test_they_are_quiet_from_a_cold_start(car):
    training, rest = halves(measured_cars.healthy_car(car), 0.4)
    in_alarm, events = measured_cars.quietness(
        Bench(None, rest, model=type_model([train(training)]))
    )
    assert in_alarm <= 0.005 and events <= 2


def test_the_failing_cell_is_warned_of_and_named():
    warns, events, share = measured_cars.failing_cell("tiered")
    assert warns and events[0].start < datetime(2019, 6, 26) and share >= 0.9


def test_the_collapse_is_found_on_its_second_sample():
    sample, cells = measured_cars.collapse("tiered")
    assert sample <= 2 and "V_32" in cells
