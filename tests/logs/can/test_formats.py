import gzip
import io
import struct
import zipfile
from datetime import datetime, timedelta

import can
import numpy as np
import pytest

from bmsgen.errors import BmsgenError
from bmsgen.logs.read import files
from bmsgen.logs.read.can import blf
from bmsgen.logs.read.can.dialects import recognise
from bmsgen.logs.read.can.frames import EXTENDED
from bmsgen.logs.read.can.text import read_frame_lines
from bmsgen.logs.read.encoding import line_blocks
from tests.logs.can import buses

DBC = buses.pack_dbc()
SUFFIXES = [".log", ".asc", ".blf", ".trc", ".csv", ".CSV"]


def read_frames(path, notes):
    origin, content = buses.origin_of(path), path.read_bytes()
    if blf.is_blf(content):
        yield from blf.read_blf(origin, io.BytesIO(content))
    else:
        lines = list(line_blocks(origin, iter([content])))
        yield from read_frame_lines(origin, iter(lines), recognise(b"".join(lines)))
    notes += origin.notes.in_order()


def frames_in(path, notes=None):
    return [
        (round(float(f.time_s[i]), 6), int(f.identifier[i]), bytes(f.data[i, : f.length[i]]))
        for f in read_frames(path, [] if notes is None else notes)
        for i in range(len(f.time_s))
    ]


@pytest.fixture(scope="module")
def messages():
    return buses.flat(buses.pack_frames(DBC, 30))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_gives_the_values_that_were_sent(tmp_path, messages, suffix):
    log = buses.write(tmp_path / f"bus{suffix}", messages, buses.START_S).rename(tmp_path / "bus")
    table, notes = buses.read(log, DBC)
    assert notes == []
    np.testing.assert_array_equal(buses.cells_of(table), buses.expected_cells(range(30)))
    assert table.select(buses.PROBE_TITLES).row(7) == (0.7, -0.3, -1.3, -2.3)
    assert table["Current [A]"].to_list() == list(range(-5, 25))
    assert table["Balancing Cell_05"].arg_true().to_list() == [3, 13, 23]
    # ASC has the writer's local time.
    start = datetime.fromtimestamp(buses.START_S) if suffix == ".asc" else datetime(2026, 1, 1)
    assert abs(table["timestamp"][29] - start - timedelta(seconds=29)) < timedelta(milliseconds=1)


@pytest.mark.parametrize("suffix", [".log", ".asc", ".blf", ".trc", ".CSV"])
def test_random_frames_equal_python_cans_reading(tmp_path, suffix):
    random = np.random.default_rng(1)
    lengths = [*range(9)] if suffix == ".trc" else [*range(9), 12, 24, 64]
    sent = []
    for index in range(400):
        extended, length = bool(random.integers(2)), int(random.choice(lengths))
        remote = index % 50 == 7 and suffix != ".trc"
        sent.append(
            can.Message(
                timestamp=buses.START_S + index / 8,
                arbitration_id=int(random.integers(1 << (29 if index % 2 and extended else 11))),
                is_extended_id=extended,
                is_remote_frame=remote,
                is_error_frame=index % 50 == 9 and suffix != ".trc",
                is_fd=length > 8 and not remote,
                data=random.bytes(0 if remote else length),
                channel=index % 2,
            )
        )
    log = buses.write(tmp_path / f"bus{suffix}", sent)
    with can.LogReader(log) as reader:
        theirs = [m for m in reader if not (m.is_remote_frame or m.is_error_frame)]
    notes = []
    ours = frames_in(log, notes)
    assert len(ours) > 350 and notes == []
    assert [(t - ours[0][0], i, d) for t, i, d in ours] == [
        (
            round(m.timestamp - theirs[0].timestamp, 5),
            m.arbitration_id | EXTENDED * m.is_extended_id,
            bytes(m.data),
        )
        for m in theirs
    ]


