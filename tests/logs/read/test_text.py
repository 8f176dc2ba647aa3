import re

import numpy as np
import pytest

from bmsgen.errors import BmsgenError
from bmsgen.logs.read import files
from tests.logs.sample_log import (
    AMPERES,
    DEGREES,
    MILLIVOLTS,
    ROWS,
    SECONDS,
    VOLTS,
    assert_is_the_sample,
    columns,
    lines,
    numbered,
    opened,
    said,
    text,
)  # fmt: skip

HEADER, *BODY = lines()
IN_DEGREES = text(columns(probes=numbered("T_{} (°C)", DEGREES)))
GERMAN = text(separator=";").replace(".", ",")
IN_MV = columns(cells=numbered("V_{}", MILLIVOLTS))
CHINESE = columns(
    {"时间": SECONDS},
    {"总电流(A)": AMPERES},
    numbered("单体电压{}（V）", VOLTS),
    numbered("探针温度{}(℃)", DEGREES),
)


def with_each_row(change):
    return [HEADER, *map(change, BODY)]


def with_current(spell):
    return columns(current={"current_A": [spell(a) if a < 0 else a for a in AMPERES]})


SPELLINGS = {
    "plain": text(),
    **{name: IN_DEGREES.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: IN_DEGREES.encode(name) for name in ("utf-32", "cp1252", "cp437", "mac-roman")},
    "Chinese in UTF-8": CHINESE,
    "Chinese in GBK": text(CHINESE).encode("gbk"),
    "CR LF": text().replace("\n", "\r\n"),
    "CR": text().replace("\n", "\r"),
    "CR CR LF": text().replace("\n", "\r\r\n"),
    "no last line end": text().rstrip(),
    "zeros after a power cut": text() + "\0" * 900,
    **{f"separator {s!r}": text(separator=s) for s in (";", "\t", "|", " ", "   ", ", ", " ; ")},
    "sep line": "sep=;\n" + GERMAN,
    "decimal comma": GERMAN,
    "decimal comma in quotes": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text()),
    "thousands comma": re.sub(r",(3)(\d{3})\b", r',"\1,\2"', text(IN_MV)),
    "thousands point": re.sub(r";(3)(\d{3})\b", r";\1.\2", text(IN_MV, ";").replace(".", ",")),
    "thousands space": re.sub(r",(3)(\d{3})\b", ",\\1\u00a0\\2", text(IN_MV)),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', text()),
    "exponents": columns(cells=numbered("V_{}", np.char.mod("%.4E", VOLTS))),
    "units in values": columns(cells=numbered("V_{}", np.char.mod("%g V", VOLTS))),
    "hexadecimal": columns(cells=numbered("V_{}", np.char.mod("0x%04X", MILLIVOLTS))),
    "blanks and decimal commas": GERMAN.replace(";", " "),
    "comma and tab": text(separator=",\t"),
    "each line in quotes": [f'"{line}"' for line in lines()],
    "each line padded": [f"{line};;;" for line in lines()],
    "aligned": ["".join(f"{f.replace('_', ' '):>12}" for f in line.split(",")) for line in lines()],
    "decimal mark changes": lines(separator=";")[:60] + GERMAN.splitlines()[60:],
    "volts become millivolts": lines()[:40] + lines(IN_MV)[40:],
    "millivolts become volts": lines(IN_MV)[:90] + lines()[90:],
    "units row of fractions": [HEADER, "s,A" + ",0.001 V" * 12 + ",°C" * 4, *lines(IN_MV)[1:]],
    "names over numbers": [
        "time_s,current_A" + ",Voltage" * 12 + ",Temperature" * 4,
        ",,1,2,3,4,5,6,7,8,9,10,11,12,1,2,3,4", *BODY,
    ],
    "messages": [HEADER, *BODY[:9], "1234,reconnecting", "WARN: 3 lost, retry", *BODY[9:]],
    "starts within a row": [HEADER, BODY[7][40:], *BODY],
    "footer without a line end": text() + "120 rows exported",
    "typographic minus": with_current(lambda a: f"−{-a}"),
    "minus last": with_current(lambda a: f"{-a}-"),
    "accountant's minus": with_current(lambda a: f"({-a})"),
    "title": ["Pack 7, exported by BMS Tool", "", "Cells,12", "Date,2026-01-19", HEADER, *BODY],
    "comments": ["# logger 1.2", "# " + HEADER, *BODY[:9], "# paused", *BODY[9:], "# end"],
    "units row": [HEADER, "s,A" + ",mV" * 12 + ",°C" * 4, *lines(IN_MV)[1:]],
    "caption row": [",,Voltages" + "," * 12 + "Temperatures,,,", HEADER, *BODY],
    "captions over numbers": [
        ",,Cell voltage" + "," * 12 + "Temperature,,,",
        "time_s,current_A,1,2,3,4,5,6,7,8,9,10,11,12,1,2,3,4", *BODY,
    ],
    "empty rows": [HEADER, "", *BODY[:9], "", "  ", "," * 17, *BODY[9:], "," * 17, ""],
    "some longer rows": [HEADER, *(row + ",7,x" * (n % 3) for n, row in enumerate(BODY))],
    "some shorter rows": [HEADER + ",note", *(row + ",x" * (n % 2) for n, row in enumerate(BODY))],
    "trailing separator": [line + "," for line in lines()],
    "header again": [HEADER, *BODY[:50], HEADER, *BODY[50:]],
    "totals": [HEADER, *BODY, "Total" + ",438.1" * 17],
    "nameless index": ["," + HEADER, *(f"{n},{row}" for n, row in enumerate(BODY))],
    "index that the header omits": [HEADER, *(f'"{n}",{row}' for n, row in enumerate(BODY, 1))],
    "note of two lines": ["note," + HEADER, '"a,\nb",' + BODY[0], *("," + row for row in BODY[1:])],
    "a quote as the last line": text() + '"',
    "stray quotes": [
        "note," + HEADER, *('"5 in' * (n % 50 == 9) + "," + row for n, row in enumerate(BODY)),
    ],
    "columns reversed": dict(reversed(columns().items())),
    "upper case": text().upper(),
}  # fmt: skip


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_reads_as_the_plain_file(tmp_path, spelling):
    assert_is_the_sample(opened(tmp_path, SPELLINGS[spelling]))


