"""Events from results that follow each channel by itself. A row is 10 s."""

import tracemalloc
from collections import defaultdict
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from bmsgen.detectors.results import Cause, Tier, quiet_results
from bmsgen.events.coverage import Coverage
from bmsgen.events.detect import Detection
from bmsgen.events.events import EventFinder, find_events
from bmsgen.events.suspects import rank_suspects, urgency
from bmsgen.fleet.continuation import Scan
from bmsgen.fleet.history import History
from bmsgen.fleet.summary import rank_packs, summarise_scans
from bmsgen.fleet.wording import attention
from bmsgen.pack.recording import elapsed_from
from tests.events.detailed import PACK, Story, troubled_pack


def outline(story):
    return [
        (" ".join(sorted(e.channels)), e.level, e.first_row, e.last_row) for e in story.events()
    ]


def test_cells_that_sag_together_are_one_event_across_groups():
    story = Story(400)
    for channel, first, size in ("V_11", 100, -15), ("V_13", 110, -30), ("V_12", 130, -18):
        story.name(channel, first, first + 200, size)
    (event,) = story.events()
    assert event.as_dict() == {
        "kind": "anomaly",
        "level": "alarm",
        "group": "voltage-2",
        "signal": "voltage",
        "channel": "V_13",
        "channels": ["V_13", "V_11", "V_12"],
        "deviation": -30.0,
        "peak_deviation": -30.0,
        "second_channel": "V_12",
        "second_deviation": -18.0,
        "unit": "mV",
        "cause": "unknown",
        "size": None,
        "size_unit": None,
        "start_s": 1000.0,
        "end_s": 3290.0,
        "alarm_s": 1100.0,
        "proved_s": None,
        "string": None,
        "start": None,
        "first_row": 100,
        "last_row": 329,
    }
    found = {s.channel: (s.gravest.group, s.level, s.finding) for s in rank_suspects([event])}
    assert found["V_11"] == ("voltage-1", "warning", "15 mV low") and len(found) == 3


@pytest.mark.parametrize(
    ("channel", "first", "size", "cause", "events"),
    [
        ("V_7", 150, -20, Cause.UNKNOWN, 1),
        ("V_7", 150, -20, Cause.LEAK, 1),
        ("V_7", 170, -20, Cause.UNKNOWN, 2),  # Over ten minutes later.
        ("V_7", 100, 10, Cause.UNKNOWN, 2),  # The other way, and no neighbour.
        ("V_7", 100, -400, Cause.UNKNOWN, 2),
        ("V_7", 100, -10, Cause.CAPACITY, 2),
        ("T_2", 100, -10, Cause.UNKNOWN, 2),
    ],
)
def test_what_joins_a_leaking_cell(channel, first, size, cause, events):
    story = Story(400)
    story.name("V_2", 100, None, -10, Cause.LEAK, 50)
    story.name(channel, first, None, size, cause, 30)
    assert len(story.events()) == events


def test_a_cell_that_is_well_again_does_not_share_a_leak():
    story = Story(400)
    story.name("V_2", 100, None, -10, Cause.LEAK, 50)
    story.name("V_7", 110, 200, -10)
    assert [(e.channels, e.cause) for e in story.events()] == [
        (("V_2",), "leak"),
        (("V_7",), "unknown"),
    ]


def test_a_gap_is_no_time_between_two_channels():
    story = Story(400)
    story.time_ms[120:] += 86_400_000
    story.name("V_2", 100, None, -10)
    story.name("V_7", 130, None, -10)
    assert outline(story) == [("V_2 V_7", "warning", 100, 399)]


def test_a_fault_that_has_spread_for_long_takes_later_channels():
    story = Story(900)
    for number, first in enumerate((0, 60, 120, 180, 240, 300, 360, 440, 600), 1):
        story.name(f"T_{number}", first, None, 1)
    assert [len(event.channels) for event in story.events()] == [8, 1]


def test_a_channel_that_is_named_again_is_a_new_event():
    story = Story(100)
    story.name("V_2", 10, 20, -10)
    story.name("V_2", 21, 30, -10)
    assert outline(story) == [("V_2", "warning", 10, 19), ("V_2", "warning", 21, 29)]


def test_a_channel_whose_turn_never_came_is_still_named():
    story = Story(20)
    for number in range(1, 13):
        story.name(f"T_{number}", 5, 8, 3, Cause.HEAT)
    (event,) = story.events()
    assert event.channels == PACK.probes[:12] and (event.deviation, event.size) == (3, 3)


@pytest.mark.parametrize("cause", [Cause.UNKNOWN, Cause.SENSE_WIRE])
def test_each_pair_of_mirrored_neighbours_is_a_sense_wire(cause):
    story = Story(100)
    for channel, size in ("V_12", -40), ("V_13", 36), ("V_4", -40), ("V_5", 36):
        story.name(channel, 10, None, size, cause)
    found = [(e.channels, e.cause, e.size, e.size_unit) for e in story.events()]
    assert found == [(pair, "sense-wire", -40, "mV") for pair in (("V_4", "V_5"), ("V_12", "V_13"))]


