from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from bmsgen.errors import BmsgenError
from bmsgen.logs.reading import open_log
from bmsgen.pack.description import Device, Group, Pack
from bmsgen.pack.file import Channels, load_pack, render_pack
from bmsgen.pack.grouping import consecutive_groups
from bmsgen.pack.ranges import compact, expand
from bmsgen.pack.settings import LogSettings
from tests.logs.sample_log import (
    DEGREES,
    MILLIVOLTS,
    VOLTS,
    assert_is_the_sample,
    columns,
    numbered,
    opened,
    save,
)  # fmt: skip

FROZEN = Path(__file__).parents[1] / "samples" / "pack-v1.toml"


def sizes(groups):
    return [len(group.channels) for group in groups]


def test_init_writes_a_file_that_gives_the_same_pack(tmp_path, cli):
    cells = numbered('Zelle "ä" \\ {:02} [mV]', MILLIVOLTS)
    log = save(tmp_path, columns(cells={k.replace('"', "'"): v for k, v in cells.items()}))
    done = cli("init", log, "--group-size", 5, "-o", tmp_path / "pack.toml")
    assert done.returncode == 0 and "12 cells" in done.stderr
    described = open_log([log], tmp_path / "pack.toml")
    assert_is_the_sample(described)
    guessed, unlike = open_log([log], group_size=5).pack, {"training_log": {"stated"}}
    assert described.pack.model_dump(exclude=unlike) == guessed.model_dump(exclude=unlike)
    assert len((tmp_path / "pack.toml").read_text(encoding="utf-8").splitlines()) < 40


def test_init_leaves_the_earlier_file_whole_on_bad_input(tmp_path, cli):
    earlier = save(tmp_path, "version = 1\n", "pack.toml")
    done = cli("init", save(tmp_path, ""), "-o", earlier)
    assert done.returncode == 2 and "log.csv: is empty" in done.stderr
    assert earlier.read_text() == "version = 1\n"


def test_version_1_stays_readable(tmp_path):
    table = columns(probes=numbered("T_{}", DEGREES + 40))
    log = open_log([save(tmp_path, table)], FROZEN)
    assert [(group.name, group.channels[0]) for group in log.pack.groups] == [
        ("front", "V_1"), ("rear pack", "V_6"), ("temperature-1", "T_1"),
    ]  # fmt: skip
    assert log.read().cells[0].tolist() == MILLIVOLTS[0].tolist()
    assert log.read().probes[0].tolist() == (DEGREES[0] * 10).round().tolist()


@pytest.mark.parametrize(
    ("toml", "expected"),
    [
        ("", [12, 4]),
        ("\ufeffcells.group_size = 4\r\n", [4, 4, 4, 4]),
        ("probes.columns = []", [12]),
        ('cells.columns = ["v{3..1}", "V_12"]', [4, 4]),
        ('[probes.groups]\na = "T_{1..2}"\nb = ["T_3", "T_4"]', [12, 2, 2]),
    ],
)
def test_a_partial_file_overrides_only_what_it_says(tmp_path, toml, expected):
    assert sizes(opened(tmp_path, columns(), toml=toml).pack.groups) == expected


def test_the_bleed_current_reaches_the_pack_and_what_init_writes(tmp_path):
    pack = opened(tmp_path, columns(), toml="bleed_mA = 60").pack
    assert pack.bleed_mA == 60 and opened(tmp_path, columns()).pack.bleed_mA is None
    assert opened(tmp_path, columns(), toml=render_pack(pack)).pack.bleed_mA == 60


def test_a_named_channel_is_kept_though_it_is_dead(tmp_path):
    table = columns() | {"V_13": VOLTS[:, 0] * 0}
    log = opened(tmp_path, table, toml='cells.columns = "V_{1..13}"')
    assert not log.read().valid_of("voltage")[:, 12].any()