SAVVYCAN = "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"
ONE_FRAME = {
    "candump on screen": " (001.500000)  can0  1A0   [3]  0B 10 FF\n",
    "candump -x -a": " (1.5)  can0  RX - -  1A0   [3]  0B 10 FF   '...'\n",
    "candump -tA": " (1970-01-01 00:00:01.500000)  can0  1A0   [3]  0B 10 FF\n",
    "asc in decimal": "base dec  timestamps absolute\n"
    " 1.5 1  416  Rx   d 3  11  16 255  Length = 9\n",
    "asc in steps": "base hex  timestamps relative\n"
    " 1.0 1 ErrorFrame\n 0.5 1 1A0 Rx d 3 0B 10 FF\n",
    "asc without header": "   1.500000\t1  1a0             Tx   d 3 0b 10 ff\n",
    "asc fd with a name": "base hex\n 1.5 CANFD 1 Rx 1a0 Cells 1 0 3 3 0b 10 ff 10 130 303000\n",
    "trc 1.0": ";   Message Number\n"
    "  1)  1500  01A0  3  0B 10 FF\n  2)  1600  FFFFFFFF  4  00 00 00 08\n",
    "trc 1.1": ";$FILEVERSION=1.1\n"
    "  1)  1500.0  Rx  01A0  3  0B 10 FF\n  2)  1600.0  Rx  01A0  3  RTR\n",
    "trc 1.3": ";$FILEVERSION=1.3\n  1)  1500.000 1  Rx  01A0 -  3  0B 10 FF\n",
    "trc 2.0": ";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D\n 1 1500.000 DT 01A0 Rx 3  0B 10 FF\n"
    " 2 1600.000 ST Rx 00 00 00 08\n",
    "savvycan without direction": "Time Stamp,ID,Extended,Bus,LEN,D1\n"
    "1500000,1A0,false,0,3,0B,10,FF\n",
    "savvycan from a spreadsheet": SAVVYCAN.replace(",", ";")
    + "1500000;1A0;FALSE;Rx;0;3;B;10;FF;0;\n",
    "python-can from a spreadsheet": "timestamp;arbitration_id;extended;remote;error;dlc;data\n"
    "1,5;0x1a0;0;0;0;3;CxD/;seen\n1,6;0x1a0;0;1;0;3;;\n",
    "savvycan with tabs": (SAVVYCAN + "1500000,1A0,false,Rx,0,3,0B,10,FF\n").replace(",", "\t"),
}


@pytest.mark.parametrize("content", ONE_FRAME.values(), ids=ONE_FRAME)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_dialects(tmp_path, content, encoding):
    (tmp_path / "log").write_text(content, encoding=encoding, newline="\r\n")
    notes = []
    assert frames_in(tmp_path / "log", notes) == [(1.5, 0x1A0, b"\x0b\x10\xff")]
    assert notes == []


@pytest.mark.parametrize(
    ("date", "expected"),
    [
        ("Mon Jan 5 12:30:01.500 am 2026", datetime(2026, 1, 5, 0, 30, 1, 500_000)),
        ("Mon Jan 05 01:30:01 pm 2026", datetime(2026, 1, 5, 13, 30, 1)),
        ("Die Mär 3 14:00:00 2026", datetime(2026, 3, 3, 14)),
    ],
)
def test_asc_dates(tmp_path, date, expected):
    (tmp_path / "log").write_text(f"date {date}\nbase hex\n 1.5 1 1A0 Rx d 1 00\n", "cp1252")
    assert next(read_frames(tmp_path / "log", [])).start == expected


@pytest.mark.parametrize("suffix", [".log", ".asc", ".trc", ".csv", ".CSV"])
def test_a_text_log_cut_anywhere_gives_no_wrong_value(tmp_path, messages, suffix):
    whole = buses.write(tmp_path / f"bus{suffix}", messages[:22]).read_bytes()
    end = len(whole.removesuffix(b"End TriggerBlock\n"))
    for size in range(end - 30, end):
        (tmp_path / "cut").write_bytes(whole[:size])
        *earlier, (_, _, last) = frames_in(tmp_path / "cut")
        assert len(earlier) in (20, 21)
        assert messages[len(earlier)].data.startswith(last)


def test_damaged_lines_are_counted_and_placed(tmp_path):
    (tmp_path / "bus.log").write_text("(1.0) can0 1A0#00\n\n(1.1) can0 1A0#0\n(1.2) ca")
    notes = []
    assert len(frames_in(tmp_path / "bus.log", notes)) == 1
    assert notes == ["bus.log: left out 2 cut or damaged candump lines, the first at line 3."]


def test_a_length_code_that_does_not_exist_is_damage(tmp_path):
    lines = [f" {code} 1500.000 DT 1 01A0 Rx - {code} 0B 10\n" for code in (2, 77)]
    (tmp_path / "bus.trc").write_text(";$FILEVERSION=2.1\n" + "".join(lines))
    notes = []
    assert len(frames_in(tmp_path / "bus.trc", notes)) == 1 and "at line 3" in notes[0]