def test_a_collapse_beside_an_old_warning_is_its_own_event():
    story = Story(600)
    story.name("V_9", 100, None, 12)
    story.name("V_3", 460, None, -900)
    assert outline(story) == [("V_9", "warning", 100, 599), ("V_3", "alarm", 460, 599)]


@pytest.mark.parametrize("mV_per_row", [20, 200])
def test_a_collapse_of_a_warned_channel_is_dated_from_its_beginning(mV_per_row):
    story = Story(900)
    story.name("V_9", 100, None, -12)
    story.name("V_9", 460, None, (-12 - mV_per_row * np.arange(1, 441)).clip(-3200))
    assert outline(story) == [("V_9", "warning", 100, 459), ("V_9", "alarm", 460, 899)]
    assert story.events()[0].peak_deviation == -12


@pytest.mark.parametrize(("warned_rows", "starts"), [(200, [300, 500]), (20, [480])])
def test_a_runaway_is_a_new_event_unless_it_is_the_start_of_this_one(warned_rows, starts):
    story = Story(900)
    story.name("T_5", 500 - warned_rows, None, 1, Cause.HEAT)
    story.name("T_5", 500, None, 3, Cause.HEAT)
    story.name("T_5", 502, None, 5, Cause.RUNAWAY)
    story.name("T_5", 800, None, 120, Cause.RUNAWAY)
    events = story.events()
    assert [event.first_row for event in events] == starts
    assert (events[-1].cause, events[-1].size, events[-1].alarm_s) == ("runaway", 120, 5000)


@pytest.mark.parametrize(
    ("deviation", "cause", "last_cause", "starts"),
    [
        (-25, Cause.UNKNOWN, Cause.CAPACITY, [10]),
        (-90, Cause.CAPACITY, Cause.CAPACITY, [10]),
        (-90, Cause.UNKNOWN, Cause.CAPACITY, [10, 50, 380]),  # Too grave for that cause.
        (-25, Cause.RESISTANCE, Cause.CAPACITY, [10]),  # The ledger has changed its mind.
    ],
)
def test_early_signs_belong_to_the_fault_that_explains_them(deviation, cause, last_cause, starts):
    story = Story(500, period_s=3600)
    story.name("V_3", 10, 20, 9)
    story.name("V_3", 50, 60, deviation, cause, 500)
    story.name("V_3", 380, None, -12, last_cause, 600)
    events = story.events()
    assert [event.first_row for event in events] == starts
    if len(starts) == 1:
        assert (events[0].level, events[0].alarm_s, events[0].size) == ("alarm", 50 * 3600, 6)
        assert "V_3 has about 6% less capacity" in str(events[0]) and events[0].is_ongoing


@pytest.mark.parametrize(("spells", "starts"), [(2, [10, 110]), (3, [10])])
def test_from_three_like_spells_on_they_are_one_fault_that_comes_and_goes(spells, starts):
    story = Story(500, period_s=3600)
    for first in range(10, 100 * spells, 100):
        story.name("V_3", first, first + 10, -12)
    events = story.events()
    assert [event.first_row for event in events] == starts
    assert ("on and off" in str(events[0])) == (spells == 3)


def test_a_sign_of_long_ago_or_of_many_cells_stays_apart():
    story = Story(500, period_s=3600)
    for channel, first in ("V_3", 10), ("V_15", 300), ("V_16", 300):
        story.name(channel, first, first + 10, -12)
    story.name("V_3", 380, None, -12, Cause.LEAK, 100)
    story.name("V_15", 390, None, -12, Cause.CAPACITY, 600)
    assert [event.first_row for event in story.events()] == [10, 300, 380, 390]


def test_a_warning_that_grows_into_an_alarm_is_one_event():
    story = Story(1000)
    story.name("V_9", 0, None, -10 - np.arange(1000) / 2)
    (event,) = story.events()
    assert (event.level, event.start_s, event.alarm_s) == ("alarm", 0, 200)


def test_a_resistance_that_meets_a_heavy_load_is_one_event():
    story = Story(600)
    story.name("V_9", 0, None, np.where(np.arange(600) < 400, -8, -180), Cause.RESISTANCE, 50)
    assert outline(story) == [("V_9", "alarm", 0, 599)]


def test_a_channel_that_is_lost_in_alarm_is_one_alarm():
    story = Story(300)
    story.lose("V_5", 98, None)
    story.name("V_5", 100, None, -3000)
    assert outline(story) == [("V_5", "alarm", 100, 299)]


@pytest.mark.parametrize(("withdrawn_rows", "cause"), [(30, "leak"), (100, "unknown")])
def test_the_cause_is_the_last_one_held(withdrawn_rows, cause):
    story = Story(600)
    story.name("V_2", 0, 500, -9, Cause.SENSOR_OFFSET)
    story.name("V_2", 200, 500, -9, Cause.LEAK, 90)
    story.name("V_2", 300, 500, -9, Cause.LEAK, 42)
    story.name("V_2", 500 - withdrawn_rows, 500, -9)
    (event,) = story.events()
    assert (event.cause, event.size) == (cause, 4.2 if cause == "leak" else None)
    assert not event.is_growing


