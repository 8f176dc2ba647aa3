import gc
import gzip
from datetime import UTC, datetime

import numpy as np
import pytest
from asammdf import MDF, Signal
from numpy.testing import assert_array_equal

from bmsgen.errors import BmsgenError
from bmsgen.logs.read import mdf_groups
from tests.logs.can import buses

ROWS = 40
TIME_S = np.arange(ROWS, dtype=float)
CELLS_MV = buses.expected_cells(range(ROWS))


def save(path, *groups, version="4.10", compression=0):
    with MDF(version=version) as mdf:
        mdf.header.start_time = datetime(2026, 1, 1, tzinfo=UTC)
        for group in groups:
            mdf.append(group, common_timebase=True)
        return mdf.save(path, overwrite=True, compression=compression)


def read(path, dbc=None):
    return buses.table_of(path, dbc)[0]


def cells(numbers=range(buses.CELLS), time_s=TIME_S, **options):
    return [
        Signal(CELLS_MV[:, n].astype("u2"), time_s, "mV", f"Cell_{n + 1:02}", **options)
        for n in numbers
    ]


@pytest.mark.parametrize("compression", [0, 2])
@pytest.mark.parametrize("values_per_stretch", [300, 10**6])
def test_groups_with_their_own_rasters(tmp_path, monkeypatch, compression, values_per_stretch):
    monkeypatch.setattr(mdf_groups, "VALUES_PER_STRETCH", values_per_stretch)
    fast_s, slow_s = np.arange(10 * ROWS) / 10, np.arange(0, 20, 5.0)
    path = save(
        tmp_path / "a.mf4",
        cells(range(6)),
        cells(range(6, 12), TIME_S + 0.02),
        [Signal(np.arange(10 * ROWS), fast_s, "A", "Current", conversion={"a": 0.1, "b": -5})],
        [Signal(20 + slow_s, slow_s, "°C", "Temp_1"), Signal(slow_s, slow_s, "km/h", "Speed")],
        [Signal(np.array([b"hello"]), np.zeros(1), name="Cell_note", encoding="utf-8")],
        compression=compression,
    )
    table = read(path)
    assert table.columns == ["timestamp", *buses.CELL_TITLES, "Current [A]", "Temp_1 [degC]"]
    assert table["timestamp"][7] == datetime(2026, 1, 1, 0, 0, 7)
    assert_array_equal(buses.cells_of(table), CELLS_MV)
    assert table["Current [A]"].to_list() == list(range(-5, ROWS - 5))
    # The last probe reading, at 15 s, is stale after 2.5 of its periods.
    assert (
        table["Temp_1 [degC]"].to_list() == [20] * 5 + [25] * 5 + [30] * 5 + [35] * 13 + [None] * 12
    )


def test_every_record_of_one_group_is_a_row_however_uneven(tmp_path):
    time_s = np.cumsum(np.resize([30, 30, 30, 1, 1, 30, 4000], ROWS)).astype(float)
    assert_array_equal(
        buses.cells_of(read(save(tmp_path / "a.mf4", cells(time_s=time_s)))), CELLS_MV
    )


def test_invalidation_bits_flags_and_error_codes(tmp_path):
    row = np.arange(ROWS)
    meanings = {"val_0": 0, "text_0": b"Invalid", "val_1": 1, "text_1": b"Valid"}
    scaled = {"val_0": 65535, "text_0": b"SNA", "default_addr": {"a": 0.001, "b": 0}}
    group = [
        *cells([0], invalidation_bits=row == 3),
        *cells([1]),
        Signal((row != 4).astype("u1"), TIME_S, name="Cell_02_invalidFlag", conversion=meanings),
        Signal(
            np.where(row == 5, 65535, 3700).astype("u2"), TIME_S, "V", "Cell_03", conversion=scaled
        ),
        *(Signal((row == 6 + n).astype("u1"), TIME_S, name=f"Bal_{n}") for n in (1, 2, 3)),
    ]
    table = read(save(tmp_path / "a.mf4", group))
    assert [table[:, n].is_null().arg_true().to_list() for n in (1, 2, 3)] == [[3], [4], [5]]
    assert table["Cell_03 [V]"][0] == 3.7
    assert table["Balancing Cell_02"].arg_true().to_list() == [8]


