import numpy as np
import pytest

from bmsgen.errors import BmsgenError
from tests.logs.sample_log import MILLIVOLTS, SECONDS, columns, lines, numbered, opened, said, text

HEADER, *BODY = lines()
FIELDS = BODY[30].split(",")


def with_row_30(row):
    return [HEADER, *BODY[:30], row, *BODY[31:]]


@pytest.mark.parametrize(
    "row",
    [
        ",".join(FIELDS[:4] + FIELDS[5:]),
        ",".join([*FIELDS[:2], "low", *FIELDS[2:]]),
        ",".join(FIELDS[:4]) + BODY[31],
    ],
    ids=["lost a field", "gained a field", "ran into the next"],
)
def test_a_shifted_row_is_left_out(tmp_path, row):
    log = opened(tmp_path, with_row_30(row))
    np.testing.assert_array_equal(log.read().time_ms, np.delete(SECONDS, 30) * 1000)
    np.testing.assert_array_equal(log.read().cells, np.delete(MILLIVOLTS, 30, axis=0) * 10)
    assert "1 row(s) are cut short or have their fields shifted, from line 32" in said(log)


def test_half_a_number_is_not_three_volts(tmp_path):
    rows = opened(tmp_path, with_row_30(",".join([*FIELDS[:5], "3"]))).read()
    assert rows.cells[30, :3].tolist() == (MILLIVOLTS[30, :3] * 10).tolist()
    assert rows.cell_flags[30].tolist() == [0] * 3 + [1] * 9


def test_a_file_cut_within_its_last_number_is_refused(tmp_path):
    content = text(columns(cells=numbered("V_{}", MILLIVOLTS), probes={}))
    with pytest.raises(BmsgenError, match="cut short in the middle of line 121"):
        opened(tmp_path, content[:-3])