def test_further_values_that_mean_no_reading(tmp_path):
    table = columns()
    table["T_2"][9] = 85
    flags = opened(tmp_path, table, toml="log.no_reading = [85]").read().probe_flags
    assert flags.sum() == flags[9, 1] == 1


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("[log]\ntme = 'a'", r"unknown key `tme` under \[log\]; did you mean `time`"),
        ("period_s = 1", r"did you mean `period_s` under \[log\]"),
        ("[cell]\ncolumns = []", "did you mean `cells`"),
        ("version = 4\nnews = 1", "has version 4.*Upgrade"),
        ("bleed_mA = 0", "`bleed_mA` is 0: it should be greater than 0"),
        ("log.cell_unit = 'volts'", r"`cell_unit` under \[log\] is 'volts'.*'mV'"),
        ("log.period_s = 0", "`period_s`"),
        ("log.encoding = 'klingon'", "unknown encoding"),
        ("[log\n", "not valid TOML.*line 1"),
        ("log.time = 'Zeit'", "no column 'Zeit'"),
        ("log.current = 'I'", "no column 'I'"),
        ("cells.columns = 'V_{1..14}'", r"lacks the column\(s\) V_\{13..14\}"),
        ("cells.columns = 'V_{1..999999}'", "more than 16384 names"),
        ("cells.groups = {a = 'V_{1..6}', b = 'V_{6..9}'}", "'V_6' is listed 2 times"),
        ("cells.groups = {a = 'V_{1..6}', b = ['v6', 'V_7']}", "V_6 and v6 are the same column"),
        ("cells.groups = {a = 'V_{1..6}', b = 'V_7'}", "group 'b' has 1 channel"),
        ("device.valid_cell_V = [0.5, 15]", "must lie within"),
        ("device.valid_cell_V = [4, 3]", "lowest, highest"),
    ],
)
def test_mistakes_are_named(tmp_path, toml, message):
    with pytest.raises(BmsgenError, match=message) as refusal:
        opened(tmp_path, columns(), toml=toml)
    assert "pack.toml" in str(refusal.value)


@pytest.mark.parametrize(
    ("count", "size", "expected"),
    [
        (275, None, [11] * 25), (96, None, [12] * 8), (88, None, [11] * 8), (16, None, [16]),
        (89, None, [12] + [11] * 7), (19, None, [10, 9]), (24, 11, [11, 13]), (25, 11, [11, 11, 3]),
        (5, 11, [5]), (5, 2, [2, 3]), (129, 128, [64, 65]), (1, None, []),
    ],
)  # fmt: skip
def test_group_sizes(count, size, expected):
    channels = [f"V_{n}" for n in range(count)]
    assert sizes(consecutive_groups(channels, "voltage", size)) == expected


def test_a_pack_checks_the_order_and_names_of_its_groups():
    cells = Group(name="a", signal="voltage", channels=("V_1", "V_2", "V_3"))
    probes = Group(name="b", signal="temperature", channels=("T_1", "T_2"))
    for groups, message in [
        ((probes, cells), "come before"),
        ((probes,), "needs"),
        ((cells, cells), "'a' is listed"),
    ]:
        with pytest.raises(ValidationError, match=message):
            Pack(groups=groups)


@settings(derandomize=True, deadline=None)
@given(
    st.lists(
        st.builds(
            "{}{:0{}}{}".format,
            st.sampled_from(["V", "M1_"]),
            st.integers(0, 12),
            st.integers(1, 3),
            st.sampled_from(["", "v"]),
        )
    )
)
def test_ranges_give_back_their_names(names):
    assert expand(compact(names)) == tuple(names)


def test_the_manual_has_every_key_and_a_valid_example(tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/pack-file.md").read_text(encoding="utf-8")
    keys = [*LogSettings.model_fields, *Channels.model_fields, *Device.model_fields]
    assert [key for key in keys if f"`{key}`" not in page] == []
    example = page.split("```toml")[1].split("```")[0]
    assert len(load_pack(save(tmp_path, example, "pack.toml")).cells.named()) == 20
