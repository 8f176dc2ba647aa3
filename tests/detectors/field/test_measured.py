"""The measured cars. benchmarks/measured_cars.py prints the figures."""

from datetime import datetime

import pytest

from benchmarks import measured_cars

pytestmark = pytest.mark.usefixtures("field_data")


@pytest.mark.parametrize("car", [1, 4])
def test_healthy_cars_are_quiet_and_steps_in_them_are_named(car):
    bench = measured_cars.bench_of("field", car)
    share, events = measured_cars.quietness(bench)
    assert share <= 0.005 and events <= 2
    assert bench.steps_named(100) >= 0.85


def test_the_failing_cell_is_warned_of_and_named():
    warns, events, share = measured_cars.failing_cell("field")
    assert warns and events[0].start < datetime(2019, 7, 16) and share >= 0.9


def test_the_collapse_is_found_at_once_in_cells_that_have_moved():
    # In row 14,900 these are the valid cells that are over 300 mV from the rest.
    assert measured_cars.collapse("field") == (2, ["V_32", "V_41", "V_53"])
