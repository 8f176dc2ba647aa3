import copy

import can
import cantools
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bmsgen.logs.notes import Notes
from bmsgen.logs.read.can.dbc import load_messages
from bmsgen.logs.read.signals import Signal
from bmsgen.logs.reading import open_log
from tests.logs.can import buses
from tests.logs.can.buses import cells_of, dbc_text, flat, pack_frames, signal, through_file


def send(folder, dbc, sweep, rows=6):
    """`sweep(row)` lists (message name, signal values)."""
    database = cantools.database.load_string(dbc, strict=False)
    messages = [
        buses.frame(row + place / 100, database.get_message_by_name(name), values)
        for row in range(rows)
        for place, (name, values) in enumerate(sweep(row))
    ]
    return through_file(folder, dbc, messages)


def cell_signals(count, name="Cell{}", first=1):
    return [signal(name.format(first + i), 12 * i, 12, "mV") for i in range(count)]


def cell_values(count, row=0, name="Cell{}", first=1):
    return {name.format(first + i): 3000 + row + i for i in range(count)}


def test_decoding_equals_cantools_for_any_layout(tmp_path):
    random = np.random.default_rng(2)
    layouts, tables = [], ""
    for number in range(1, 300):
        is_float = number % 10 == 0
        bits = int(random.choice([32, 64]) if is_float else random.integers(1, 65))
        first, order = int(random.integers(0, 97 - bits)), number // 10 % 2
        kind = f"{order}{random.choice(['+', '-'])}"
        field = signal(
            "U1", first if order else first ^ 7, bits, "V", scale=0.5, offset=-3, kind=kind
        )
        layouts.append((number, f"M{number}", 12, [field]))
        tables += f"SIG_VALTYPE_ {number} U1 : {bits // 32};\n" if is_float else ""
    (tmp_path / "a.dbc").write_text(dbc_text(*layouts, tables=tables))
    theirs = cantools.database.load_file(tmp_path / "a.dbc")
    for identifier, message in load_messages(tmp_path / "a.dbc", Notes()).items():
        data, length = random.integers(0, 256, (8, 12), np.uint8), np.full(8, 12, np.uint8)
        ((page, _),) = message.split(data, length)
        expected = [theirs.decode_message(identifier, bytes(row))["U1"] for row in data]
        decoded = message.page(page).decode(data, length)[:, 0]
        is_sane = np.abs(np.array(expected, float)) < 1e20
        assert_allclose(decoded[is_sane], np.array(expected, float)[is_sane], 1e-12, 1e-9)


@pytest.mark.parametrize(
    ("name", "unit", "bits", "shown", "kind"),
    [
        ("Cell_01", "_V", 12, "V", "voltage"),
        ("Temp_01", "_ºC", 10, "degC", "temperature"),
        ("T3", "Â°C", 8, "degC", "temperature"),
        ("Probe", "deg F", 8, "degF", "temperature"),
        ("CellVolt7", "", 16, "", "voltage"),
        ("CellTemp7", "", 8, "", "temperature"),
        ("Cell7_Resistance", "mOhm", 16, "mOhm", None),
        ("Cell7_OverVoltage", "", 1, "", None),
        ("IsBalancingActive", "", 1, "", "balancing"),
        ("ActivateBalancing", "", 1, "", None),
        ("BalancingAlgorithmState", "", 1, "", None),
    ],
)
def test_kinds_and_units(name, unit, bits, shown, kind):
    assert (Signal(name, unit, bits).unit, Signal(name, unit, bits).kind) == (shown, kind)


