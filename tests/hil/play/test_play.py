"""What `play` sends, as cantools and python-can decode it, and as bmsgen reads it back."""

import json
from collections import defaultdict
from dataclasses import replace

import can
import numpy as np
import pytest

from bmsgen.errors import BmsgenError
from bmsgen.hil.play import player, summary
from bmsgen.hil.play.playback import Playback
from bmsgen.logs.reading import open_log
from bmsgen.logs.writing import write_log
from bmsgen.pack.description import NO_READING
from bmsgen.pack.recording import FLAG_BALANCING, FLAG_INVALID, elapsed_from
from tests.hil.application.board import DBC as EXAMPLE_DBC
from tests.hil.play.buses import cells, decoded, log_of, message, run, signal, signal_names


@pytest.mark.parametrize("seed", range(6))
def test_any_byte_order_width_scale_and_unit(dbc, seed):
    random, signals, units = np.random.default_rng(seed), [], {}
    for cell in range(4):
        unit, volts = [("V", 1), ("mV", 1e-3), ("", 1)][random.integers(3)]
        order, is_signed, shift = random.integers(2), random.integers(2), int(random.integers(3))
        scale, offset = (
            random.choice([0.00125, 0.002, 0.001]) / volts,
            random.choice([0, 2]) / volts,
        )
        start = 16 * cell + (shift if order else 7 - shift)
        kind = f"{order}{'+-'[is_signed]}"
        signals.append(
            signal(f"Cell_{cell}", start, 14, unit, scale=scale, offset=offset, kind=kind)
        )
        units[f"Cell_{cell}"] = volts, scale * volts
    playback = Playback(log_of(), dbc(message(0x18FF0100 | 1 << 31, "Cells", *signals)))
    found = decoded(playback, 3)
    for cell, (name, (volts, step)) in enumerate(units.items()):
        assert found[name] * volts == pytest.approx(3.060 + cell / 1000, abs=step / 2 + 1e-9)
        assert playback.encoding.carried.cells[3, cell] == pytest.approx(
            found[name] * volts * 1e4, abs=0.51
        )


def test_temperatures_and_current_in_other_units_and_floats(dbc):
    probes = [signal("Temp_1", 0, 16, "degF", scale=0.1), signal("Temp_2", 16, 16, "K", scale=0.05)]
    path = dbc(
        cells(),
        message(257, "Probes", *probes),
        message(
            258, "Pack", signal("Current", 0, 32, "A", kind="1-"), signal("MaxCurrent", 32, 16, "A")
        ),
        "SIG_VALTYPE_ 258 Current : 1;\n",
    )
    found = decoded(Playback(log_of(probes=2), path), 5)
    assert (found["Temp_1"], found["Temp_2"]) == pytest.approx((77, 291.15))
    assert (found["Current"], found["MaxCurrent"]) == (-4.5, 0)
    charging = Playback(log_of(), path, current_positive="charge")
    assert (decoded(charging, 5)["Current"], charging.encoding.carried.current_mA[5]) == (
        4.5,
        -4500,
    )


def test_readings_stay_within_the_dbc_s_range_and_off_its_codes(dbc):
    log = log_of()
    log.cells[1] = [20_000, 48_000, 3_000, 60_000]
    playback = Playback(log, dbc(cells(ends="2500|4200"), 'VAL_ 256 Cell_2 4200 "Error" ;\n'))
    assert [decoded(playback, 1)[f"Cell_{n}"] for n in (1, 2, 3, 4)] == [2500, 4199, 3002, 3003]
    clipped, held = list(summary.warnings(playback))[-2:]
    assert "2 readings of V_{1..2} are beyond" in clipped and "of V_{3..4} are invalid" in held


@pytest.mark.parametrize(
    ("more", "table", "sent"),
    [
        ([signal("Cell_2_Valid", 60, 1)], "", {"Cell_2_Valid": (1, 0)}),
        ([signal("Cell_2_Invalid", 60, 1)], "", {"Cell_2_Invalid": (0, 1)}),
        (
            [signal("Cell_2_invalidFlag", 60, 1)],
            'VAL_ 256 Cell_2_invalidFlag 0 "Invalid" 1 "Valid" ;\n',
            {"Cell_2_invalidFlag": (1, 0)},
        ),
        ([signal("ValidMask", 60, 4)], "", {"ValidMask": (0b1111, 0b1101)}),
        ([], 'VAL_ 256 Cell_2 8191 "SNA" ;\n', {"Cell_2": (3001, 8191)}),
        ([], "", {"Cell_2": (3001, 0)}),
    ],
)
def test_each_way_to_say_that_a_reading_is_invalid(dbc, more, table, sent):
    log = log_of()
    log.cells[1, 1], log.cell_flags[1:3, 1] = NO_READING["voltage"], FLAG_INVALID
    playback = Playback(log, dbc(cells(bits=13, more=more), table))
    for name, (valid, invalid) in sent.items():
        assert [decoded(playback, row)[name] for row in range(3)] == [valid, invalid, invalid]
    carried = playback.encoding.carried
    np.testing.assert_array_equal(carried.valid_of("voltage"), log.valid_of("voltage"))


