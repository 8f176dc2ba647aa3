import bz2
import gzip
import io
import lzma
import os
import zipfile
from datetime import UTC

import polars as pl
import pytest
import xlsxwriter

from bmsgen.errors import BmsgenError
from bmsgen.logs.read import parquet, table
from bmsgen.logs.reading import open_log
from tests.logs.sample_log import (
    START,
    assert_is_the_sample,
    columns,
    lines,
    moments,
    opened,
    said,
    save,
    text,
)  # fmt: skip

PLAIN = text().encode()


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def as_parquet(frame):
    content = io.BytesIO()
    frame.write_parquet(content)
    return content.getvalue()


def workbook(sheets, corner=(0, 0), number_format="yyyy-mm-dd hh:mm:ss"):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": number_format}) as book:
        for name, data in sheets.items():
            sheet = book.add_worksheet(name)
            if corner[0]:
                sheet.write(0, 0, "Bench test 14")
            for at, (header, values) in enumerate(data.items()):
                sheet.write_column(corner[0], corner[1] + at, [header, *values])
    return content.getvalue()


def half(rows):
    return {name: values[rows] for name, values in columns().items()}


FRAME = pl.DataFrame(columns())
DATED = columns(time={"Time": moments()})
CONTAINERS = {
    "gzip": gzip.compress(PLAIN),
    "bzip2": bz2.compress(PLAIN),
    "xz": lzma.compress(PLAIN),
    "zip": zipped({"a/log.csv": PLAIN, "__MACOSX/a/._log.csv": b"\0\5", "README.txt": "Hello"}),
    "zip of two": zipped({"1.csv": text(rows=slice(60, None)), "2.csv": text(rows=slice(60))}),
    "gzip in zip": zipped({"log.csv.gz": gzip.compress(PLAIN)}),
    "Parquet": as_parquet(FRAME),
    "Parquet of float32": as_parquet(FRAME.cast(pl.Float32)),
    "Parquet of decimals": as_parquet(FRAME.cast(pl.Decimal(9, 3))),
    "Parquet of text": as_parquet(FRAME.cast(pl.String)),
    "Parquet with durations": as_parquet(FRAME.with_columns(time_s=pl.duration(seconds="time_s"))),
    "Parquet in zip": zipped({"log.parquet": as_parquet(FRAME)}),
    "workbook": workbook({"Log": columns()}),
    "workbook with a title": workbook({"Log": columns()}, corner=(3, 2)),
    "workbook with other sheets": workbook(
        {"Info": {"Pack": ["A"], "Site": ["B"]}, "Log": columns(), "Empty": {}}
    ),
    "workbook of unsplit lines": workbook({"Log": {lines()[0]: lines()[1:]}}),
    "workbook continued": workbook({"1": half(slice(70)), "2": half(slice(70, None))}),
    "workbook with times of day": workbook(
        {"Log": columns(time={"Time": [m.time() for m in moments()]})}, number_format="hh:mm:ss"
    ),
    "workbook with two date columns": workbook(
        {"Log": columns(time={"Date": [START.date()] * 120, "Time": [m.time() for m in moments()]})}
    ),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_content_decides_the_format_not_the_name(tmp_path, container):
    assert_is_the_sample(opened(tmp_path, CONTAINERS[container]))


@pytest.mark.parametrize(
    "content", [workbook({"Log": DATED}), as_parquet(pl.DataFrame(DATED))], ids=["Excel", "Parquet"]
)
def test_typed_dates(tmp_path, content):
    log = opened(tmp_path, content)
    assert_is_the_sample(log)
    assert log.start == START


def test_parquet_with_a_zone_keeps_its_local_time(tmp_path):
    frame = pl.DataFrame(DATED).with_columns(pl.col("Time").dt.replace_time_zone("Asia/Kolkata"))
    start = opened(tmp_path, as_parquet(frame)).start
    assert start.isoformat() == "2026-01-19T08:15:02+05:30"
    assert start.astimezone(UTC).hour == 2


def test_parquet_in_blocks_and_strips(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_TALLEST_BLOCK_ROWS", 50)
    for module in ("store", "channels"):
        monkeypatch.setattr(f"bmsgen.logs.decode.{module}.TALLEST_TILE", 16)
    monkeypatch.setattr(table, "_VALUES_PER_FETCH", 250)
    assert_is_the_sample(open_log([save(tmp_path, as_parquet(FRAME), "pack [1]*.parquet")]))


def test_a_folder_gives_its_logs_and_says_what_it_passed_over(tmp_path):
    save(tmp_path, text(rows=slice(60)), "a.CSV")
    save(tmp_path, as_parquet(FRAME[60:]), "b.parquet")
    save(tmp_path, "Notes", "notes.txt")
    log = open_log([tmp_path])
    assert_is_the_sample(log)
    assert "Passed over" in said(log) and "notes.txt" in said(log)


def test_rotated_logs_and_other_endings_below_a_name_that_is_not_utf8(tmp_path):
    folder = tmp_path / os.fsdecode(b"caf\xe9")
    folder.mkdir()
    save(folder, text(rows=slice(60)), "a.csv.1")
    save(folder, as_parquet(FRAME[60:]), "b.parquet")
    save(folder, text(), "LOG001")
    log = open_log([folder])
    assert_is_the_sample(log)
    assert "passed over LOG001" in said(log)


def test_pack_toml_chooses_a_sheet(tmp_path):
    book = workbook({"Short": half(slice(9)), "Long": columns()})
    assert opened(tmp_path, book, toml='log.sheet = "Short"').rows == 9
    with pytest.raises(BmsgenError, match="no sheet 'Lng', only 'Short', 'Long'"):
        opened(tmp_path, book, toml='log.sheet = "Lng"')


@pytest.mark.parametrize("container", ["gzip", "bzip2", "xz", "zip", "Parquet", "workbook"])
def test_a_cut_container_is_refused(tmp_path, container):
    with pytest.raises(BmsgenError, match="log0.csv.*damaged"):
        opened(tmp_path, CONTAINERS[container][:-60])


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"log.csv": content})])
def test_archive_expansion_is_limited(tmp_path, monkeypatch, pack):
    monkeypatch.setattr("bmsgen.logs.read.files._ALWAYS_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(BmsgenError, match="expands to more than 200 times"):
        opened(tmp_path, pack(b"time_s,V_1,V_2,V_3\n" + b"1,3,3,3\n" * 400_000))


def test_missing_file_and_empty_folder(tmp_path):
    with pytest.raises(BmsgenError, match="gone.csv: no such file"):
        open_log([tmp_path / "gone.csv"])
    with pytest.raises(BmsgenError, match="holds no logs"):
        open_log([tmp_path])