@pytest.mark.parametrize(
    ("flag", "table", "valid_code", "note"),
    [
        ("Valid", '0 "Invalid" 1 "Valid"', 1, None),
        ("invalidFlag", '0 "Invalid" 1 "Valid"', 1, None),
        ("invalidFlag", '0 "valid" 1 "not valid"', 0, None),
        ("Invalid", '0 "False" 1 "True"', 0, None),
        ("Validity", '0 "No error" 1 "Error"', 0, None),
        ("Valid", '1 "Invalid"', 0, None),
        ("Valid", "", 1, "by its name"),
        ("Invalid", "", 0, "by its name"),
        ("invalidFlag", "", 1, "against its name"),
    ],
)
def test_the_meaning_of_a_validity_flag(tmp_path, flag, table, valid_code, note):
    dbc = buses.pack_dbc(flag, table)
    sweeps = pack_frames(dbc, 20, flag=lambda row, cell: valid_code ^ (cell == 7 and row > 14))
    found, notes = through_file(tmp_path, dbc, flat(sweeps))
    expected = buses.expected_cells(range(20))
    expected[15:, 7] = np.nan
    assert_array_equal(cells_of(found), expected)
    assert [note in line for line in notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("flag", "bits", "code", "expected"),
    [
        ("DataValid", 1, 0, (None, None, None)),
        ("CellValidMask", 8, 0b101, (3003, None, 3005)),
        ("U3_valid", 1, 0, (3003, 3004, None)),
        ("IsolationValid", 1, 0, (3003, 3004, 3005)),
    ],
)
def test_what_a_flag_in_the_frame_speaks_of(tmp_path, flag, bits, code, expected):
    dbc = dbc_text((1, "A", 8, [*cell_signals(3), signal(flag, 48, bits)]))
    table, _ = send(
        tmp_path,
        dbc,
        lambda r: [("A", {**cell_values(3, r), flag: code if r == 3 else 2**bits - 1})],
    )
    assert table.row(2)[1:] == (3002, 3003, 3004) and table.row(3)[1:] == expected


def test_a_named_error_code_and_a_short_frame_are_no_readings(tmp_path):
    dbc = dbc_text((1, "A", 3, cell_signals(2)), tables='VAL_ 1 Cell1 4095 "SNA" ;')
    payloads = ["B89BBB", "FF9FBB", "B80B", "B89BBB"]
    messages = [
        can.Message(row, 1, is_extended_id=False, data=bytes.fromhex(payload), channel=0)
        for row, payload in enumerate(payloads)
    ]
    rows = through_file(tmp_path, dbc, messages)[0].drop("time_s").rows()
    assert rows == [(3000, 3001), (None, 3001), (3000, None), (3000, 3001)]


@pytest.mark.parametrize(
    ("flags", "values", "expected"),
    [
        ([("BalanceMask", 16)], [0b100010], [2, 6]),
        ([("Balancing_1", 8), ("Balancing_2", 8)], [0b0001, 0b1000], [1, 8]),
        ([(f"Bal_{n}", 1) for n in range(8)], [0, 0, 1, 0, 0, 0, 0, 0], [3]),
        ([("IsBalancingActive", 1)], [1], [1, 2, 3, 4, 5, 6, 7, 8]),
        ([("BalancingEnabled", 1)], [1], []),
    ],
    ids=["mask", "mask per module", "flags from 0", "whole pack", "a setting"],
)
def test_balancing_is_resolved_to_cells(tmp_path, flags, values, expected):
    fields = [signal(name, i * bits, bits) for i, (name, bits) in enumerate(flags)]
    dbc = dbc_text(
        (1, "A", 8, cell_signals(4)), (2, "B", 8, cell_signals(4, first=5)), (3, "C", 8, fields)
    )

    def sweep(row):
        state = {name: value * (row == 3) for (name, _), value in zip(flags, values, strict=True)}
        return [("A", cell_values(4)), ("B", cell_values(4, first=5)), ("C", state)]

    table, _ = send(tmp_path, dbc, sweep)
    marked = {c.name: c.arg_true().to_list() for c in table if "Bal" in c.name and c.any()}
    assert marked == {f"Balancing Cell{cell}": [3] for cell in expected}


def test_modules_that_share_signal_names_keep_theirs_when_others_are_absent(tmp_path):
    dbc = dbc_text(*((n, f"Module{n}", 8, cell_signals(2)) for n in (1, 2, 3)))
    table, _ = send(tmp_path, dbc, lambda row: [("Module2", cell_values(2))])
    assert table.columns == ["time_s", "Module2.Cell1 [mV]", "Module2.Cell2 [mV]"]


def test_a_cell_number_beside_the_value_acts_as_a_multiplexer(tmp_path):
    dbc = dbc_text((1, "A", 8, [signal("CellId", 0, 8), signal("Voltage", 8, 16, "mV")]))
    table, _ = send(
        tmp_path,
        dbc,
        lambda r: [("A", {"CellId": n, "Voltage": 3000 + 10 * r + n}) for n in (1, 2)],
    )
    assert table.row(4, named=True) == {"time_s": 4, "Voltage_1 [mV]": 3041, "Voltage_2 [mV]": 3042}