def test_blf_with_short_fd_objects_other_objects_and_no_compression(tmp_path):
    def blf_object(kind, body):
        size = 32 + len(body)
        header = struct.pack("<4sHHLLLHHQ", b"LOBJ", 32, 1, size, kind, 1, 0, 0, 150_000)
        return header + body + bytes(size % 4)

    fd = struct.pack("<BBBBLLL24x", 1, 9, 12, 0, 0x1A0, 0, 0x1000) + bytes(range(12))
    content = blf_object(65, b"a text") + blf_object(101, fd) + bytes(2)
    container = struct.pack("<4sHHLLH6xL4x", b"LOBJ", 16, 1, 32 + len(content), 10, 0, len(content))
    (tmp_path / "a.blf").write_bytes(b"LOGG\x90".ljust(144, b"\0") + container + content)
    (theirs,) = can.BLFReader(tmp_path / "a.blf")
    assert (theirs.timestamp, theirs.arbitration_id, theirs.data) == (1.5, 0x1A0, bytes(range(12)))
    assert frames_in(tmp_path / "a.blf") == [(1.5, 0x1A0, bytes(range(12)))]


def test_a_cut_blf_gives_its_first_sweeps_and_says_so(tmp_path, messages):
    whole = buses.write(tmp_path / "bus.blf", messages).read_bytes()
    (tmp_path / "bus.blf").write_bytes(whole[: len(whole) * 3 // 4])
    table, notes = buses.read(tmp_path / "bus.blf", DBC)
    assert 10 < table.height < 30 and "cut or damaged" in notes[0]
    np.testing.assert_array_equal(buses.cells_of(table), buses.expected_cells(range(table.height)))


@pytest.mark.parametrize("suffix", [".asc", ".blf"])
def test_archives_and_block_sizes_change_nothing(tmp_path, messages, monkeypatch, suffix):
    monkeypatch.setattr(can.BLFWriter, "max_container_size", 333)
    log = buses.write(tmp_path / f"bus{suffix}", messages)
    expected, _ = buses.read(log, DBC)
    (tmp_path / "bus.gz").write_bytes(gzip.compress(log.read_bytes()))
    with zipfile.ZipFile(tmp_path / "bus.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(log, log.name)
    monkeypatch.setattr(files, "_PIECE_BYTES", 800)
    monkeypatch.setattr(blf, "BLOCK_BYTES", 100)
    for name in ("bus.gz", "bus.zip"):
        assert buses.read(tmp_path / name, DBC)[0].equals(expected)


@pytest.mark.parametrize(
    "content",
    [b"", b"time_s,V_1,V_2\n0,3.7,3.7\n", b"0.5 1 3.7 3.7\n", b"LOGGER,V_1\n", b"\x1f\x8bcut"],
)
def test_tables_are_not_can_logs(content):
    assert not blf.is_blf(content) and not recognise(content)


@pytest.mark.parametrize(
    ("content", "dbc", "message"),
    [
        ("  can0  100   [2]  00 01\n", DBC, "no time stamps.*candump -l"),
        (SAVVYCAN, DBC, "no whole CAN frame"),
        ("LOGG\x90\0\0\0", DBC, "BLF header is cut"),
        ("(1.0) can0 7AB#00\n", DBC, "pack.dbc finds no voltage.*0x7AB"),
        ("(1.0) can0 120#00000000\n", DBC, "no numbered cell voltages.*Current"),
        ("(1.0) can0 100#0007000C000C000C\n", DBC, "less than two sweeps"),
        ("(1.0) can0 100#00\n", "BO_ what", r"pack\.dbc: is not a DBC file.*line 1"),
        ("(1.0) can0 100#00\n" + "x" * 5_000_000, DBC, "line longer than the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_is_explained(tmp_path, content, dbc, message):
    (tmp_path / "log").write_text(content, "latin-1")
    with pytest.raises(BmsgenError, match=message):
        buses.read(tmp_path / "log", dbc)


@pytest.mark.parametrize(("dbc", "message"), [(None, "--dbc FILE"), ("gone.dbc", "cannot read")])
def test_a_missing_dbc_is_asked_for(tmp_path, messages, dbc, message):
    log = buses.write(tmp_path / "bus.log", messages)
    with pytest.raises(BmsgenError, match=message):
        buses.table_of(log, dbc and tmp_path / dbc)
