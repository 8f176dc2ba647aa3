import numpy as np
import pytest

from bmsgen.errors import BmsgenError
from bmsgen.logs.reading import open_log
from tests.logs.sample_log import (
    AMPERES,
    CELLS,
    DEGREES,
    MILLIVOLTS,
    ROWS,
    SECONDS,
    VOLTS,
    assert_is_the_sample,
    columns,
    numbered,
    opened,
    said,
    save,
    text,
)  # fmt: skip

FAHRENHEIT = (DEGREES * 1.8 + 32).round(2)
EXTREMES = {"MaxTemp": DEGREES.max(axis=1), "MinTemp": DEGREES.min(axis=1)}
SAVED_DIFFERENTLY = {
    "mV": columns(cells=numbered("V_{}", MILLIVOLTS)),
    "mV in brackets": columns(cells=numbered("V_{} [mV]", MILLIVOLTS)),
    "mV as a suffix": columns(cells=numbered("v{:02}_mv", MILLIVOLTS)),
    "100 µV": columns(cells=numbered("V_{}", MILLIVOLTS * 10)),
    "µV": columns(cells=numbered("V_{} (µV)", MILLIVOLTS * 1000)),
    "one column in mV": columns(
        cells={
            k.replace("V_2", "V_2 (mV)"): MILLIVOLTS[:, 1] if k == "V_2" else c
            for k, c in numbered("V_{}", VOLTS).items()
        }
    ),
    "°F": columns(probes=numbered("T_{} (°F)", FAHRENHEIT)),
    "°F unlabelled": columns(probes=numbered("T_{}", FAHRENHEIT)),
    "K": columns(probes=numbered("T_{}/K", DEGREES + 273.15)),
    "K unlabelled": columns(probes=numbered("T_{}", DEGREES + 273.15)),
    "tenths": columns(probes=numbered("T_{} [0.1°C]", np.rint(DEGREES * 10))),
    "plus 40": columns(probes=EXTREMES | numbered("T_{}", DEGREES + 40)),
    "plus 40 though labelled": columns(probes=EXTREMES | numbered("T_{} (°C)", DEGREES + 40)),
    "positive on charge": columns(current={"current_A": -AMPERES}),
    "mA": columns(current={"Current (mA)": AMPERES * 1000}),
    "mA unlabelled": columns(current={"I": np.rint(AMPERES * 1000)}),
    "sorted as text": dict(sorted(columns().items())),
}


@pytest.mark.parametrize("saved", SAVED_DIFFERENTLY)
def test_units_are_found_and_a_model_reads_any_copy(tmp_path, saved):
    log, plain = opened(tmp_path, SAVED_DIFFERENTLY[saved]), opened(tmp_path, columns())
    assert_is_the_sample(log)
    assert_is_the_sample(opened(tmp_path, SAVED_DIFFERENTLY[saved], pack=plain.pack))
    assert_is_the_sample(opened(tmp_path, SAVED_DIFFERENTLY[saved], pack=log.pack))
    assert_is_the_sample(opened(tmp_path, columns(), pack=log.pack))


@pytest.mark.parametrize(
    ("cell", "probe"),
    [
        ("cell_{}", "temp_{}"), ("Cell {} Voltage", "Cell {} Temperature"), ("CELLVOLT{}", "NTC{}"),
        ("U{}", "Temperatur {}"), ("bms.cell[{}].v", "bms.cell[{}].t"), ("Cell{}V", "Cell{}C"),
        ("Zelle {} in V", "Fühler {} in °C"), ("ch{}", "Thermistor {}"), ("VOLT_{}", "TEMP_{}"),
        ("B{}", "TS{}"), ("HighVoltageStatus.Cell_{}", "MotorCan.Temp_{}"),
        ("BMS2_C{}", "BMS2_T{}"), ("^c<{}>.*$", "probe \\{}"),
    ],
)  # fmt: skip
def test_names(tmp_path, cell, probe):
    log = opened(tmp_path, columns(cells=numbered(cell, VOLTS, 0), probes=numbered(probe, DEGREES)))
    assert_is_the_sample(log)
    assert log.pack.cells[10] == cell.format(10)