def test_nested_multiplexing_and_a_signal_on_every_page(tmp_path):
    fields = [
        signal("Kind", 0, 4, page="M"),
        signal("Page", 4, 4, page="m1M"),
        signal("Current", 8, 8, "A"),
        *(signal(f"Cell{n}", 16, 16, "mV", page=f"m{n}") for n in (1, 2)),
    ]
    links = ["Page Kind 1-1", "Cell1 Page 1-1", "Cell2 Page 2-2"]
    dbc = dbc_text((1, "A", 8, fields), tables="".join(f"SG_MUL_VAL_ 1 {x};\n" for x in links))

    def sweep(row):
        return [("A", {"Kind": 1, "Page": n, "Current": row, f"Cell{n}": 3000 + n}) for n in (1, 2)]

    assert send(tmp_path, dbc, sweep)[0].row(4) == (4, 3001, 3002, 4)


def with_copies(messages, change):
    copies = [copy.deepcopy(message) for message in messages]
    return flat([m, c] if change(c) else [m] for m, c in zip(messages, copies, strict=True))


def test_another_device_on_the_identifier_is_told_by_its_length(tmp_path):
    def lengthen(message):
        message.data = bytearray(8)
        return message.arbitration_id == 0x120

    dbc = buses.pack_dbc()
    table, notes = through_file(tmp_path, dbc, with_copies(flat(pack_frames(dbc, 9)), lengthen))
    assert table["Current [A]"].to_list() == list(range(-5, 4))
    assert "9 frames that are longer" in notes[0] and "0x120" in notes[0]


def test_padded_frames_are_read(tmp_path):
    messages = flat(pack_frames(buses.pack_dbc(), 9))
    for message in messages[20:]:
        message.data = message.data.ljust(8, b"\xaa")
    table, notes = through_file(tmp_path, buses.pack_dbc(), messages)
    assert table["Current [A]"].to_list() == list(range(-5, 4)) and notes == []


def test_the_same_identifier_on_an_unrelated_bus_is_left_out(tmp_path):
    def move(message):
        message.channel, message.data = 1, bytearray(4)
        return message.arbitration_id == 0x120

    dbc = buses.pack_dbc()
    table, notes = through_file(tmp_path, dbc, with_copies(flat(pack_frames(dbc, 9)), move))
    assert table["Current [A]"].to_list() == list(range(-5, 4))
    assert "left out 0x120 on CAN1" in notes[0]


def test_two_packs_on_two_buses_stay_apart(tmp_path):
    def move(message):
        message.channel = 1
        message.data[2] ^= 1
        return True

    dbc = buses.pack_dbc()
    table, _ = through_file(tmp_path, dbc, with_copies(flat(pack_frames(dbc, 9)), move))
    assert (table["CAN0.Cell_01 [mV]"][0], table["CAN1.Cell_01 [mV]"][0]) == (3000, 3001)


@pytest.mark.parametrize("name", ["03_Relay_Fault", "Relay-Fault", "Störung", "7"])
def test_a_name_that_no_dbc_may_have_is_mended_and_said(tmp_path, name):
    other = dbc_text((9, "2nd", 1, [signal(name, 3, 1)]), tables=f'VAL_ 9 {name} 0 "No" ;\n')
    dbc = buses.pack_dbc().replace(
        "BO_ 288", other.partition("PC\n\n")[2].split("VAL_")[0] + "BO_ 288"
    )
    messages = flat(pack_frames(buses.pack_dbc(), 9))
    table, notes = through_file(tmp_path, dbc + other[other.index("VAL_") :], messages)
    assert_array_equal(cells_of(table), buses.expected_cells(range(9)))
    assert len(notes) == 1 and f"no name like 2nd, {name}" in notes[0]


def test_a_model_remembers_what_a_flag_without_a_table_means(tmp_path):
    dbc = buses.pack_dbc("invalidFlag", "")
    (tmp_path / "a.dbc").write_text(dbc, encoding="utf-8")
    sound, failed = (
        buses.write(tmp_path / f"{code}.log", flat(pack_frames(dbc, 20, flag=lambda *_, c=code: c)))
        for code in (1, 0)
    )
    log = open_log([failed], open_log([sound], dbc=tmp_path / "a.dbc").pack)
    assert (log.read().cell_flags & 1).all() and log.notes == []