@pytest.mark.parametrize(("days", "is_growing"), [(18, False), (40, True)])
def test_a_leak_is_growing_only_once_its_size_has_had_time_to_settle(days, is_growing):
    story = Story(1000)
    story.name("V_2", 0, None, -9, Cause.LEAK, np.linspace(10, 80, 1000).round())
    rows = story.recording()
    time_ms = np.arange(1000) * days * 86_400
    rows = replace(rows, time_ms=time_ms, elapsed_ms=elapsed_from(time_ms))
    (event,) = find_events(rows, story.results())
    assert event.is_growing == is_growing == ("it is growing. Take the pack out" in str(event))


def test_each_cause_has_its_size_its_sentence_and_its_urgency():
    events = sorted(troubled_pack(datetime(2024, 5, 3)).events(), key=urgency, reverse=True)
    assert [(e.channel, e.cause, e.size, e.size_unit) for e in events if e.size] == [
        ("V_3", "runaway", -3000, "mV"),
        ("V_18", "leak", 38, "mA"),
        ("T_24", "heat", 12, "°C"),
        ("V_21", "resistance", 0.25, "mOhm"),
        ("V_12", "sense-wire", -40, "mV"),
        ("V_9", "sensor-offset", 12, "mV"),
        ("V_23", "capacity", 6, "percent"),
    ]
    sentences = {event.channel: str(event) for event in reversed(events)}
    assert sentences["V_18"] == (
        "warning: V_18 leaks about 38 mA, like a 100 Ω short, since 2024-05-03 00:33:20 "
        "(4 h 26 min). Take the pack out of service."
    )
    for channel, words, action in (
        ("V_3", "V_3 shows a thermal runaway, up to 3000 mV low", "Get everyone away"),
        ("T_24", "T_{13..24} are up to 12.0 °C high", "Take the load off"),
        ("V_21", "V_21 has about 0.25 mΩ more resistance", "joints"),
        ("V_12", "V_12 is 40 mV low and V_13 is 40 mV high", "sense wire"),
        ("V_9", "V_9 reads about 12 mV high", "measuring channel"),
        ("V_23", "V_23 has about 6% less capacity", "replace"),
        ("T_25", "T_{25..36} are frozen", "monitor"),
        ("V_6", "V_6 gives no valid reading", "wiring"),
    ):
        assert words in sentences[channel] and action in sentences[channel]


@pytest.mark.parametrize("seed", range(3))
def test_chunking_changes_nothing(seed):
    story, random = troubled_pack(), np.random.default_rng(seed)
    story.name("V_7", 0, 900, random.normal(-8, 2, 900))
    story.name("V_7", 700, 900, -20 * np.arange(1, 201).clip(0, 150))
    cuts = {*random.integers(1, 1800, 40).tolist(), *range(690 + seed, 720), 1600}
    assert story.events(sorted(cuts)) == story.events()


def test_memory_does_not_grow_with_an_event():
    story = Story(2000)
    story.name("V_2", 0, None, -9, Cause.LEAK, 50)
    rows, results, finder, used = story.recording(), story.results(), EventFinder(PACK), []
    tracemalloc.start()
    for number in range(50):
        finder.add(replace(rows, time_ms=rows.time_ms + number * 20_000_000), results)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    # Keeping the samples would take over 100 kB a chunk.
    assert used[-1] - used[10] < 50_000 and finder.finish()[0].samples == 100_000


def test_coverage_is_of_channels_and_notes_what_was_mostly_off():
    story, coverage = Story(100), Coverage(PACK)
    story.tiers[:] = Tier.GROSS | Tier.CHANGE
    story.tiers[90:, :2] |= Tier.LEDGER
    story.tiers[:75, 3] = Tier.GROSS
    coverage.add(story.results())
    assert coverage.shares() == {"gross": 1, "change": 0.85, "ledger": 0.1}
    assert [note.partition(". ")[0] for note in coverage.notes()] == [
        "the change tier was not judging in 75.0% of the samples of temperature-2",
        "the ledger tier was not judging in 90.0% of the samples",
    ]


def test_a_method_without_tiers_claims_no_coverage():
    coverage = Coverage(PACK)
    coverage.add(quiet_results(PACK, 10))
    assert coverage.shares() == {"gross": None, "change": None, "ledger": 0}
    assert coverage.notes() == ()


def test_a_fleet_ranks_a_small_leak_above_a_large_offset():
    packs = []
    for name, *fault in (
        ("offset", 60, Cause.SENSOR_OFFSET),
        ("unknown", -8),
        ("leak", -3, Cause.LEAK, 40),
    ):
        story = Story(50)
        story.name("V_2", 0, None, *fault)
        found = Detection(samples=50, duration_s=490, alarm_share=1, events=story.events())
        scan = Scan(found, History(), 0, defaultdict(float), [], [])
        packs.append(summarise_scans(name, {"": scan}, []))
    assert [(pack.status, attention(pack)) for pack in rank_packs(packs)] == [
        ("warning", "V_2 4 mA leak"),
        ("warning", "V_2 8.0 mV low"),
        ("alarm", "V_2 60 mV high (sensor offset)"),
    ]