def test_other_columns_are_not_cells_probes_or_the_current(tmp_path):
    others = {
        "V_min": VOLTS.min(axis=1),
        "V_max": VOLTS.max(axis=1),
        "CellM": VOLTS.mean(axis=1),
        "Charge Current Limit (A)": SECONDS,
        "12V current": SECONDS,
        "Pack voltage": VOLTS.sum(axis=1),
        **numbered("Max cell voltage {}", VOLTS[:, :3]),
        **numbered("Module {} voltage", VOLTS[:, :3] * 4),
        **numbered("MOS temp {}", DEGREES + 9),
        **numbered("SOC_{}", VOLTS),
        "Ambient temp": DEGREES[:, 0],
    }
    log = opened(tmp_path, others | columns())
    assert_is_the_sample(log)
    assert "behaves like" not in said(log)
    np.testing.assert_allclose(log.surroundings()["ambient_degC"], DEGREES[:, 0], rtol=1e-6)


def test_a_cell_without_a_cells_name_is_pointed_out_with_a_line_that_adds_it(tmp_path):
    table = columns(cells={"CellM": VOLTS[:, 0], **numbered("V_{}", VOLTS[:, 1:])})
    log = opened(tmp_path, table)
    assert len(log.pack.cells) == CELLS - 1
    assert '`extra = ["CellM"]` under [cells]' in said(log)
    assert_is_the_sample(opened(tmp_path, table, toml='[cells]\nextra = ["CellM"]'))


def test_two_likely_families_are_a_question(tmp_path):
    table = columns() | numbered("U_{}", VOLTS + 0.02)
    with pytest.raises(BmsgenError, match=r'both V_.* and U_.*`columns = \["V_\{1..12\}"\]`'):
        opened(tmp_path, table)
    assert_is_the_sample(opened(tmp_path, table, toml='cells.columns = "V_{1..12}"'))


def test_unknown_temperatures_are_said_or_asked_and_pack_toml_settles_them(tmp_path):
    offset = columns(probes=numbered("T_{}", DEGREES + 40))
    assert "probe_offset = 40" in said(opened(tmp_path, offset))
    log = opened(tmp_path, offset, toml="log.probe_offset = 40")
    assert_is_the_sample(log)
    assert_is_the_sample(opened(tmp_path, offset, pack=log.pack))
    with pytest.raises(BmsgenError, match="could be 0.1 °C or K.*probe_unit"):
        opened(tmp_path, columns(probes=numbered("T_{}", np.rint(DEGREES + 273))))


def test_a_model_in_celsius_does_not_take_fahrenheit_for_heat(tmp_path):
    pack = opened(tmp_path, columns()).pack
    rounded = columns(probes=numbered("T_{}", np.rint(FAHRENHEIT)))
    with pytest.raises(BmsgenError, match="against 25 °C in training.*probe_unit"):
        opened(tmp_path, rounded, pack=pack)
    log = opened(tmp_path, rounded, pack=pack, toml='log.probe_unit = "degF"')
    np.testing.assert_allclose(log.read().probes / 100, DEGREES, atol=0.3)


@pytest.mark.parametrize("warmer", [-45, 25, 85])
def test_a_model_reads_a_cold_or_a_burning_pack_as_it_is(tmp_path, warmer):
    pack = opened(tmp_path, columns()).pack
    log = opened(tmp_path, columns(probes=numbered("T_{}", DEGREES + warmer)), pack=pack)
    np.testing.assert_array_equal(log.read().probes, np.rint((DEGREES + warmer) * 100))


def test_a_short_rest_takes_the_sign_of_current_from_the_model(tmp_path):
    table = SAVED_DIFFERENTLY["positive on charge"]
    log = opened(tmp_path, text(table, rows=slice(2)), pack=opened(tmp_path, table).pack)
    assert log.read().current_mA[0] == AMPERES[0] * 1000


def test_a_stated_unit_that_cannot_be_is_refused(tmp_path):
    with pytest.raises(BmsgenError, match='no cell voltage in mV.*cell_unit = "V"'):
        opened(tmp_path, columns(), toml='log.cell_unit = "mV"')


def test_blocks_of_12_volts_get_a_unit_and_range_that_fit(tmp_path):
    log = opened(tmp_path, columns(cells=numbered("Battery {} (V)", VOLTS + 9)))
    assert (log.pack.device.cell_unit, log.pack.device.valid_cell_V) == ("mV", (3, 20))
    np.testing.assert_array_equal(log.read().cells, MILLIVOLTS + 9000)
    assert not log.read().cell_flags.any()