def test_an_array_channel_gives_a_column_for_each_element(tmp_path):
    samples = np.rec.fromarrays([CELLS_MV], dtype=[("CellVoltage", "f8", (buses.CELLS,))])
    table = read(save(tmp_path / "a.mf4", [Signal(samples, TIME_S, "mV", "CellVoltage")]))
    assert table.columns[1:] == [f"CellVoltage[{n}] [mV]" for n in range(buses.CELLS)]
    assert_array_equal(table[:, 1:].to_numpy(), CELLS_MV)


@pytest.fixture(scope="module")
def raw_log(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    (folder / "pack.dbc").write_text(buses.pack_dbc(), encoding="cp1252")
    sweeps = buses.pack_frames(buses.pack_dbc(), ROWS, flag=lambda row, cell: (row, cell) != (9, 4))
    return buses.write(folder / "bus.mf4", buses.flat(sweeps), datetime.now().timestamp())


def expected_from_bus():
    expected = CELLS_MV.copy()
    expected[9, 4] = np.nan
    return expected


@pytest.mark.parametrize("values_per_stretch", [1000, 10**6])
def test_raw_frames_with_a_dbc(raw_log, monkeypatch, values_per_stretch):
    monkeypatch.setattr(mdf_groups, "VALUES_PER_STRETCH", values_per_stretch)
    table = read(raw_log, raw_log.with_name("pack.dbc"))
    assert_array_equal(buses.cells_of(table), expected_from_bus())
    assert table["Temp_2 [degC]"][7] == -0.3


def test_raw_frames_ask_for_a_dbc(raw_log):
    with pytest.raises(BmsgenError, match="--dbc FILE"):
        read(raw_log)


def test_frames_that_asammdf_decoded_give_the_same_rows(raw_log, tmp_path):
    with MDF(raw_log) as mdf:
        databases = {"CAN": [(raw_log.with_name("pack.dbc"), 0)]}
        with mdf.extract_bus_logging(databases) as decoded:
            decoded.save(tmp_path / "decoded.mf4")
    table = read(tmp_path / "decoded.mf4")
    assert_array_equal(buses.cells_of(table), expected_from_bus())
    assert table["Balancing Cell_05"].arg_true().to_list() == [3, 13, 23, 33]


def test_gzipped_and_unfinished_files_are_read_and_left_as_they_are(tmp_path):
    whole = save(tmp_path / "a.mf4", cells()).read_bytes()
    unfinished = b"UnFinMF " + whole[8:60] + b"\x01\0\0\0" + whole[64:]
    for content in (gzip.compress(whole), unfinished):
        (tmp_path / "b").write_bytes(content)
        assert_array_equal(buses.cells_of(read(tmp_path / "b")), CELLS_MV)
        assert (tmp_path / "b").read_bytes() == content


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("share", [0.01, 0.2, 0.5, 0.8, 0.99])
def test_a_cut_file_is_refused_quietly(tmp_path, capfd, share):
    whole = save(tmp_path / "a.mf4", cells()).read_bytes()
    (tmp_path / "a.mf4").write_bytes(whole[: int(len(whole) * share)])
    with pytest.raises(BmsgenError, match="a.mf4: is a cut or damaged MDF"):
        read(tmp_path / "a.mf4")
    gc.collect()
    assert capfd.readouterr() == ("", "")


def test_files_without_cells_or_of_version_3_are_explained(tmp_path):
    with pytest.raises(BmsgenError, match="no numbered cell voltages"):
        read(save(tmp_path / "a.mf4", [Signal(TIME_S, TIME_S, "km/h", "Speed")]))
    with pytest.raises(BmsgenError, match="Convert it to MDF 4"):
        read(save(tmp_path / "a.mdf", cells(), version="3.30"))
