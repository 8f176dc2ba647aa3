"""A damaged file is read, or refused with a message: never with a traceback or a hang."""

import os
import random

import pytest

from bmsgen.errors import BmsgenError
from bmsgen.logs.reading import open_log
from tests.logs.can import buses
from tests.logs.read.test_files import CONTAINERS
from tests.logs.read.test_json import lines_of
from tests.logs.sample_log import SECONDS, VOLTS, columns, lines, save, stamps, text

ROUNDS = int(os.environ.get("BMSGEN_FUZZ_ROUNDS", 12))
INSERTS = [
    *(bytes([byte]) for byte in b'",;\t\n\r[]{}:-. \0\xff#?'),
    *(b"1e999", b"nan", b"9" * 30, b"null", b"\\ud800", b"[[", b"0x", b"{1..9999}", b"\xff\xfe"),
]
FEW = slice(12)
TEXTS = {
    "plain": text(columns() | {"balance": SECONDS % 9}, rows=FEW),
    "dated": text(columns({"Time": stamps("%d/%m/%Y %H:%M:%S")}), ";", FEW).replace(".", ","),
    "blanks": text(separator="  ", rows=FEW),
    "no header": "\n".join(lines(rows=FEW)[1:]),
    "lists": text(columns(cells={"cells": [f'"{row}"' for row in VOLTS.tolist()]}), rows=FEW),
    "long": "t,cell,voltage\n" + "".join(f"{n // 4},{n % 4},3.6{n}\n" for n in range(24)),
    "JSON": "\n".join(lines_of("nested")[:8]),
    "MQTT": "\n".join(lines_of("a topic for each list")[:24]),
    "states": "\n".join(lines_of("Home Assistant")[:51]),
}
FRAMES = [".log", ".asc", ".trc", ".csv", ".CSV", ".blf"]
PACKED = ["gzip", "zip", "workbook"]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder, dbc = tmp_path_factory.mktemp("fuzz"), buses.pack_dbc()
    sent = buses.flat(buses.pack_frames(dbc, 5))
    return {
        **{name: content.encode() for name, content in TEXTS.items()},
        **{end: buses.write(folder / f"bus{end}", sent).read_bytes() for end in FRAMES},
        **{name: CONTAINERS[name] for name in PACKED},
        "DBC": dbc.encode(),
    }


def damaged(content, dice):
    for _ in range(dice.choice([1, 1, 2, 6])):
        at = dice.randrange(min(len(content), dice.choice([150, len(content)])) + 1)
        end = at + dice.choice([0, 1, 1, 8, 90, len(content)])
        middle = dice.choice([b"", dice.randbytes(1), dice.choice(INSERTS), content[at:end] * 2])
        content = content[:at] + middle + content[end:]
    return content


# pyOCD leaves a file open in other tests, and the garbage collector may find it at any time.
@pytest.mark.filterwarnings("error", "ignore:unclosed file.*svd_data:ResourceWarning")
@pytest.mark.parametrize("kind", [*TEXTS, *FRAMES, *PACKED, "DBC"])
def test_damage_ends_in_rows_or_in_a_message(tmp_path, originals, kind):
    for seed in range(ROUNDS):
        files = {"DBC": originals["DBC"], "log": originals[".log" if kind == "DBC" else kind]}
        target = "DBC" if kind == "DBC" else "log"
        files[target] = damaged(files[target], random.Random(f"{kind} {seed}"))
        dbc, log = (save(tmp_path, content, name) for name, content in files.items())
        try:
            rows = open_log([log], dbc=dbc).read()
        except BmsgenError as error:
            assert str(tmp_path) in str(error), seed
        else:
            assert rows.rows and (rows.time_ms[1:] >= rows.time_ms[:-1]).all(), seed
