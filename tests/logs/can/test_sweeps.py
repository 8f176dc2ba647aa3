import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bmsgen.errors import BmsgenError
from bmsgen.logs.read import files
from tests.logs.can import buses
from tests.logs.can.buses import cells_of, expected_cells, flat, pack_frames, through_file

DBC = buses.pack_dbc()
# All frames at one instant, in a burst, and spread evenly over the period.
any_spacing = pytest.mark.parametrize("spacing_s", [0, 0.01, 1 / 6])


def assert_rows(table, rows):
    assert_array_equal(cells_of(table), expected_cells(rows))
    assert table["Current [A]"].to_list() == [row - 5 for row in rows]
    assert table["Temp_1 [degC]"].to_list() == [row % 50 / 10 for row in rows]


def by_time(messages):
    return sorted(messages, key=lambda message: message.timestamp)


@any_spacing
@pytest.mark.parametrize("skipped", [1, 3])
def test_sweeps_that_the_recording_cuts_are_left_out(tmp_path, spacing_s, skipped):
    messages = flat(pack_frames(DBC, 20, spacing_s=spacing_s))[skipped:-4]
    table, notes = through_file(tmp_path, DBC, messages)
    assert_rows(table, range(1, 19))
    assert table["time_s"].to_list() == list(range(1, 19)) and notes == []


def test_probes_and_current_sent_before_the_cells_share_their_row(tmp_path):
    sweeps = pack_frames(DBC, 20)
    for sweep in sweeps:
        for message in sweep[buses.PAGES :]:
            message.timestamp -= 0.1
    assert_rows(through_file(tmp_path, DBC, by_time(flat(sweeps)))[0], range(20))


@any_spacing
@pytest.mark.parametrize("page", range(buses.PAGES))
def test_a_lost_frame_blanks_its_own_cells_in_its_own_row(tmp_path, spacing_s, page):
    sweeps = pack_frames(DBC, 20, spacing_s=spacing_s)
    del sweeps[8][page]
    table, notes = through_file(tmp_path, DBC, flat(sweeps))
    expected = expected_cells(range(20))
    expected[8, 3 * page : 3 * page + 3] = np.nan
    assert_array_equal(cells_of(table), expected)
    assert notes == ["bus.csv: 1 of 20 sweeps lack a frame; its cells count as invalid there."]


@any_spacing
def test_random_losses_never_put_a_value_in_another_row(tmp_path, monkeypatch, spacing_s):
    random = np.random.default_rng(3)
    messages = [
        m for m in flat(pack_frames(DBC, 200, spacing_s=spacing_s)) if random.random() > 0.1
    ]
    table, _ = through_file(tmp_path, DBC, messages)
    cells = cells_of(table)
    expected = expected_cells(table["time_s"].cast(int))
    assert table.height >= 197
    assert_array_equal(cells[~np.isnan(cells)], expected[~np.isnan(cells)])
    monkeypatch.setattr(files, "_PIECE_BYTES", 6002)
    assert through_file(tmp_path, DBC, messages)[0].equals(table)


@any_spacing
@pytest.mark.parametrize("page", [0, 2])
def test_a_page_that_stops_for_good_stays_invalid(tmp_path, spacing_s, page):
    sweeps = pack_frames(DBC, 40, spacing_s=spacing_s)
    for sweep in sweeps[25:]:
        del sweep[page]
    expected = expected_cells(range(40))
    expected[25:, 3 * page : 3 * page + 3] = np.nan
    assert_array_equal(cells_of(through_file(tmp_path, DBC, flat(sweeps))[0]), expected)


def test_probes_are_held_for_two_and_a_half_of_their_own_periods(tmp_path):
    sweeps = pack_frames(DBC, 40)
    for row, sweep in enumerate(sweeps):
        if row % 4 or row > 20:
            del sweep[buses.PAGES]
    probe = through_file(tmp_path, DBC, flat(sweeps))[0]["Temp_1 [degC]"]
    assert probe[:9].to_list() == [0, 0, 0, 0, 0.4, 0.4, 0.4, 0.4, 0.8]
    assert probe[20:30].to_list() == [2] * 10 and probe[31:].null_count() == 9


