"""Messages to rows, against the rows that were sent and against the log reader."""

import json
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

import bmsgen
from bmsgen.errors import BmsgenError
from bmsgen.live.feeds.feed import FeedContext
from bmsgen.live.feeds.topics import TopicRows
from bmsgen.live.notices import Notices
from tests.live import rig

START = datetime(2026, 1, 5, tzinfo=UTC)
STYLES = {
    "ESPHome": ("bms/sensor/cell_voltage_{}/state", "bms/sensor/temperature_{}/state", False),
    "batmon-ha": ("bms/cell_voltages/{}", "bms/temperatures/{}", True),
}


def dump(rows, cell, probe, only_changes):
    """As `mosquitto_sub -F %j` prints it. The current comes before its cells."""
    lines, sent = [], {}
    for row in rows.unique("time_s", maintain_order=True).iter_rows(named=True):
        at = START + timedelta(seconds=row.pop("time_s"))
        for turn, (name, value) in enumerate(row.items()):
            topic = {"V": cell, "T": probe, "c": "bms/current"}[name[0]].format(name[2:])
            if not (only_changes and sent.get(topic) == value):
                stamp = (at + timedelta(milliseconds=turn)).isoformat()
                message = {"tst": stamp, "topic": topic, "retain": 0, "payload": str(value)}
                lines.append(json.dumps(message) + "\n")
            sent[topic] = value
    return "".join(lines)


@pytest.mark.parametrize("style", STYLES)
def test_a_model_of_a_dump_gives_its_events_on_the_live_messages(tmp_path, style):
    rows = rig.rows().with_columns(pl.col(r"^V_\d+$").round(3), pl.col(r"^T_\d+$").round(0))
    rows = rows.fill_null(strategy="forward")
    source, model = tmp_path / "live.jsonl", tmp_path / "model.json"
    source.write_text(dump(rows, *STYLES[style]))
    bmsgen.train(source, method="direct", until="60%").save(model)
    with rig.Watch(model, source, folder=tmp_path / "state") as watch:
        watch.advance(4)
    keys = ("kind", "channel", "first_row", "last_row", "deviation")
    ours, theirs, recorded = (
        [[event[key] for key in keys] for event in events]
        for events in (
            rig.last_words(watch.lines, by_group=True),
            rig.detected(model, source),
            rig.detected(model, tmp_path / "state" / "log"),
        )
    )
    assert ours == theirs == recorded
    assert len(watch.notes) == 1 and "lie outside" in watch.notes[0]


def test_from_no_model_to_a_named_cell(tmp_path):
    rows = rig.rows().fill_null(strategy="forward")
    source, model, folder = tmp_path / "live.jsonl", tmp_path / "model.json", tmp_path / "state"
    source.write_text(dump(rows[:300], *STYLES["ESPHome"]))
    with rig.Watch(model, source, folder=folder) as watch:
        watch.advance(3)
    assert " of 12 cells" in watch.status.sentence
    bmsgen.train(folder / "log", method="direct").save(model)
    rig.grow(source, dump(rows[300:], *STYLES["ESPHome"]))
    with rig.Watch(model, source, folder=folder) as watch:
        watch.advance(4)
    assert watch.status.events[0].channels == ["bms/sensor/cell_voltage_3/state"]


def test_a_clock_that_is_set_loses_no_sweep(topics):
    sweeps(topics, 1000, 9, temp_1="20")
    for first in 0, 10**7:
        rows = sweeps(topics, first, 5, temp_1="20")
        assert rows.height == 5 and not any(rows.null_count().row(0))


def sweeps(topics, first, count, **others):
    for sweep in range(first, first + count):
        at = START + timedelta(seconds=10 * sweep)
        for cell in range(1, 5):
            topics.add(at, f"bms/cell_{cell}", f"3.3{sweep % 10}{cell}")
        for name, payload in others.items():
            topics.add(at, f"bms/{name}", payload)
    return topics.take(is_quiet=True)


@pytest.fixture
def topics():
    return TopicRows(FeedContext.of("bms", Notices(print), None, None, None))


def test_only_a_topic_that_repeats_itself_expires(topics):
    sweeps(topics, 0, 1, temp_2="21")
    sweeps(topics, 1, 9, temp_1="20")
    rows = sweeps(topics, 10, 70)
    assert rows["bms/temp_1"].to_list() == ["20"] * 60 + [None] * 10
    assert rows["bms/temp_2"].to_list() == ["21"] * 70


@pytest.mark.parametrize(("back_at", "held"), [(12, "21"), (200, None)])
def test_held_values_do_not_outlast_a_long_loss_of_the_broker(topics, back_at, held):
    sweeps(topics, 0, 1, temp_2="21")
    sweeps(topics, 1, 9)
    topics.resume(START + timedelta(seconds=10 * back_at))
    assert sweeps(topics, back_at, 1)["bms/temp_2"].to_list() == [held]


@pytest.mark.parametrize(
    "payload", ["", "unavailable", "NaN", "3.3\n4", '3,"', "9" * 5000, "[" * 5000, "\ufffd"]
)
def test_rubbish_is_no_reading(topics, payload):
    columns = sweeps(topics, 0, 9, temp_1="20").columns
    topics.add(START + timedelta(seconds=85), "bms/stray", '{"a": 1, "\\ud800": 2, "tst": 3}')
    rows = sweeps(topics, 9, 1, temp_1=payload)
    assert rows.columns == columns and rows["bms/cell_2"].to_list() == ["3.392"]
    assert rows["bms/temp_1"][0] == (None if "[" not in payload else "20")


def test_of_two_objects_with_one_key_the_cells_own_counts(topics):
    for sweep in range(9):
        at = START + timedelta(seconds=sweep)
        topics.add(at, "inverter", '{"current": 99}')
        topics.add(at, "bms", '{"cells": [3.3, 3.31, 3.32], "current": -5, "charging": true}')
    last = topics.take(is_quiet=True).row(-1, named=True)
    assert (last["current"], last["cells_2"], last["charging"]) == ("-5", "3.31", "1")


def test_two_packs_are_not_mixed(topics):
    with pytest.raises(BmsgenError, match="both left and right carry cells_1"):
        for topic in ("left", "right") * 2:
            topics.add(START, topic, '{"cells": [3.3, 3.31, 3.32]}')