class TestAbsentChannels:
    @pytest.mark.parametrize("reading", [0, 255, 511, "none", "", 85, -127, -40 + SECONDS % 7 - 3])
    def test_a_probe_is_left_out(self, tmp_path, reading):
        log = opened(tmp_path, columns() | {"T_5": np.broadcast_to(reading, ROWS)})
        assert_is_the_sample(log)
        assert "Left out T_5" in said(log)

    @pytest.mark.parametrize("reading", [0, 65535, SECONDS % 4])
    def test_most_cell_inputs_unused(self, tmp_path, reading):
        unused = {f"V_{n}": np.broadcast_to(reading, ROWS) for n in range(13, 49)}
        log = opened(tmp_path, SAVED_DIFFERENTLY["mV"] | unused)
        assert_is_the_sample(log)
        assert "Left out V_{13..48}" in said(log)

    def test_one_that_dies_stays_and_is_invalid(self, tmp_path):
        table = columns()
        table["V_4"][1:] = [0] * (ROWS - 1)
        table["V_5"][:2] = 7.2, -0.6
        is_invalid = ~opened(tmp_path, table).read().valid_of("voltage")
        assert is_invalid.sum(axis=0).tolist() == [0, 0, 0, ROWS - 1, 2] + [0] * 7

    def test_only_the_selected_rows_count(self, tmp_path):
        table = columns()
        table["T_2"][:60] = [255] * 60
        assert opened(tmp_path, table, until="50%").pack.probes == ("T_1", "T_3", "T_4")
        assert len(opened(tmp_path, table).pack.probes) == 4

    def test_a_freezing_pack_keeps_its_probes(self, tmp_path):
        probes = {"T_1": SECONDS * 0, "T_2": SECONDS % 2, "T_3": SECONDS * 0 - 1}
        assert len(opened(tmp_path, columns(probes=probes)).pack.probes) == 3

    def test_a_lone_probe_and_too_few_cells(self, tmp_path):
        log = opened(tmp_path, columns(probes={"T_1": DEGREES[:, 0]}))
        assert_is_the_sample(log, has_probes=False)
        assert "lone probe" in said(log)
        with pytest.raises(BmsgenError, match="2 cell.*at least 3"):
            opened(tmp_path, columns(cells=numbered("V_{}", VOLTS[:, :2])))

    def test_units_are_found_after_a_long_dead_start(self, tmp_path):
        rows = ["time_s,V_1,V_2,V_3", *(f"{n},0,0,0" for n in range(2500)), "2500,3650,3651,3652"]
        rows += [f"{n},3650,3651,3652" for n in range(2501, 2600)]
        assert opened(tmp_path, rows).read().cells[-1].tolist() == [36500, 36510, 36520]


class TestFilesThatDiffer:
    def test_in_order_case_units_and_columns(self, tmp_path):
        later = {k.lower(): v for k, v in reversed(SAVED_DIFFERENTLY["mV"].items())} | {
            "soc": SECONDS
        }
        assert_is_the_sample(
            opened(tmp_path, text(rows=slice(60)), text(later, ";", slice(60, None)))
        )

    def test_a_channel_that_one_lacks_is_invalid_there(self, tmp_path):
        later = {name: values for name, values in columns().items() if name != "V_7"}
        log = opened(tmp_path, text(rows=slice(100)), text(later, rows=slice(100, None)))
        assert log.read().cell_flags.sum(axis=0).tolist() == [0] * 6 + [20] + [0] * 5
        assert "log1.csv: lacks V_7" in said(log)

    def test_a_file_for_each_quantity(self, tmp_path):
        files = (
            columns(current={}, cells={}),
            columns(current={}, probes={}),
            columns(cells={}, probes={}),
        )
        assert_is_the_sample(opened(tmp_path, *files))

    def test_slower_probes_hold_their_value(self, tmp_path):
        probes = text(columns(current={}, cells={}), rows=slice(0, None, 10))
        log = opened(tmp_path, columns(probes={}), probes)
        np.testing.assert_array_equal(log.read().probes, np.rint(DEGREES[::10] * 100).repeat(10, 0))

    def test_nothing_in_common(self, tmp_path):
        other = columns({"time_s": SECONDS + 999}, None, numbered("cell{}", VOLTS), {})
        with pytest.raises(BmsgenError, match="neither channels nor times in common"):
            opened(tmp_path, columns(), other)


def test_a_log_that_lacks_the_models_columns(tmp_path):
    pack = opened(tmp_path, columns()).pack
    with pytest.raises(BmsgenError, match=r"log0.csv: lacks the model's column\(s\) V_\{10..12\}"):
        opened(tmp_path, columns(cells=numbered("V_{}", VOLTS[:, :9])), pack=pack)
    with pytest.raises(BmsgenError, match="lacks the model's.*Its columns are x, y"):
        open_log([save(tmp_path, "x,y\n1,2\n")], pack)