@pytest.mark.parametrize(
    ("signals", "sent", "carried"),
    [
        ([signal(f"Bal_{n}", n, 1) for n in range(4)], {"Bal_2": 1, "Bal_3": 0}, [0, 0, 1, 0]),
        ([signal("BalancingMask", 0, 8)], {"BalancingMask": 0b100}, [0, 0, 1, 0]),
        ([signal("IsBalancingActive", 0, 1)], {"IsBalancingActive": 1}, [1, 1, 1, 1]),
        ([signal("ActivateBalancing", 0, 1)], {}, [0, 0, 0, 0]),
    ],
)
def test_each_way_to_say_that_a_cell_is_balancing(dbc, signals, sent, carried):
    log = log_of()
    log.cell_flags[1, 2] = FLAG_BALANCING
    playback = Playback(log, dbc(cells(), message(257, "Balancer", *signals)))
    assert decoded(playback, 1).items() >= sent.items()
    assert not any(decoded(playback, 0)[name] for name in sent)
    assert (playback.encoding.carried.cell_flags[1] // FLAG_BALANCING).tolist() == carried
    assert any("balancing" in warning for warning in summary.warnings(playback)) == (not sent)


@pytest.mark.parametrize(
    ("names", "signals"),
    [
        (["V_8", "V_1", "V_3"], "Module2.Cell_4 Module1.Cell_1 Module1.Cell_3"),
        (["cell0", "cell5", "cell6"], "Module1.Cell_1 Module2.Cell_2 Module2.Cell_3"),
        (["M1_C1", "M1_C2", "M2_C1"], "Module1.Cell_1 Module1.Cell_2 Module2.Cell_1"),
        (["Module2.Cell_2", "Module2.Cell_1"], "Module2.Cell_2 Module2.Cell_1"),
        (["left", "middle", "right"], "Module1.Cell_1 Module1.Cell_2 Module1.Cell_3"),
    ],
)
def test_a_channel_s_name_gives_its_place(dbc, names, signals):
    playback = Playback(log_of(names), dbc(cells(300, "Module2"), cells(301, "Module1")))
    assert signal_names(playback) == signals.split()
    assert [decoded(playback, 0)[name] for name in signals.split()] == [3000, 3001, 3002][
        : len(names)
    ]


def test_a_cell_s_number_beside_its_value_and_a_counter(dbc):
    signals = [
        signal("CellId", 0, 8),
        signal("Voltage", 8, 16, "mV"),
        signal("AliveCounter", 24, 2),
    ]
    playback = Playback(log_of(5), dbc(message(256, "Cell", *signals, signal("CRC", 32, 8))))
    frames = [frame.data[:4].hex() for _, frame in playback.frames(0)]
    assert frames == ["01b80b00", "02b90b01", "03ba0b02", "04bb0b03", "05bc0b00"]
    assert "how CRC is computed" in list(summary.warnings(playback))[-1]


def test_rivals_need_a_choice_unless_the_dbc_tells_them_apart(dbc):
    rivals = cells(256, "Front"), cells(257, "Rear")
    with pytest.raises(BmsgenError, match=r"Front \(0x100\).*Rear \(0x101\).*--message Front"):
        Playback(log_of(), dbc(*rivals))
    assert signal_names(Playback(log_of(), dbc(*rivals), messages=["0x101"]))[0] == "Rear.Cell_1"
    both = Playback(log_of(8), dbc(*rivals), messages=["Rear", "Front"])
    assert signal_names(both)[3:5] == ["Front.Cell_4", "Rear.Cell_1"]
    for told in (
        [*rivals, 'CM_ BO_ 256 "Sent on (tx)";\nCM_ BO_ 257 "Measured (rx)";\n'],
        [rivals[0], cells(257, "Rear", sender="CMU")],
    ):
        assert signal_names(Playback(log_of(), dbc(*told)))[0] == "Rear.Cell_1"


def test_what_the_bms_itself_sends_is_not_played(dbc):
    status = message(300, "Status", signal("Current", 0, 16, "A", kind="1-"), sender="BMS")
    path = dbc(cells(sender="Monitor"), status)
    assert "Current" not in decoded(Playback(log_of(), path), 0)
    assert decoded(Playback(log_of(), path, messages=["Status"]), 0)["Current"] == 3


@pytest.mark.parametrize(
    ("count", "messages", "words"),
    [
        (5, [], r"has 5 cells, and of numbered cell voltages this DBC has 4, in Cells \(0x100\)"),
        (4, ["Cels"], "has no message 'Cels'. Did you mean Cells"),
        (4, ["Relays"], r"Relays \(0x12C\) carries nothing that is needed"),
    ],
)
def test_a_mapping_that_cannot_be_settled(dbc, count, messages, words):
    with pytest.raises(BmsgenError, match=words):
        Playback(
            log_of(count),
            dbc(cells(), message(300, "Relays", signal("On", 0, 1))),
            messages=messages,
        )


def test_cycle_times_repeat_a_row_and_never_drop_one(dbc, tmp_path):
    cycles = 'BA_DEF_ BO_ "GenMsgCycleTime" INT 0 65535;\n'
    cycles += 'BA_ "GenMsgCycleTime" BO_ 256 5400;\nBA_ "GenMsgCycleTime" BO_ 257 100;\n'
    path = dbc(cells(), message(257, "Pack", signal("Current", 0, 16, "A", kind="1-")), cycles)
    log = log_of()
    time_ms = np.array([0, 1000, 2000, 2000, 3000, 3_600_000])
    log = replace(log, time_ms=time_ms, elapsed_ms=elapsed_from(time_ms))
    assert Playback(log, path).timetable.start_s == pytest.approx([0, 1, 2, 2.002, 3, 4])

    write_log(log[:3], tmp_path / "log.csv")
    assert run(tmp_path / "log.csv", "--play-dbc", path, "-o", tmp_path / "bus.log").exit_code == 0
    times = defaultdict(list)
    for frame in can.LogReader(tmp_path / "bus.log"):
        times[frame.arbitration_id].append(frame.timestamp)
    assert np.diff(times[256]) == pytest.approx([1] * 2)
    assert np.diff(times[257]) == pytest.approx([0.1] * 29)


def test_a_message_without_a_cycle_time_goes_with_the_cells(dbc):
    cycle = 'BA_DEF_ BO_ "GenMsgCycleTime" INT 0 65535;\nBA_ "GenMsgCycleTime" BO_ 256 400;\n'
    path = dbc(cells(), message(257, "Pack", signal("Current", 0, 16, "A", kind="1-")), cycle)
    assert [frame.identifier for _, frame in Playback(log_of(), path).frames(0)] == [257, 256] * 3


@pytest.fixture(scope="module")
def log_file(tmp_path_factory):
    log, path = log_of(12, 6, rows=40), tmp_path_factory.mktemp("play") / "log.csv"
    log.cell_flags[7, 4], log.cell_flags[9:12, 10] = FLAG_INVALID, FLAG_BALANCING
    log.cells[7, 4] = NO_READING["voltage"]
    write_log(log, path)
    return path


def assert_read_back(written, dbc, source, arrays):
    back, source = open_log([written], dbc=dbc).read(), open_log([source]).read()
    for name in arrays:
        np.testing.assert_array_equal(getattr(back, name), getattr(source, name), name)


@pytest.mark.parametrize("suffix", [".log", ".asc", ".blf", ".trc"])
def test_a_written_log_reads_back_as_it_was(log_file, tmp_path, suffix):
    output = tmp_path / f"bus{suffix}"
    done = run(log_file, "--play-dbc", EXAMPLE_DBC, "-o", output)
    assert "Cells V_{1..12} as Cell_{01..12}" in done.stdout and "in 280 frames" in done.stdout
    arrays = ["time_ms", "current_mA", "cells", "probes", "cell_flags", "probe_flags"]
    assert_read_back(output, EXAMPLE_DBC, log_file, arrays)


def test_foxbms_needs_no_option(log_file, field_data, tmp_path):
    path, output = field_data / "can/foxbms.dbc", tmp_path / "bus.log"
    found = json.loads(run(log_file, "--play-dbc", path, "-o", output, "--json").stdout)
    assert found["channels"]["V_1"] == {"message": "AFE_CellVoltages", "signal": "CellVoltage_000"}
    frames = list(can.LogReader(output))
    sensor = {0x521, 0x522, 0x523, 0x524, 0x526}
    assert {frame.arbitration_id for frame in frames} == {0x270, 0x280, *sensor}
    # Page 1, four set flags, then 3,004 to 3,007 mV in 13 bits each.
    bits = "00000001" + "1111" + "".join(f"{3004 + n:013b}" for n in range(4))
    assert [f.data for f in frames if f.arbitration_id == 0x270][1] == int(bits, 2).to_bytes(8)
    back, source = open_log([output], dbc=path).read(), open_log([log_file]).read()
    mid_row = np.searchsorted(back.time_ms, source.time_ms + 500)
    for name in ("current_mA", "cells", "probes"):
        np.testing.assert_array_equal(getattr(back, name)[mid_row], getattr(source, name), name)

    sent = Playback(log_of(4, 2), path, messages=["f_CellVoltages"]).mapping.layouts
    assert {layout.message.identifier for layout in sent} == {0x250, 0x260, 0x233, 0x240}


def test_a_measured_bus_is_played_back_signal_for_signal(field_data, tmp_path):
    source, path = field_data / "can/volt-slaves-resting.csv", field_data / "can/Volt_BMS.dbc"
    done = run(source, "--dbc", path, "--play-dbc", path, "-o", tmp_path / "bus.blf")
    assert done.exit_code == 0, done.stderr
    back, logged = (open_log([log], dbc=path).read() for log in (tmp_path / "bus.blf", source))
    assert back.pack.groups == logged.pack.groups
    is_valid = logged.cell_flags == 0
    np.testing.assert_array_equal(back.cell_flags, logged.cell_flags)
    np.testing.assert_array_equal(back.cells[is_valid], logged.cells[is_valid])


def test_a_fault_is_what_inject_would_add(log_file, tmp_path):
    fault = ["--fault", "sensor-offset", "--cell", "V_2", "--size", "40mV", "--start", "10s"]
    run(log_file, "--play-dbc", EXAMPLE_DBC, "-o", tmp_path / "bus.log", *fault)
    back = open_log([tmp_path / "bus.log"], dbc=EXAMPLE_DBC).read()
    added = back.cells.astype(int) - open_log([log_file]).read().cells
    assert added[10:, 1].tolist() == [400] * 30 and np.count_nonzero(added) == 30


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "choose one"),
        (["-o", "bus.csv"], "End it in .log"),
        (["-o", "bus.log", "--cell", "V_1"], "need --fault"),
        (["-o", "bus.log", "--current-positive", "up"], "on discharge or on charge"),
        (["--can", "virtual:x", "--bitrate", "0"], "--bitrate"),
    ],
)
def test_wrong_options(log_file, tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    done = run(log_file, "--play-dbc", EXAMPLE_DBC, *options)
    assert (done.exit_code, list(tmp_path.iterdir())) == (2, []) and words in done.stderr


def test_on_a_bus_it_sends_what_it_would_write_unless_monitors_are_there(tmp_path, monkeypatch):
    monkeypatch.setattr(player, "_LISTEN_FIRST_S", 0.2)
    write_log(log_of(12, 6, period_ms=50), tmp_path / "log.csv")
    arguments = (tmp_path / "log.csv", "--play-dbc", EXAMPLE_DBC)
    run(*arguments, "-o", tmp_path / "bus.log")
    with can.Bus("bench", "virtual") as bus:
        assert run(*arguments, "--can", "virtual:bench").exit_code == 0
        heard = [(m.arbitration_id, m.data) for m in iter(lambda: bus.recv(0), None)]
        assert heard == [(m.arbitration_id, m.data) for m in can.LogReader(tmp_path / "bus.log")]

        task = bus.send_periodic(can.Message(arbitration_id=0x100, is_extended_id=False), 0.005)
        done = run(*arguments, "--can", "virtual:bench")
        task.stop()
        assert (done.exit_code, bus.recv(0)) == (2, None) and "never a vehicle" in done.stderr


@pytest.mark.parametrize(
    ("table", "raw", "carried_mA"),
    [('VAL_ 258 Current 65535 "SNA" ;\n', 65535, -(2**31)), ("", 1000, 0)],
)
def test_an_unknown_current_is_sent_as_not_available_or_else_as_zero(dbc, table, raw, carried_mA):
    current = message(258, "Pack", signal("Current", 0, 16, "A", offset=-1000))
    log = log_of()
    log.current_mA[3] = -(2**31)
    playback = Playback(log, dbc(cells(), current, table))
    assert decoded(playback, 3)["Current"] == raw - 1000
    assert playback.encoding.carried.current_mA[3] == carried_mA