def test_cells_that_fall_silent_while_the_probes_go_on_are_invalid(tmp_path):
    sweeps = pack_frames(DBC, 40)
    for sweep in sweeps[20:]:
        del sweep[: buses.PAGES]
    table, _ = through_file(tmp_path, DBC, flat(sweeps))
    assert_rows(table[:20], range(20))
    assert table.height >= 36 and np.isnan(cells_of(table)[20:]).all()
    assert table["Temp_1 [degC]"][-1] == 3.9


def test_a_fast_current_is_read_as_the_sweep_ends(tmp_path):
    sweeps = pack_frames(DBC, 10)
    currents = [copy.copy(sweep.pop()) for sweep in sweeps]
    fast = [copy.copy(currents[tick % 10]) for tick in range(100)]
    for tick, message in enumerate(fast):
        message.timestamp = tick / 10 + 0.005
    table, _ = through_file(tmp_path, DBC, by_time(flat(sweeps) + fast))
    assert table["Current [A]"].to_list() == [-5] * 10


@pytest.mark.parametrize(
    "times_s",
    [
        [*range(10), *range(5000, 5010)],
        [*range(100, 110), *range(10)],
        [*range(14), *range(14, 74, 10)],
        [*range(0, 140, 10), *range(140, 146)],
    ],
    ids=["gap", "step back", "slows down", "speeds up"],
)
@pytest.mark.parametrize("spacing_s", [0.01, 0.16])
def test_changes_of_pace_keep_sweeps_whole(tmp_path, times_s, spacing_s):
    messages = flat(pack_frames(DBC, 20, times_s=times_s, spacing_s=spacing_s))
    table, _ = through_file(tmp_path, DBC, messages)
    assert_array_equal(cells_of(table), expected_cells(range(20)))
    assert table["time_s"].to_list() == times_s


@any_spacing
def test_halves_of_two_sweeps_are_not_joined_across_a_gap(tmp_path, spacing_s):
    sweeps = pack_frames(DBC, 20, times_s=[*range(10), *range(500, 510)], spacing_s=spacing_s)
    sweeps[9], sweeps[10] = sweeps[9][:2], sweeps[10][2:]
    assert_rows(through_file(tmp_path, DBC, flat(sweeps))[0], [*range(9), *range(11, 20)])


@any_spacing
def test_frames_logged_twice_make_no_extra_rows(tmp_path, spacing_s):
    messages = flat([m, m] for m in flat(pack_frames(DBC, 20, spacing_s=spacing_s)))
    assert_rows(through_file(tmp_path, DBC, messages)[0], range(20))


def test_pages_may_come_in_any_order_within_a_burst(tmp_path):
    sweeps, random = pack_frames(DBC, 30), np.random.default_rng(0)
    for row, sweep in enumerate(sweeps):
        for message, place in zip(sweep, random.permutation(len(sweep)), strict=True):
            message.timestamp = row + place / 100
    assert_rows(through_file(tmp_path, DBC, by_time(flat(sweeps)))[0], range(30))


def test_modules_on_clocks_of_their_own_give_one_row_a_period(tmp_path):
    sweeps = pack_frames(DBC, 300)
    for row, sweep in enumerate(sweeps):
        for page in range(buses.PAGES):
            sweep[page].timestamp = row * (1 + 0.002 * (page - 1)) + page / 4
    table, _ = through_file(tmp_path, DBC, by_time(flat(sweeps)))
    assert 297 <= table.height <= 302
    assert np.isnan(cells_of(table)).mean() < 0.02


def test_stamps_that_are_steps_and_not_times_are_refused(tmp_path):
    messages, random = flat(pack_frames(DBC, 40)), np.random.default_rng(0)
    for message in messages:
        message.timestamp = random.uniform(0.001, 0.002)
    with pytest.raises(BmsgenError, match="keeps going back"):
        through_file(tmp_path, DBC, messages)