@pytest.mark.parametrize("spelling", ["plain", "utf-16", "CR LF", "Chinese in GBK", "header again"])
def test_the_size_of_blocks_changes_nothing(tmp_path, monkeypatch, spelling):
    monkeypatch.setattr(files, "_PIECE_BYTES", 1237)
    assert_is_the_sample(opened(tmp_path, SPELLINGS[spelling]))


def test_no_header_needs_pack_toml_and_the_model_remembers(tmp_path):
    with pytest.raises(BmsgenError, match=r"no header row.*`header = "):
        opened(tmp_path, BODY)
    toml = '[log]\nheader = ["time_s", "current_A", "V_{1..12}", "T_{1..4}"]'
    log = opened(tmp_path, BODY, toml=toml)
    assert_is_the_sample(log)
    assert_is_the_sample(opened(tmp_path, BODY, pack=log.pack))
    assert_is_the_sample(opened(tmp_path, SPELLINGS["columns reversed"], pack=log.pack))
    with pytest.raises(BmsgenError, match="18 fields.*names 17"):
        opened(tmp_path, BODY, toml=toml.replace('"current_A", ', ""))


def test_text_in_a_cell_is_invalid_and_pointed_out(tmp_path):
    table = columns()
    table["V_3"][5:9] = "approx 3.6", "#DIV/0!", "none", "inf"
    log = opened(tmp_path, table)
    assert [*zip(*log.read().cell_flags.nonzero(), strict=True)] == [(5, 2), (6, 2), (7, 2), (8, 2)]
    assert re.search(r"2 value\(s\) are not numbers.*'approx 3.6' in V_3 .*line 7", said(log))


def test_a_cut_row_is_refused_unless_pack_toml_skips_it(tmp_path):
    cut = text()[:-40]
    with pytest.raises(BmsgenError, match=f"cut short in the middle of line {ROWS + 1}"):
        opened(tmp_path, cut)
    assert opened(tmp_path, cut, toml="log.skip_cut_row = true").rows == ROWS - 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        ([HEADER], "no rows"),
        ("Dear Sir\nThe log follows.\n", "no table|no rows"),
        (bytes(range(256)) * 9, "is not text"),
        ("a" * (2 << 20), "line longer than the limit"),
        ([",".join(f"V_{n}" for n in range(20_000)), "3.6," * 20_000], "over the limit of 16384"),
        (["t," + ",".join(f"V_{n}" for n in range(5000)), "1" + ",3.6" * 5000], "limit of 4096"),
        ([HEADER, *(row.replace(".", ",") for row in BODY)], "more fields|no cell voltage"),
        ([HEADER, *("x," + row for row in BODY)], "seem shifted"),
        (lines() + lines(SPELLINGS["columns reversed"]), "line 122: a second header"),
        (text().replace("V_4", "V_3"), "two columns named 'V_3'"),
    ],
    ids=lambda value: value if isinstance(value, str) and 0 < len(value) < 40 else "",
)
def test_refuses_with_the_cause(tmp_path, content, message):
    with pytest.raises(BmsgenError, match=message) as refusal:
        opened(tmp_path, content)
    assert "log0.csv" in str(refusal.value)
